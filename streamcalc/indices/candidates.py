"""The bonds that an index can hold, and doubts about their terms."""

from collections.abc import Iterator
from datetime import date, timedelta

from streamcalc.market import Market
from streamcalc.pricing.bond import Bond, frequency, usual_frequency
from streamcalc.pricing.floater import FLOATER_CALENDAR, fallback_start
from streamcalc.pricing.rates import announced_end, fallback_advice
from streamcalc.pricing.terms import first_period_doubt

FALLBACK_NOTICE = timedelta(days=366)  # before a rate ends
FIXINGS_NOTICE = timedelta(days=60)  # before it ends, for the fixings of its fallback


def candidates(market: Market) -> list[Bond]:
    """The bonds that an index can hold: an exchange's file lists thousands more."""
    codes = {row.code for row in market.members} | {row.code for row in market.amounts}
    return [market.bonds[code] for code in sorted(codes & market.bonds.keys())]


def doubtful_terms(market: Market) -> list[str]:
    """Of the bonds whose terms can reach a level."""
    start = min((index.start for index in market.indices.values()), default=date.min)
    calendar = market.calendar(FLOATER_CALENDAR)
    doubts = [doubt for bond in candidates(market) if (doubt := first_period_doubt(bond, start, calendar))]
    for code in sorted({row.code for row in market.members} & market.bonds.keys()):
        bond = market.bonds[code]
        if bond.coupon and frequency(bond) != usual_frequency(bond):
            doubts.append(
                f"members.csv lists {code}, whose coupon frequency is {frequency(bond)} a year. It is priced "
                f"so, but the JSE's rules admit such a bond only with {usual_frequency(bond)}"
            )
    sinking = {row.code for row in market.sinking}
    held = {(row.index, row.code) for row in market.members if row.code in sinking and row.index != "IBOXXZA"}
    for index, code in sorted(held):
        doubts.append(
            f"members.csv lists {code} for {index}, which takes no notice of its rows in sinking.csv: it is "
            "priced as if it were all repaid at maturity"
        )
    return doubts


def lacking_fallbacks(market: Market, today: date) -> Iterator[str]:
    """What the floaters will need when their reference rate ends."""
    rates, calendar = market.reference_rates(), market.calendar(FLOATER_CALENDAR)
    lacking: dict[str, list[tuple[date, str]]] = {}
    for bond in candidates(market):
        stated = rates.fallback(bond)
        fallback = stated or announced_end(bond.reference_rate)
        if bond.type != "floating" or bond.maturity <= today or fallback is None:
            continue
        start = fallback_start(bond, fallback.after, calendar)
        if start is None or (not stated and today < fallback.after - FALLBACK_NOTICE):
            continue
        if fallback.spread is None:
            lack = f"{bond.reference_rate} ends on {fallback.after}: {fallback_advice(bond, fallback)}"
        elif fallback.after - FIXINGS_NOTICE <= today and not rates.can_project(fallback.rate, date.max):
            lack = f"{bond.reference_rate} falls back on {fallback.rate}: give its fixings in rates.csv"
        else:
            continue
        lacking.setdefault(lack, []).append((start, bond.code))
    for lack, notes in lacking.items():
        start, code = min(notes)
        others = f", and later for {len(notes) - 1} more" if notes[1:] else ""
        yield f"{lack}. Without it there is no price for {code} after its reset of {start}{others}"
