"""Two measures that the levels do not depend on, each against a calculation of its own."""

from itertools import pairwise

import pytest
from pytest import approx

from streamcalc.messages import Mark, Rate
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market, weekdays
from tests.runs import Run


def root(function, low, high):
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def test_a_floating_indexs_equivalent_yield_counts_a_coupon_that_is_ex():
    """On a flat 7% each note's yield is 7 + its spread. They are far apart, so that the coupon matters."""
    notes = [
        Bond("EX", 3.0, D("2026-01-15"), "floating", issuer_class="financial", books_closed_days=40),
        Bond("CUM", 1.0, D("2026-03-10"), "floating", issuer_class="financial", books_closed_days=0),
    ]
    paid = {
        "EX": ["2025-07-15", "2025-10-15", "2026-01-15"],
        "CUM": ["2025-06-10", "2025-09-10", "2025-12-10", "2026-03-10"],
    }
    spreads, nominals, day = {"EX": 14.0, "CUM": 1.0}, {"EX": 300, "CUM": 500}, D("2025-09-08")
    marks = [Mark(d, code, spread=spreads[code]) for d in weekdays("2025-09-01", day) for code in spreads]
    rates = [Rate(D(dates[0]), "JIBAR3M", 7.0) for dates in paid.values()]
    market = make_market(
        "CFLO95", "2025-09-01", bonds=notes, marks=marks, lists={"2025-09-01": nominals}, rates=rates
    )

    def value(yields, with_coupon=True):
        total = 0.0
        for note in notes:
            dates, discount, price = [D(one) for one in paid[note.code]], 1.0, 0.0
            for start, end in pairwise(dates):
                discount /= 1 + yields[note.code] * (end - max(start, day)).days / 36500
                if (note.code, end) != ("EX", D("2025-10-15")):
                    price += (7 + note.coupon) * (end - start).days / 365 * discount
            total += nominals[note.code] * (price + 100 * discount)
        # JSE 7.3.10 and 7.3.11: a quarter of the rate, discounted quarterly over 37 days.
        zero = 400 * ((1 + 0.07 * 37 / 365) ** (365 / 4 / 37) - 1)
        coupon = 300 * 10 / 4 * (1 + (zero + yields["EX"] - 7) / 400) ** (-4 * 37 / 365)
        return total + coupon * with_coupon

    def solved(with_coupon):
        level = value({code: 7 + spread for code, spread in spreads.items()}, with_coupon)
        return root(lambda y: value(dict.fromkeys(spreads, y), with_coupon) - level, 0, 40)

    fixing = Run(market, day).fixings()[str(day)]
    assert fixing.ex_coupon_portion > 0.5
    assert abs(solved(True) - solved(False)) > 0.01
    assert fixing.equivalent_yield == approx(solved(True), abs=2e-5)


@pytest.mark.parametrize(("index", "currency", "settles"), [("IBOXXZA", "ZAR", 5), ("ALPHAX", "NGN", 7)])
def test_rand_per_basis_point_is_what_a_million_loses_on_one(index, currency, settles):
    bond = Bond("B", 11.0, D("2031-11-20"), currency=currency)
    marks = [Mark(D("2025-08-05"), "B", price=93.0)]
    market = make_market(index, "2025-08-05", bonds=[bond], marks=marks, lists={"2025-08-05": {"B": 2000}})
    (row,) = Run(market, "2025-08-05").engine.constituents(index)
    gone = (D(f"2025-08-0{settles}") - D("2025-05-20")).days
    all_in = 93 + (11 * gone / 365 if index == "IBOXXZA" else 5.5 * gone / 184)

    def price(yield_):
        return sum((5.5 + 100 * (n == 12)) / (1 + yield_ / 200) ** (n + 1 - gone / 184) for n in range(13))

    yield_ = root(lambda y: price(y) - all_in, 0, 40)
    assert row.yield_ == approx(yield_, abs=1e-8)
    assert row.rand_per_bp == approx((price(yield_ - 0.005) - price(yield_ + 0.005)) * 1e6 / 100, abs=1e-3)
