"""Our prices against those beside the yields. The exchange's figures are from its file of 2023-08-29."""

import pytest
from msgspec.structs import replace

from streamcalc.messages import Mark
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.price import price_from_yield
from tests.markets import D, make_market, weekdays

DAY, SETTLES = D("2023-08-29"), D("2023-09-01")
R202 = Bond("R202", 3.45, D("2033-12-07"), "inflation", base_cpi=39.14932)
PLAIN = Bond("B", 9.25, D("2035-03-12"))


def warnings_of(screened, bond, marks, index="ALBI20", **fields):
    market = make_market(index, DAY, bonds=[bond], marks=marks, lists={DAY: {bond.code: 100}}, **fields)
    errors, warnings = screened(market)
    assert not errors
    return warnings


def test_a_base_cpi_on_another_base_is_named(screened):
    marks = [Mark(DAY, "R202", yield_=4.73, price=251.05832)]
    assert warnings_of(screened, R202, marks, "CILI15", cpi={"2023-04": 109.4, "2023-05": 109.6}) == []
    (warning,) = warnings_of(screened, R202, marks, "CILI15", cpi={"2023-04": 94.2, "2023-05": 94.4})
    assert "base CPI would have to be 33.71" in warning  # 39.14932 × 94.4 / 109.6


def test_a_coupon_on_the_30th_is_found(screened):
    bond = Bond("RW31", 10.685, D("2031-06-30"), coupon_dates=("06-30", "12-31"))
    marks = [Mark(DAY, "RW31", yield_=11.95, price=round(95.48577 - 63 * 10.685 / 365, 5))]
    assert "coupon_dates = 06-30 12-30" in warnings_of(screened, bond, marks)[0]
    assert warnings_of(screened, replace(bond, coupon_dates=("06-30", "12-30")), marks) == []


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [({"books_closed_days": 15}, "books_closed_days is 11 or more"), ({"coupon": 9.52}, "its coupon")],
)
def test_other_terms_are_named(screened, theirs, cause):
    price = price_from_yield(replace(PLAIN, **theirs), SETTLES, 11.235).clean
    (warning,) = warnings_of(screened, PLAIN, [Mark(DAY, "B", yield_=11.235, price=price)])
    assert cause in warning


def test_an_all_in_price_is_named_and_a_rounded_or_same_day_one_passes(screened):
    ours, same_day = (price_from_yield(PLAIN, day, 11.2354) for day in (SETTLES, DAY))
    assert "all-in" in warnings_of(screened, PLAIN, [Mark(DAY, "B", yield_=11.2354, price=ours.all_in)])[0]
    for yield_, price in ((11.235, ours.clean), (11.2354, round(ours.clean, 2)), (11.2354, same_day.clean)):
        assert warnings_of(screened, PLAIN, [Mark(DAY, "B", yield_=yield_, price=price)]) == []


def test_a_year_of_one_disagreement_is_one_warning(screened):
    marks = [Mark(day, "B", yield_=11.235, price=80.12345) for day in weekdays(DAY, "2024-08-28")]
    assert len(warnings_of(screened, PLAIN, marks)) == 1


def test_a_holiday_that_we_lack_is_named(screened):
    price = price_from_yield(PLAIN, D("2023-09-04"), 11.235).clean
    (warning,) = warnings_of(screened, PLAIN, [Mark(DAY, "B", yield_=11.235, price=price)])
    assert "settlement on 2023-09-04, not 2023-09-01; does holidays.csv lack a holiday" in warning


def test_a_file_under_the_wrong_date_is_one_warning_and_blames_no_bonds_terms(screened):
    bonds = [replace(PLAIN, code=f"B{year}", maturity=D(f"{year}-03-12")) for year in range(2030, 2036)]
    prices = {bond.code: price_from_yield(bond, D("2023-08-01"), 11.235).clean for bond in bonds}
    marks = [Mark(DAY, code, yield_=11.235, price=price) for code, price in prices.items()]
    market = make_market("ALBI20", DAY, bonds=bonds, marks=marks, lists={DAY: dict.fromkeys(prices, 100)})
    _, (warning,) = screened(market)
    assert "check the file's date" in warning


def test_prices_for_same_day_settlement_pass_however_many_days_have_them(screened):
    days = weekdays(DAY, "2023-10-31")
    marks = [Mark(day, "B", yield_=11.235, price=price_from_yield(PLAIN, day, 11.235).clean) for day in days]
    assert warnings_of(screened, PLAIN, marks) == []
