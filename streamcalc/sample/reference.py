"""The sample's past: amounts in issue, month-end trading, CPI, reference rates and curves."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from math import exp
from random import Random

from streamcalc.market import Amount, Trading
from streamcalc.messages import CurvePoint, Rate
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.cpi import cpi_ratio
from streamcalc.pricing.dates import DAY, add_months, month_end, month_of
from streamcalc.pricing.formula import Formula
from streamcalc.sample.bonds import Issue, curve_yield
from streamcalc.sample.dates import DEMO_DAY, FIRST_TRADING_MONTH, START, trading_days, years_left

# Each rate's usual level, its calendar, and its first day: a floater's current period needs three months.
_RATES = {
    "ESTR": (1.93, "XMIL", START),
    "JIBAR3M": (7.0, "XJSE", add_months(START, -4)),
    "SABOR": (6.9, "XJSE", START),
    "SONIA": (3.97, "XLON", START),
    "ZARONIA": (6.84, "XJSE", add_months(START, -4)),
}
_CURVE_DAYS = (1, 91, 182, 365, 730, 1095, 1826, 2557)


def clean_price(issue: Issue, day: date, shift: float = 0.0) -> float:
    """Before inflation, with its curve `shift` percent higher."""
    bond = issue.bond
    if bond.type == "floating":  # near enough: the margin in excess of the spread, for its remaining life
        return 100 + (bond.coupon - issue.spread - shift / 10) * 0.85 * years_left(bond.maturity, day)
    formula = Formula(bond, day)
    formula.at(curve_yield(bond, day) + issue.spread + shift)
    return formula.price - formula.accrued


def consumer_prices(random: Random) -> dict[str, float]:
    """Up to the last month that is published by the demo day."""
    cpi, level = {}, 96.0
    for month in _months(add_months(FIRST_TRADING_MONTH, -4), add_months(DEMO_DAY, -2)):
        level *= 1 + random.gauss(0.0035, 0.002)
        cpi[month_of(month)] = round(level, 1)
    return cpi


def amounts_and_trading(
    issues: Sequence[Issue], cpi: Mapping[str, float], random: Random
) -> tuple[list[Amount], list[Trading]]:
    months = _months(FIRST_TRADING_MONTH, add_months(DEMO_DAY, -1))
    shifts = [0.09 * (len(months) - place - 1) + random.gauss(0, 0.12) for place in range(len(months))]
    amounts, trading = [], []
    for issue in issues:
        bond, nominal = issue.bond, issue.nominal
        first = max(bond.listed or FIRST_TRADING_MONTH, FIRST_TRADING_MONTH)
        amounts.append(Amount(first, bond.code, nominal))
        for month, shift in zip(months, shifts, strict=True):
            end, tapped = month_end(month), month.replace(day=15)
            if tapped > first and random.random() < (0.5 if bond.issuer_class == "government" else 0.05):
                nominal = float(round(nominal * random.uniform(1.005, 1.025)))
                amounts.append(Amount(tapped, bond.code, nominal))
            if end >= first and bond.currency == "ZAR":
                price = clean_price(issue, end, shift) * cpi_ratio(bond, cpi, end)
                turnover = nominal * price / 100 * issue.turnover * random.lognormvariate(0, 0.4)
                trading.append(Trading(month_of(month), bond.code, round(price, 5), round(turnover, 1)))
    return amounts, trading


def reference_rates(random: Random) -> Iterable[Rate]:
    """Up to the day after the demo day, so that `check` finds nothing lacking for tomorrow."""
    for code, (level, calendar, first) in _RATES.items():
        for day in trading_days(Calendar(calendar), first, DEMO_DAY + DAY):
            level += random.gauss(0, 0.004)
            yield Rate(day, code, round(level, 3))


def zero_curves(rates: Iterable[Rate], random: Random) -> Iterable[CurvePoint]:
    """From each day's fixing they dip for a year or so, and then rise."""
    slope = 0.0
    for rate in rates:
        if START <= rate.date <= DEMO_DAY and rate.code in ("JIBAR3M", "ZARONIA"):
            slope += random.gauss(0, 0.002)
            for days in _CURVE_DAYS:
                years = days / 365
                shape = (0.16 + slope) * years - 0.7 * (1 - exp(-years))
                yield CurvePoint(rate.date, rate.code, days, round(rate.rate + shape, 4))


def _months(first: date, last: date) -> list[date]:
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    return [add_months(first, months) for months in range(count)]
