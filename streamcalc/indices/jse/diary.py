"""What is scheduled for a JSE composite: reviews, cut dates, ex dates, reinvestments and term moves."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date

from streamcalc.errors import MissingDataError
from streamcalc.indices.contract import CalendarEntry
from streamcalc.indices.jse.price_cache import PriceCache
from streamcalc.indices.jse.reviews import Holding, Reviews
from streamcalc.indices.jse.schedule import cut_date, is_reconstitution, review_days
from streamcalc.pricing.dates import DAY, add_months


def diary(reviews: Reviews, cache: PriceCache, first: date, last: date) -> list[CalendarEntry]:
    """Beyond the last review that can be computed, the list is taken to stay as it is."""
    code, start, calendar, entries = reviews.code, reviews.start, cache.calendar, []
    scheduled = set(review_days(calendar, first, add_months(last, 3)))
    for day in scheduled:
        full = is_reconstitution(calendar, day)
        event = "reconstitution" if full else "reweighting"
        at = "12:00" if full and reviews.definition.tradable else "16:30"
        entries += [
            CalendarEntry(day, code, event, detail=at),
            CalendarEntry(cut_date(calendar, day), code, "cut date", detail=f"for the {event} of {day}"),
        ]
    for day in reviews.list_days.keys() - scheduled - {start}:
        entries.append(CalendarEntry(day, code, "special event", detail="a list in members.csv, at 16:30"))

    held: Mapping[str, Holding] = {}
    with suppress(MissingDataError):
        held = reviews.opening(start)
    changes = {*review_days(calendar, start + DAY, last), *reviews.list_days}
    since = start
    for day in [*sorted(day for day in changes if start < day < last), last]:
        if day >= add_months(first, -1):  # a coupon that vested just before is reinvested within the period
            entries += _bond_events(reviews, cache, held, since, day)
        with suppress(MissingDataError):
            held = reviews.on(day, held) or held
        since = day
    return sorted(entry for entry in entries if first <= entry.date <= last)


def _bond_events(
    reviews: Reviews, cache: PriceCache, held: Mapping[str, Holding], after: date, until: date
) -> Iterator[CalendarEntry]:
    """For bonds that are held from the close of `after` to the close of `until`."""
    index, definition = reviews.code, reviews.definition
    calendar, floating = cache.calendar, definition.type == "floating"

    def reaching(day: date) -> date:
        """The first trading day that settles on or after `day` (FTSE/JSE 7.6)."""
        return calendar.add(calendar.on_or_after(day), 0 if floating else -3)

    for code in held:
        bond = cache.bonds[code]
        period = cache.period(bond, after)
        while period.coupons_after >= 0:
            ex_date = period.books_closed if floating else reaching(period.books_closed)
            if ex_date > until:
                break
            if ex_date > after and (bond.coupon or floating):
                detail = f"coupon of {period.next_coupon}"
                yield CalendarEntry(ex_date, index, "ex date", code, detail)
                yield CalendarEntry(reaching(period.next_coupon), index, "reinvestment", code, detail)
            period = cache.period(bond, period.next_coupon)
        for shorter, years in zip(definition.terms, definition.terms[1:], strict=False):
            day = add_months(bond.maturity, -12 * years)
            day += DAY * (add_months(day, 12 * years) < bond.maturity)  # a maturity on 29 February
            if day <= until and after < (day := calendar.on_or_after(day)) <= until:
                yield CalendarEntry(day, index, "term move", code, f"{index}{years} to {index}{shorter}")
