"""When a bond's quote is recent enough for an index to buy at it (JSE 7.2; the limit is ours).

An estimate keeps the stamp of the bond's own last quote, so it makes no bond look fresher than it is.
"""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any

from streamcalc.indices.announcements import SPECIAL
from streamcalc.indices.contract import REVIEW_EVENTS, Calculator, Quotes
from streamcalc.messages import Alert

STALE_AFTER = timedelta(days=7)


def quoted_on(calculator: Calculator[Any], code: str, quotes: Quotes) -> date | None:
    return quotes[code].ts.astimezone(calculator.zone).date() if code in quotes else None


def lack_of_quote(calculator: Calculator[Any], code: str, quotes: Quotes, day: date) -> str | None:
    """Why the bond cannot be bought on that day, if it cannot."""
    quoted = quoted_on(calculator, code, quotes)
    if quoted is None:
        return "no quote yet"
    return f"no quote since {quoted}" if day - quoted > STALE_AFTER else None


def bought_stale(
    calculator: Calculator[Any], codes: Iterable[str], quotes: Quotes, recent: date
) -> Iterator[Alert]:
    """For each bond that has just been bought with no quote since before the day `recent`."""
    for code in codes:
        if (quoted := quoted_on(calculator, code, quotes)) and quoted < recent:
            message = (
                f"{calculator.code} buys {code}, last quoted on {quoted}: a later mark would revise this"
            )
            yield Alert("stale_entrant", message, code=code, index=calculator.code)


def doubtful_entrants(calculator: Calculator[Any], quotes: Quotes, first: date, last: date) -> Iterator[str]:
    """Warnings of the bonds that a review between two days would add, and that are not being quoted."""
    events = (*REVIEW_EVENTS, SPECIAL)
    for day in sorted({entry.date for entry in calculator.calendar(first, last) if entry.event in events}):
        for row in calculator.review(day):
            if row.change == "in" and (lack := lack_of_quote(calculator, row.code, quotes, first)):
                yield f"{calculator.code}'s list of {day} has {row.code}, with {lack}: it needs one to enter"
