import csv
import json
from datetime import date

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from streamcalc.errors import InputError, MissingDataError
from streamcalc.pricing.bond import Bond, coupon_period
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.cpi import cpi_ratio, reference_cpi
from streamcalc.pricing.formula import Formula, round_price
from streamcalc.pricing.price import price_from_yield, yield_from_all_in

R186 = Bond("R186", 10.5, date(2026, 12, 21))
R2048 = Bond("R2048", 8.75, date(2048, 2, 28))
JSE = Calendar("XJSE")


def test_the_exchanges_own_example():
    price = price_from_yield(R186, date(2005, 8, 26), 7.5)
    assert (price.all_in, price.clean, price.accrued) == (133.54709, 131.64846, 1.89863)
    assert price.modified_duration == approx(9.79015150634829, abs=1e-11)
    assert price.convexity == approx(148.686926388895, abs=1e-9)
    assert yield_from_all_in(R186, date(2005, 8, 26), 95.123456789) == approx(11.34459, abs=5e-6)


def test_clean_and_accrued_are_rounded_before_they_are_added():
    price = price_from_yield(Bond("R2032", 8.25, date(2032, 3, 31)), date(2024, 5, 16), 9.5)
    assert (price.all_in, price.clean) == (94.19666, 93.15693)


def test_a_february_coupon_stays_on_the_28th_in_a_leap_year():
    assert price_from_yield(R2048, date(2024, 2, 29), 9.185).accrued == 0.02397


def test_a_bond_is_ex_from_its_books_closed_date():
    assert price_from_yield(R2048, date(2025, 8, 20), 9.185).all_in == 99.99812
    assert price_from_yield(R2048, date(2025, 8, 21), 9.185).all_in == 95.65819


@pytest.mark.parametrize(
    ("maturity", "given_dates", "day", "last", "following"),
    [
        ("2024-08-31", (), "2023-09-15", "2023-08-31", "2024-02-28"),
        ("2030-09-30", (), "2025-04-01", "2025-03-31", "2025-09-30"),
        ("2030-09-30", ("03-30", "09-30"), "2025-04-01", "2025-03-30", "2025-09-30"),
        ("2030-08-30", (), "2025-02-28", "2025-02-28", "2025-08-30"),
    ],
)
def test_coupon_dates_run_back_from_maturity(maturity, given_dates, day, last, following):
    period = coupon_period(
        Bond("B", 8, date.fromisoformat(maturity), coupon_dates=given_dates), date.fromisoformat(day)
    )
    assert (str(period.last_coupon), str(period.next_coupon)) == (last, following)


def test_the_last_period_is_simple_interest_and_once_ex_has_the_principal_alone():
    assert price_from_yield(R186, date(2026, 12, 10), 7.0).all_in == approx(
        105.25 / (1 + 0.07 * 11 / 365), abs=1e-5
    )
    ex = price_from_yield(R186, date(2026, 12, 11), 7.0)
    assert ex.all_in == approx(100 / (1 + 0.07 * 10 / 365), abs=1e-5)
    assert ex.modified_duration == approx(10 / 365 / (1 + 0.07 * 10 / 365))


def test_a_zero_yield_gives_the_sum_of_the_flows():
    assert price_from_yield(R186, date(2024, 8, 1), 0.0).all_in == 100 + 5 * 5.25


def test_halves_round_away_from_zero():
    assert [round_price(x) for x in (1.000005, -1.000005, 2.675005, 0.0000049)] == [
        1.00001,
        -1.00001,
        2.67501,
        0,
    ]


@pytest.mark.parametrize("all_in", [0.0, -5.0, float("nan"), float("inf")])
def test_a_price_with_no_yield_is_refused(all_in):
    with pytest.raises(InputError, match="no yield gives R186"):
        yield_from_all_in(R186, date(2024, 8, 1), all_in)


def test_a_bond_cannot_settle_once_it_has_matured():
    with pytest.raises(InputError, match="R186 matures on 2026-12-21"):
        price_from_yield(R186, date(2026, 12, 21), 8)


