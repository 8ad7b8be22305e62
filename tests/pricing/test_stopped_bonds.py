"""What a bond is worth while it is flat or in default, and once it has been called."""

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc.analysis.price import price
from streamcalc.indices.jse.price_cache import PriceCache
from streamcalc.market import Action
from streamcalc.messages import Mark, Rate, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market
from tests.markets.jse import at
from tests.runs import Run

FIXED = Bond("B", 10.0, D("2031-01-20"), issuer_class="financial")
NOTE = Bond("B", 2.0, D("2031-01-20"), "floating", issuer_class="financial")


def market(bond, *actions):
    index, start = "CFIX95" if bond is FIXED else "CFLO95", "2025-03-03"
    return make_market(
        index, start, bonds=[bond], marks=[Mark(D(start), "B", price=60.0)], lists={start: {"B": 100}},
        rates=[Rate(D("2025-01-20"), "JIBAR3M", 8.0)], actions=actions,
    )  # fmt: skip


@pytest.mark.parametrize("bond", [FIXED, NOTE])
def test_a_flat_bond_keeps_its_last_price_and_has_no_yield(bond):
    run = Run(market(bond, Action(D("2025-03-04"), "B", "flat")), "2025-03-05")
    (row,) = run.engine.constituents(run.index)
    assert (row.price, row.yield_, row.modified_duration) == (60, None, 0)
    fixing = run.fixings()["2025-03-05"]
    assert fixing.total_return == run.level("2025-03-04") == approx(100 * 60 / (60 + 10 * 42 / 365), abs=0.15)
    assert (fixing.coupon_yield, fixing.average_yield, fixing.equivalent_yield) == (0, None, None)
    level = run.tick("2025-03-06 10:00", "B", 57.0)[run.index]
    assert level.total_return == approx(fixing.total_return * 57 / 60)


def test_a_flat_bonds_yield_stands_for_its_clean_price_on_the_day_of_the_quote():
    cache = PriceCache(market(FIXED, Action(D("2025-03-04"), "B", "default")))
    quote = Tick(at(D("2026-01-15")), "B", 10.0)  # it settles on a coupon date, at par
    assert cache.rate_for(cache.bond_day("B", D("2026-03-02")), quote) == 100


@pytest.mark.parametrize("bond", [FIXED, NOTE])
def test_a_called_bond_is_worth_its_price_and_the_interest_to_that_day(bond):
    cache = PriceCache(market(bond, Action(D("2025-03-11"), "B", "call", 101.0)))
    called = cache.bond_day("B", D("2025-03-12"))
    called.price_at(cache.rate_for(called, Tick(at(D("2025-03-12")), "B", price=40.0)))
    assert called.value == approx(101 + 10 * 50 / 365, abs=1e-5)


def test_the_price_of_a_flat_bond_has_no_accrued_interest():
    flat, day = market(FIXED, Action(D("2025-03-04"), "B", "flat")), D("2025-04-01")
    paying = price(replace(flat, actions=()), "B", day, yield_=20)
    assert paying.accrued > 1
    assert price(flat, "B", day, yield_=20) == replace(paying, all_in=paying.clean, accrued=0)
    assert price(flat, "B", day, all_in=paying.clean).yield_ == approx(20, abs=1e-5)
