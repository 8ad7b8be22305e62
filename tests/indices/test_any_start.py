"""In every family, an index that starts or joins on any day goes on like one that has run all along."""

import random

import pytest
from msgspec.structs import replace

from streamcalc.market import PublishedLevel
from streamcalc.pricing.dates import DAY
from tests.markets import D, days
from tests.markets.eventful import FIRST, LAST, eventful
from tests.runs import Run, fixings

MEASURES = ("total_return", "clean_price", "all_in_price", "excess_return")


def measures(fixing):
    return [getattr(fixing, measure) or 0.0 for measure in MEASURES]


def closes(market, last):
    return {
        (day, index): fixing
        for (day, kind, index), fixing in fixings(Run(market, last).outputs).items()
        if kind == "close"
    }


def started(market, day, whole=None):
    """At 100; or, given the closes of the whole run, joined at its latest levels."""
    ((index, settings),) = market.indices.items()
    latest = max((closed for closed, _ in whole or () if closed <= day), default=None)
    levels = tuple(
        PublishedLevel(day, code, *(getattr(fixing, measure) for measure in MEASURES))
        for (closed, code), fixing in (whole or {}).items()
        if closed == latest
    )
    return replace(market, indices={index: replace(settings, start=day)}, levels=levels)


def check_joining(market, starts, days_after=12):
    whole = closes(market, LAST)
    for day in starts:
        if day.weekday() > 4 and any(member.date == day for member in market.members):
            continue  # a list dated on the start is the opening list, even on a day off
        last = min(day + DAY * days_after, LAST)
        late = closes(started(market, day, whole), last)
        for key in (key for key in whole if day < key[0] <= last):
            assert measures(late[key]) == pytest.approx(measures(whole[key]), rel=1e-9), (day, key)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("index", ["ALBI20", "CILI15", "CFLO95", "IBOXXZA", "ALPHAX", "FTSE100SYN"])
def test_one_that_joins_has_the_same_levels(index, seed):
    check_joining(eventful(index, seed), random.Random(seed).sample(days(FIRST + DAY, LAST - DAY * 5), 6))


@pytest.mark.parametrize(
    ("index", "seed", "day"),
    [
        pytest.param("ALBI20", 0, "2025-04-23", id="sold in a default that has since ended"),
        pytest.param("ALBI20", 29, "2025-05-12", id="written off before its books closed"),
        pytest.param("IBOXXZA", 10, "2025-04-30", id="bought again at the ask after a default"),
        pytest.param("IBOXXZA", 14, "2025-05-12", id="a coupon earned before the list before last"),
        pytest.param("IBOXXZA", 21, "2025-04-27", id="an exchange on a holiday"),
        pytest.param("ALPHAX", 21, "2025-05-03", id="a coupon that is held across a review"),
        pytest.param("ALPHAX", 105, "2025-05-30", id="listed while in default, and bought when it resumed"),
        pytest.param("FTSE100SYN", 2, "2025-05-28", id="a roll day without both prices"),
        pytest.param("FTSE100SYN", 25, "2025-05-30", id="a roll that is still open"),
    ],
)
def test_the_days_on_which_joining_is_hardest(index, seed, day):
    check_joining(eventful(index, seed), [D(day)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("index", ["ALBI20", "CILI15", "CFLO95", "IBOXXZA", "ALPHAX", "FTSE100SYN"])
def test_one_that_starts_at_100_has_the_same_bonds_and_then_the_same_returns(index, seed):
    """The rules launch it with no cash and no coupon owed, so returns agree once those are reinvested."""
    market, since = eventful(index, seed), "2025-06-02"
    whole, late = Run(market), []
    for day in sorted(random.Random(seed).sample(days(FIRST + DAY, "2025-04-29"), 2)):
        run, settled = Run(started(market, day)), whole.calculator.trading_days.add(day, 1)
        whole.close(settled)
        run.close(settled)
        assert run.held() == pytest.approx(whole.held(), rel=1e-9), day
        late.append(run)
    for run in whole, *late:
        run.close(LAST)
    for run in late:
        assert run.growth(since, str(LAST)) == pytest.approx(whole.growth(since, str(LAST)), rel=1e-9)
