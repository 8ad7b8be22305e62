"""What must hold for every bond type, on simulated markets."""

from datetime import date, timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from streamcalc.engine import Engine
from streamcalc.events import Clock, Ticks
from tests.markets import days
from tests.markets.jse import COMPOSITES, RECONSTITUTION, START, at, random_ticks, simulated
from tests.runs import fixings, run

END = date(2025, 5, 23)
LEVELS = ("total_return", "clean_price", "all_in_price")

pytestmark = pytest.mark.parametrize("kind", COMPOSITES)


def property_test(test):
    return settings(max_examples=6)(given(seed=st.integers(0, 10**6))(test))


def instants():
    return sorted([at(RECONSTITUTION), *(at(day, "16:30") for day in days(START, END))])


@property_test
def test_no_rebasing_moves_a_level(kind, seed):
    engine, compared = Engine(simulated(seed, kind)), 0
    for instant in instants():
        before = fixings(engine.apply(Clock(instant)))
        for level in engine.levels():
            fixing = before.get((instant.date(), "noon" if instant.hour == 12 else "close", level.index))
            for name in LEVELS if fixing else ():
                assert getattr(level, name) == approx(getattr(fixing, name), abs=1e-9)
                compared += 1
    assert compared > 400


@property_test
def test_a_constituent_is_in_one_term_and_one_issuer_sub_index(kind, seed):
    engine, composite = Engine(simulated(seed, kind)), COMPOSITES[kind]
    for instant in instants():
        engine.apply(Clock(instant))
        held = {
            index: [code for code, nominal in nominals.items() if nominal]
            for index, nominals in engine.valuation(composite).exposures().items()
        }
        whole = sorted(held.pop(composite))
        assert sorted(code for index in held if index[-1].isdigit() for code in held[index]) == whole
        assert sorted(code for index in held if index[-1].isalpha() for code in held[index]) == whole


@property_test
def test_under_constant_yields_no_ex_date_or_reinvestment_makes_a_jump(kind, seed):
    ours = fixings(run(simulated(seed, kind, moves=0), at(END, "17:00"))[1])
    closes = [ours[day, "close", COMPOSITES[kind]] for day in days(START, END)]
    assert any(close.ex_coupon_portion for close in closes)
    carry = [1e4 * (after.total_return / before.total_return - 1) for before, after in pairwise(closes)]
    # A day's carry is 1.5 to 3.2 bp, where a lost coupon would be 20 or more. A floater vests g/400 as
    # printed, and its price drops by actual days over 365, which is up to 7 bp less in this short quarter.
    assert min(carry) > 1 and max(carry) < (7 if kind == "floating" else 3.5)


@property_test
def test_contributions_add_up_to_the_change_since_the_previous_close(kind, seed):
    market = simulated(seed, kind)
    engine, closes = Engine(market), {}
    for tick in random_ticks(market, seed, 16):
        closes |= fixings(engine.apply(Ticks([tick])))
        for level in engine.levels():
            previous = closes[tick.ts.date() - timedelta(days=1), "close", level.index].total_return
            total = sum(row.contribution for row in engine.constituents(level.index))
            assert total == approx(level.total_return - previous, abs=1e-9)


@property_test
def test_ticks_leave_the_same_bits_as_valuing_afresh(kind, seed):
    market = simulated(seed, kind)
    ticks = [tick for tick in random_ticks(market, seed, 3000) if tick.ts.date() == date(2025, 5, 12)]
    engine, _ = run(market, ticks[-1].ts, ticks)
    afresh = engine.valuation(COMPOSITES[kind])
    for level in engine.levels():
        expected = afresh.level(level.index)
        for name in (*LEVELS, "ex_coupon_portion", "average_yield", "modified_duration", "convexity"):
            assert getattr(level, name) == getattr(expected, name)
