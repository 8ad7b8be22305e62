"""What the reference data lacks for days still to come, or leaves in doubt: for `check` and for health."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any

from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.market import Market
from streamcalc.messages import Alert, Mark, Tick
from streamcalc.pricing.bond import Bond, frequency, usual_frequency
from streamcalc.pricing.calendar import estimated_holidays, library_holidays
from streamcalc.pricing.floater import fallback_start
from streamcalc.pricing.rates import announced_end, fallback_advice
from streamcalc.pricing.terms import first_period_doubt

FALLBACK_NOTICE = timedelta(days=366)  # before a rate ends
HOLIDAY_NOTICE = timedelta(days=60)
NEAR_DAYS = 3  # a row of holidays.csv this near to an estimated holiday shows that it has been looked at
CALENDAR_OF = {"ALPHAX": "NG", "FTSE100SYN": "XLON", "FTSEMIBSYN": "XMIL"}  # the rest are in Johannesburg


def outlook(market: Market, today: date) -> list[str]:
    """Warnings, each with what would mend it."""
    warnings = list(_lacking_fallbacks(market, today))
    start = min((index.start for index in market.indices.values()), default=today)
    for name in sorted({CALENDAR_OF.get(code, "XJSE") for code in market.indices}):
        warnings += _estimated_holidays(market, name, today)
        warnings += _unlike_the_library(market, name, start)
    return warnings


def doubtful_terms(market: Market) -> list[str]:
    """Of the bonds whose terms can reach a level."""
    start = min((index.start for index in market.indices.values()), default=date.min)
    calendar = market.calendar("XJSE")
    doubts = [doubt for bond in _candidates(market) if (doubt := first_period_doubt(bond, start, calendar))]
    for code in sorted({row.code for row in market.members} & market.bonds.keys()):
        bond = market.bonds[code]
        if bond.coupon and frequency(bond) != usual_frequency(bond):
            doubts.append(
                f"members.csv lists {code}, whose coupon frequency is {frequency(bond)} a year. It is priced "
                f"so, but the JSE's rules admit such a bond only with {usual_frequency(bond)}"
            )
    return doubts


def dropped_marks(
    market: Market, calculator: Calculator[Any], day: date, marks: Iterable[Mark], before: Quotes
) -> list[Alert]:
    """An alert if that day's marks fall on a holiday, unless they only repeat the quotes on a certain one."""
    name = CALENDAR_OF.get(calculator.code, "XJSE")
    if day <= calculator.start or day.weekday() > 4 or market.calendar(name).is_trading_day(day):
        return []
    estimated = day in _unchecked_estimates(market, name, day.year)
    priced = market.bonds.keys() | {future.code for future in market.futures}  # currencies trade on
    codes = [
        mark.code
        for mark in marks
        if mark.code in calculator.codes and mark.code in priced
        and (estimated or not _repeats(mark, before.get(mark.code)))
    ]  # fmt: skip
    if not codes:
        return []
    more = f" and {len(codes) - 1} more" if codes[1:] else ""
    message = (
        f"{calculator.code} strikes no close on the marks of {day} for {min(codes)}{more}: it is "
        f"{'an estimated' if estimated else 'a'} holiday of the {name} calendar. If the market traded, "
        "give that day in holidays.csv with open = true"
    )
    return [Alert("holiday_marks", message, index=calculator.code)]


def _repeats(mark: Mark, quote: Tick | None) -> bool:
    return quote is None or (mark.yield_, mark.price, mark.spread) == (
        quote.yield_,
        quote.price,
        quote.spread,
    )


def _candidates(market: Market) -> list[Bond]:
    """The bonds that an index can hold: an exchange's file lists thousands more."""
    codes = {row.code for row in market.members} | {row.code for row in market.amounts}
    return [market.bonds[code] for code in sorted(codes & market.bonds.keys())]


def _lacking_fallbacks(market: Market, today: date) -> Iterator[str]:
    rates, calendar = market.reference_rates(), market.calendar("XJSE")
    lacking: dict[str, list[tuple[date, str]]] = {}
    for bond in _candidates(market):
        stated = rates.fallback(bond)
        fallback = stated or announced_end(bond.reference_rate)
        if bond.type != "floating" or bond.maturity <= today or fallback is None:
            continue
        start = fallback_start(bond, fallback.after, calendar)
        if start is None or (not stated and today < fallback.after - FALLBACK_NOTICE):
            continue
        if fallback.spread is None:
            lack = f"{bond.reference_rate} ends on {fallback.after}: {fallback_advice(bond, fallback)}"
        elif fallback.after - HOLIDAY_NOTICE <= today and not rates.can_project(fallback.rate, date.max):
            lack = f"{bond.reference_rate} falls back on {fallback.rate}: give its fixings in rates.csv"
        else:
            continue
        lacking.setdefault(lack, []).append((start, bond.code))
    for lack, notes in lacking.items():
        start, code = min(notes)
        others = f", and later for {len(notes) - 1} more" if notes[1:] else ""
        yield f"{lack}. Without it there is no price for {code} after its reset of {start}{others}"


def _unchecked_estimates(market: Market, name: str, year: int) -> dict[date, str]:
    checked = [row.date for row in market.holidays if row.calendar in ("", name)]
    return {
        day: title
        for day, title in estimated_holidays(name, year).items()
        if not any(abs((day - row).days) <= NEAR_DAYS for row in checked)
    }


def _estimated_holidays(market: Market, name: str, today: date) -> Iterator[str]:
    first, last = today - timedelta(days=NEAR_DAYS), today + HOLIDAY_NOTICE
    days = [
        f"{day} ({title.partition(' (')[0]})"
        for year in range(first.year, last.year + 1)
        for day, title in _unchecked_estimates(market, name, year).items()
        if first <= day <= last
    ]
    if days:
        yield (
            f"the {name} calendar only estimates its holidays of {', '.join(days)}: when they are declared, "
            "give them in holidays.csv, with open = true for an estimated day that is not one"
        )


def _unlike_the_library(market: Market, name: str, start: date) -> Iterator[str]:
    given = {row.date for row in market.holidays if row.calendar in ("", name)}
    pinned = market.pinned_holidays.get(name, {})
    days = {day for year in pinned for day in library_holidays(name, year) ^ set(pinned[year])} - given
    if differing := [str(day) for day in sorted(days) if day >= start]:
        yield (
            f"the installed holidays library differs from the journal's {name} calendar on "
            f"{', '.join(differing)}. The journal's stays in use: settle each day with a row of holidays.csv"
        )
