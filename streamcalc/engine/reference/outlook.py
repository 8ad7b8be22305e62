"""What the reference data lacks for days still to come, or leaves in doubt: for `check` and for health."""

from collections.abc import Iterator
from datetime import date, timedelta

from streamcalc.engine.reference.holiday_doubts import doubtful_holidays
from streamcalc.indices.candidates import candidates
from streamcalc.market import Market
from streamcalc.pricing.floater import fallback_start
from streamcalc.pricing.rates import announced_end, fallback_advice

FALLBACK_NOTICE = timedelta(days=366)  # before a rate ends
FIXINGS_NOTICE = timedelta(days=60)  # before it ends, for the fixings of its fallback


def outlook(market: Market, today: date) -> list[str]:
    """Warnings, each with what would mend it."""
    return [*_lacking_fallbacks(market, today), *doubtful_holidays(market, today)]


def _lacking_fallbacks(market: Market, today: date) -> Iterator[str]:
    rates, calendar = market.reference_rates(), market.calendar("XJSE")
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