@settings(max_examples=200)
@given(
    coupon=st.integers(0, 120).map(lambda eighths: eighths / 8),
    maturity=st.dates(date(2027, 1, 1), date(2060, 12, 31)).filter(lambda day: day.day < 28),
    settle=st.dates(date(2020, 1, 1), date(2026, 6, 1)),
    yield_=st.floats(-3, 30) | st.floats(-0.6, 0.6),
)
def test_quantlib_agrees(coupon, maturity, settle, yield_):
    def day(value):
        return ql.Date(value.day, value.month, value.year)

    schedule = ql.Schedule(
        day(maturity.replace(year=2018)), day(maturity), ql.Period(ql.Semiannual), ql.NullCalendar(),
        ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False,
    )  # fmt: skip
    count = ql.ActualActual(ql.ActualActual.ISMA)
    theirs = ql.FixedRateBond(
        0, 100, schedule, [coupon / 100], count, ql.Unadjusted, 100, ql.Date(), ql.NullCalendar(),
        ql.Period(10, ql.Days), ql.NullCalendar(),
    )  # fmt: skip
    rate = ql.InterestRate(yield_ / 100, count, ql.Compounded, ql.Semiannual)
    ours = Formula(Bond("B", coupon, maturity), settle)
    ours.at(yield_)
    assert ours.price == approx(
        theirs.dirtyPrice(yield_ / 100, count, ql.Compounded, ql.Semiannual, day(settle)), rel=1e-11
    )
    duration = ql.BondFunctions.duration(theirs, rate, ql.Duration.Modified, day(settle))
    assert ours.slope / ours.price == approx(duration, rel=1e-9)
    assert ours.curve / ours.price == approx(ql.BondFunctions.convexity(theirs, rate, day(settle)), rel=1e-7)
    assert ours.solve(ours.price) == approx(yield_, abs=1e-8)


def test_the_calendar_knows_closures_that_were_proclaimed():
    assert JSE.settlement(date(2026, 11, 2)) == date(2026, 11, 6)
    assert not JSE.is_trading_day(date(2022, 12, 27))
    assert JSE.is_trading_day(date(2020, 12, 28))


def test_a_day_off_settles_with_the_trading_day_before_it():
    assert JSE.settlement(date(2025, 5, 10)) == date(2025, 5, 14)


def test_cpi_is_weighted_by_the_settlement_months_own_length():
    assert reference_cpi({"2025-02": 100, "2025-03": 103}, date(2025, 6, 11)) == 101.0


def test_a_missing_cpi_month_is_named():
    assert reference_cpi({"2025-02": 100}, date(2025, 6, 1)) == 100
    with pytest.raises(MissingDataError, match="no CPI for 2025-03"):
        reference_cpi({"2025-02": 100}, date(2025, 6, 2))


def test_the_published_r189_example():
    r189, settle = (
        Bond("R189", 6.25, date(2013, 3, 31), "inflation", base_cpi=95.6838709677419),
        date(2005, 10, 10),
    )
    price = price_from_yield(r189, settle, 2.7, cpi_ratio(r189, {"2005-06": 127.4, "2005-07": 128.5}, settle))
    assert (price.all_in, price.clean, price.accrued) == (165.58012, 165.35156, 0.22856)
    assert (round(price.modified_duration, 3), round(price.convexity, 3)) == (6.156, 45.347)


def test_every_fixed_rate_worked_example(shared):
    examples = json.loads((shared / "real/worked-examples.json").read_text())["fixed"]
    priced = [example for example in examples if "yield" in example]
    assert len(priced) == 6
    for example in priced:
        bond = Bond(example["bond"], example["coupon"], date.fromisoformat(example["maturity"]))
        price = price_from_yield(bond, date.fromisoformat(example["settle"]), example["yield"])
        assert (price.all_in, price.clean) == (example["all_in"], example.get("clean", price.clean))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_real_prices_match_to_five_decimals(shared):
    terms = rows(shared / "real/bond-terms.csv")
    bonds = {
        row["bond"]: Bond(row["bond"], float(row["coupon"]), date.fromisoformat(row["maturity"]))
        for row in terms
    }
    prices, wrong = rows(shared / "real/prices.csv"), []
    for row in prices:
        settle = JSE.settlement(date.fromisoformat(row["trade_date"]))
        price = price_from_yield(bonds[row["code"]], settle, float(row["yield"]))
        if price.all_in != approx(float(row["all_in"]), abs=1e-9):
            wrong.append((row["trade_date"], row["code"]))
    assert len(prices) == 2232
    assert sorted(wrong) == [("2024-09-13", "R2033"), ("2024-09-13", "R2038")]  # their sources disagree
