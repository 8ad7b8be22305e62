import json
from datetime import date, timedelta
from itertools import pairwise

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from streamcalc.errors import InputError, MissingDataError
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.floater import Floater, floater_period
from streamcalc.pricing.rates import ReferenceRates

JSE = Calendar("XJSE")
NOTE = Bond("FRN", 1.5, date(2028, 6, 17), "floating")
OVERNIGHT = replace(NOTE, reference_rate="ZARONIA")
DAYS = [date(2024, 9, 1) + timedelta(days=n) for n in range(500)]
TRADING_DAYS = [day for day in DAYS if JSE.is_trading_day(day)]
POINTS = {1: 7.4, 91: 7.3, 365: 7.0, 1095: 7.5, 1825: 8.1}


def fixing(day):
    return 7 + day.toordinal() % 17 / 20


def rates_on(day, without=None):
    codes = ("JIBAR3M", "ZARONIA")
    return ReferenceRates(
        [(d, code, fixing(d)) for d in TRADING_DAYS for code in codes if d != without],
        [(day, code, days, rate) for days, rate in POINTS.items() for code in codes],
    )


def curve_with_forwards(day, ends, forwards):
    growth, points = 1.0, []
    for (start, end), forward in zip(pairwise([day, *ends]), forwards, strict=True):
        growth *= 1 + forward * (end - start).days / 36500
        days = (end - day).days
        points.append((day, "JIBAR3M", days, 400 * (growth ** (365 / 4 / days) - 1)))
    return points


def test_the_specifications_first_example_is_worth_par_and_has_its_coupons_and_discount_factors():
    day = date(2012, 10, 15)
    ends = [date(2013, month, 15) for month in (1, 4, 7, 10)]
    rates = ReferenceRates(
        [(day, "JIBAR3M", 5.075)], curve_with_forwards(day, ends, [5.075, 4.86, 4.77, 4.79])
    )
    floater = Floater(Bond("FRN", 0.45, ends[-1], "floating"), day, rates, JSE)
    assert floater.at(0.45).all_in == pytest.approx(100, abs=1e-10)
    assert floater.coupon_rate * 92 / 365 * 1e4 == pytest.approx(13926.03, abs=0.005)
    # Par holds on any curve. One more percent of margin is worth the printed discount factors' annuity.
    richer = Floater(Bond("FRN", 1.45, ends[-1], "floating"), day, rates, JSE)
    annuity = (92 * 0.986265242 + 90 * 0.973518813 + 91 * 0.961011961 + 92 * 0.948484689) / 365
    assert richer.at(0.45).all_in == pytest.approx(100 + annuity, abs=1e-8)


def test_the_specifications_second_example_gives_both_its_prices(shared):
    example = json.loads((shared / "real/worked-examples.json").read_text())["money_market_frn"][1]
    day, reset = date.fromisoformat(example["settle"]), date.fromisoformat(example["last_reset"])
    ends = [date.fromisoformat(end) for end in example["period_ends"]]
    bond = Bond("FRN", example["issue_spread_bp"] / 100, ends[-1], "floating", listed=reset)
    periods = zip(example["coupons"][1:], pairwise(ends), strict=True)
    forwards = [coupon / 1e4 * 365 / (end - start).days - bond.coupon for coupon, (start, end) in periods]

    def floater(first_forward):
        curve = curve_with_forwards(day, ends, [first_forward, *forwards])
        return Floater(bond, day, ReferenceRates([(reset, "JIBAR3M", example["reset_rate"])], curve), JSE)

    # The record lacks the forward to the first coupon: take it from one price, and check the other.
    prices = example["all_in_by_market_spread_bp"]
    low, high = 4.5, 5.5
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if floater(middle).at(0.30).all_in * 1e4 > prices["30"] else (low, middle)
    assert low == pytest.approx(example["reset_rate"], abs=0.1)
    assert floater(low).at(1.18).all_in * 1e4 == pytest.approx(prices["118"], abs=0.05)
    assert floater(low).accrued * 1e4 == pytest.approx(example["accrued"], abs=0.005)


def quantlib_value(bond, day, spread):
    """QuantLib's schedule, fixings, projections and accrual, with each period discounted by our rule."""
    today = ql.Date.from_date(day)
    ql.Settings.instance().evaluationDate = today
    calendar = ql.BespokeCalendar("JSE")
    for offset in range(2600):
        if not JSE.is_trading_day(closed := DAYS[0] + timedelta(days=offset)):
            calendar.addHoliday(ql.Date.from_date(closed))
    year = ql.Actual365Fixed()
    line = ql.LinearInterpolation([0, *POINTS, 3000], [POINTS[1], *POINTS.values(), POINTS[1825]])
    factors = [ql.InterestRate(line(n) / 100, year, ql.Compounded, ql.Quarterly) for n in range(2400)]
    factors = [rate.discountFactor(n / 365) for n, rate in enumerate(factors)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve([today + n for n in range(2400)], factors, year))
    rolled, maturity = ql.ModifiedFollowing, ql.Date.from_date(bond.maturity)
    first = maturity - ql.Period(3 * ((maturity - ql.Date(1, 10, 2024)) // 92), ql.Months)
    quarter = ql.Period(ql.Quarterly)
    schedule = ql.Schedule(
        first, maturity, quarter, calendar, rolled, rolled, ql.DateGeneration.Backward, False
    )
    if bond.reference_rate == "ZARONIA":
        index = ql.OvernightIndex("ZARONIA", 0, ql.ZARCurrency(), calendar, year, curve)
        known = [d for d in TRADING_DAYS if d < day]
        lookback = {"lookbackDays": bond.lookback_days} if bond.lookback_days else {}
        leg = ql.OvernightLeg([100], schedule, index, year, rolled, spreads=[bond.coupon / 100], **lookback)
    else:
        index = ql.IborIndex("JIBAR", quarter, 0, ql.ZARCurrency(), calendar, rolled, False, year, curve)
        known = [d for d in TRADING_DAYS if d <= day]
        leg = ql.IborLeg([100], schedule, index, year, rolled, spreads=[bond.coupon / 100])
    index.clearFixings()
    index.addFixings([ql.Date.from_date(d) for d in known], [fixing(d) / 100 for d in known])
    coupons = [ql.as_coupon(flow) for flow in leg if flow.date() > today]
    price, discount, start = 0.0, 1.0, today
    for coupon in coupons:
        forward = curve.forwardRate(start, coupon.date(), year, ql.Simple).rate()
        discount /= 1 + (forward + spread / 100) * year.yearFraction(start, coupon.date())
        price, start = price + coupon.amount() * discount, coupon.date()
    return price + 100 * discount, coupons[0].accruedAmount(today), coupons[0].date().to_date()


@given(
    rate=st.sampled_from([("JIBAR3M", 0), ("ZARONIA", 0), ("ZARONIA", 5)]),
    day=st.sampled_from(TRADING_DAYS[110:]),
    maturity=st.dates(date(2026, 3, 1), date(2030, 12, 27)).filter(lambda day: day.day < 28),
    margin=st.floats(0, 4),
    spread=st.floats(-1, 8),
)
def test_quantlib_agrees_for_jibar_and_for_compounded_zaronia(rate, day, maturity, margin, spread):
    bond = Bond("FRN", margin, maturity, "floating", reference_rate=rate[0], lookback_days=rate[1])
    bond = replace(bond, books_closed_days=0)
    price, accrued, next_coupon = quantlib_value(bond, day, spread)
    floater = Floater(bond, day, rates_on(day), JSE)
    assert floater.next_coupon == next_coupon
    assert floater.accrued == pytest.approx(accrued, abs=1e-10)
    assert floater.at(spread).all_in == pytest.approx(price, abs=1e-9)


@pytest.mark.parametrize(
    ("maturity", "day", "last", "following"),
    [
        (date(2028, 6, 17), date(2025, 6, 16), date(2025, 3, 17), date(2025, 6, 17)),
        (date(2028, 6, 17), date(2025, 6, 17), date(2025, 6, 17), date(2025, 9, 17)),
        (date(2028, 6, 16), date(2025, 6, 16), date(2025, 3, 17), date(2025, 6, 17)),  # a Sunday; Youth Day
        (date(2028, 5, 31), date(2025, 5, 30), date(2025, 5, 30), date(2025, 8, 29)),  # not into next month
        (date(2028, 6, 30), date(2025, 11, 1), date(2025, 9, 30), date(2025, 12, 31)),  # month ends
    ],
)
def test_coupons_are_quarterly_and_modified_following(maturity, day, last, following):
    assert floater_period(replace(NOTE, maturity=maturity), day, JSE)[:2] == (last, following)


def test_given_coupon_dates_override_the_month_end_rule():
    bond = replace(NOTE, maturity=date(2028, 6, 30), coupon_dates=("03-30", "06-30", "09-30", "12-30"))
    assert floater_period(bond, date(2025, 11, 1), JSE).next_coupon == date(2025, 12, 30)


def test_a_note_is_ex_from_its_books_closed_date_with_negative_accrued():
    rate = fixing(date(2025, 3, 17)) + 1.5
    cum, ex = (Floater(NOTE, day, rates_on(day), JSE) for day in (date(2025, 6, 6), date(2025, 6, 7)))
    assert (cum.ex, ex.ex, ex.books_closed) == (False, True, date(2025, 6, 7))
    assert (cum.accrued, ex.accrued) == pytest.approx((rate * 81 / 365, -rate * 10 / 365))
    assert cum.at(2).all_in == cum.at(2).cum_all_in
    growth = (1 + (7.4 - 0.1 * 9 / 90) / 400) ** (40 / 365)
    coupon = rate * 92 / 365 / (growth + 0.02 * 10 / 365)
    assert ex.at(2).cum_all_in - ex.at(2).all_in == pytest.approx(coupon, abs=1e-12)


@given(bond=st.sampled_from([NOTE, OVERNIGHT]), day=st.sampled_from(DAYS[150:]), spread=st.floats(-2, 40))
def test_risk_is_the_prices_slope_in_the_spread_and_a_price_gives_its_spread_back(bond, day, spread):
    floater = Floater(bond, day, rates_on(day), JSE)
    down, here, up = (floater.at(spread + shift)._asdict() for shift in (-0.01, 0, 0.01))
    for cum in ("", "cum_"):
        low, price, high = (at[cum + "all_in"] for at in (down, here, up))
        assert here[cum + "modified_duration"] == pytest.approx((low - high) / 2e-4 / price, rel=1e-6)
        assert here[cum + "convexity"] == pytest.approx((low - 2 * price + high) / 1e-8 / price, rel=1e-5)
    assert floater.spread_from_clean(here["all_in"] - floater.accrued) == pytest.approx(spread, abs=1e-9)


@pytest.mark.parametrize("clean", [0, -5, 1e-9, 1e9, float("inf"), float("nan")])
def test_a_price_that_no_spread_gives_is_refused(clean):
    day = date(2025, 6, 10)
    with pytest.raises(InputError, match="no spread gives FRN"):
        Floater(NOTE, day, rates_on(day), JSE).spread_from_clean(clean)


def test_with_no_curve_every_forward_is_the_latest_fixing():
    day = date(2025, 6, 17)
    rates = ReferenceRates([(day, "JIBAR3M", 7.25)], [(day + timedelta(days=1), "JIBAR3M", 91, 9.0)])
    price = Floater(NOTE, day, rates, JSE).at(1.5)
    assert (price.all_in, price.yield_) == pytest.approx((100, 8.75), abs=1e-10)
    assert not rates.has_curve("JIBAR3M", day)
    assert rates.has_curve("JIBAR3M", day + timedelta(days=9))


def test_the_zero_rate_is_linear_between_points_and_flat_beyond_them():
    day = date(2025, 6, 10)
    floater = Floater(NOTE, day, rates_on(day), JSE)
    zeros = [floater.zero_rate(day + timedelta(days=days)) for days in (0, 46, 730, 4000)]
    assert zeros == pytest.approx([7.4, 7.35, 7.25, 8.1])


@pytest.mark.parametrize(("bond", "missing"), [(NOTE, date(2025, 3, 17)), (OVERNIGHT, date(2025, 4, 8))])
def test_a_missing_fixing_is_named(bond, missing):
    day = date(2025, 5, 8)
    with pytest.raises(MissingDataError, match=f"no {bond.reference_rate} fixing for {missing}"):
        Floater(bond, day, rates_on(day, without=missing), JSE)


@pytest.mark.parametrize(("bond", "awaited"), [(NOTE, date(2025, 6, 17)), (OVERNIGHT, date(2025, 6, 13))])
def test_the_curve_stands_in_for_a_fixing_only_on_the_day_it_is_published(bond, awaited):
    bond = replace(bond, lookback_days=1)
    day = date(2025, 6, 17)
    rates = rates_on(day, without=awaited)
    slope = 0.01 if bond.reference_rate == "ZARONIA" else 1e-10  # a lookback pays the curve a day late
    assert Floater(bond, day, rates, JSE).at(1.5).all_in == pytest.approx(100, abs=slope)
    with pytest.raises(MissingDataError, match=str(awaited)):
        Floater(bond, day + timedelta(days=1), rates, JSE)


def test_a_weekends_price_uses_no_fixing_that_is_published_after_friday():
    saturday, friday = date(2025, 5, 10), date(2025, 5, 9)
    known, later = (Floater(OVERNIGHT, saturday, rates_on(friday, gap), JSE) for gap in (friday, None))
    assert (known.accrued, known.at(1)) == (later.accrued, later.at(1))


def test_a_redeemed_note_has_no_price():
    with pytest.raises(InputError, match="redeemed on 2025-06-17"):
        Floater(replace(NOTE, maturity=date(2025, 6, 17)), date(2025, 6, 17), rates_on(DAYS[0]), JSE)


def test_a_rate_under_another_name_is_pointed_out():
    day = date(2025, 5, 12)
    with pytest.raises(MissingDataError, match=r"no JIBAR3M fixing .*it has JIBAR; .* reference_rate"):
        ReferenceRates([(day, "JIBAR", 7.5)], []).curve("JIBAR3M", day, day)
