"""Takes marks, rates, curves and reference data into the engine, and finds the fixings that they reach.

A correction stays: what it replaced does not come back when it is sent again, but only through `restate`.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamcalc.engine.composite import Composite
from streamcalc.engine.quotes.alerts import describe, impossibility, shown
from streamcalc.engine.quotes.precedence import as_quote
from streamcalc.engine.reference import rates
from streamcalc.engine.reference.changes import differences
from streamcalc.engine.reference.holiday_doubts import dropped_marks
from streamcalc.engine.reference.marks import agree, same
from streamcalc.engine.reference.rates import RateBook
from streamcalc.engine.snapshot import Snapshot
from streamcalc.engine.timetable import slot, slot_day
from streamcalc.errors import InputError
from streamcalc.events import Restatement
from streamcalc.indices import quoting
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Mark, Output, Rate
from streamcalc.pricing.names import rate_code
from streamcalc.screen.marks import MarkScreen, Verdict, by_fixing, by_reading, summary
from streamcalc.screen.reference import FUNDING_RATES

if TYPE_CHECKING:
    from streamcalc.engine.engine import Engine

FirstSlots = dict[str, int]  # by composite, the first fixing that may have changed


def restate(engine: "Engine", event: Restatement, out: list[Output]) -> FirstSlots:
    parts = [
        take_market(engine, event.market, True, out) if event.market else {},
        add_rates(engine, event.rates, event.curves, True, out),
        add_marks(engine, event.marks, True, out),
        _all_from(engine, event.since) if event.since else {},
    ]
    return {code: min(other[code] for other in parts if code in other) for part in parts for code in part}


def disputed(engine: "Engine") -> Restatement:
    """What the folder gave after something different was sent, as the restatement that would take it."""
    fixings, curves = _rate_books(engine.given)
    return Restatement(
        engine.marks.disputed(),
        rates=[row for rows in fixings.disputed() for row in rows],
        curves=[row for rows in curves.disputed() for row in rows],
    )


def restatement(engine: "Engine", market: Market, marks: list[Mark], requested: datetime) -> Restatement:
    """All that it takes to bring the engine to this folder and these corrected marks, which win."""
    waiting = disputed(engine)
    current = (mark for mark in waiting.marks if mark in market.marks_on(mark.date))
    return Restatement(
        [*current, *marks],
        None if market == engine.market else market,
        requested,
        [rate for rate in waiting.rates if [rate] == rates.print_in(market.rates, [rate])],
        [
            point
            for rows in rates.prints(waiting.curves)
            if rows == rates.print_in(market.curves, rows)
            for point in rows
        ],
    )


def renewed(engine: "Engine", event: Restatement) -> Restatement:
    """Its folder may have been loaded since it was made, and then overrules nothing unless it is named."""
    if event.market is None or event.requested is None:
        return event
    now = restatement(engine, event.market, event.marks, event.requested)
    return replace(event, marks=now.marks, rates=now.rates, curves=now.curves)


def add_marks(engine: "Engine", marks: list[Mark], restated: bool, out: list[Output]) -> FirstSlots:
    first: FirstSlots = {}
    for given in by_fixing(replace(mark, code=engine.dispatcher.spelling(mark.code)) for mark in marks):
        latest = {mark.code: mark for mark in given}.values()
        taken = _credible(engine, [mark for mark in latest if _is_news(engine, mark, restated, out)], out)
        for mark in taken:
            engine.marks.add(mark)
        day, number = given[0].date, slot(given[0].date, given[0].fixing)
        for code, composite in engine.composites.items():
            history, calculator = composite.history, composite.calculator
            if number <= history.through and any(mark.code in calculator.codes for mark in taken):
                first[code] = min(number, first.get(code, number))
                out += dropped_marks(engine.market, calculator, day, taken, history.inputs.quotes)
    return first


def _is_news(engine: "Engine", mark: Mark, restated: bool, out: list[Output]) -> bool:
    standing = engine.marks.standing(mark)
    if same(mark, standing):
        return False
    if not restated and engine.marks.was_replaced(mark):  # it may be only a repeat
        message = f"the {describe(mark)} has been corrected since; going back takes `streamcalc restate`"
        out.append(Alert("old", message, code=mark.code))
        return False
    users = engine.dispatcher.users(mark.code)
    if refusal := _mark_refusal(engine, mark, users, standing is not None and not restated):
        out.append(Alert(refusal[0], f"the {describe(mark)} is refused: {refusal[1]}", code=shown(mark.code)))
    return refusal is None


def _mark_refusal(
    engine: "Engine", mark: Mark, users: list[Composite], replaces: bool
) -> tuple[str, str] | None:
    if not engine.dispatcher.knows(mark.code):
        return "unknown_code", "the market has no such code"
    if why := impossibility(mark):
        return "impossible", why
    noon = datetime.combine(mark.date, time(12), UTC)
    if not engine.dispatcher.wall_clock and engine.dispatcher.too_far(noon.timestamp()):
        return "future", "its date is more than a year ahead"
    for composite in users:
        history = composite.history
        if why := quoting.refusal(composite.calculator, engine.market.bonds, as_quote(mark, noon)):
            return "impossible", why
        if slot(mark.date, mark.fixing) <= history.forgotten:
            return "old", "it is older than this replay remembers; put it in marks.csv"
        if replaces and (last := history.last_published()) and mark.date < slot_day(last):
            return "old", "it would change an earlier day's mark, which takes `streamcalc restate`"
    return None


def _credible(engine: "Engine", marks: list[Mark], out: list[Output]) -> list[Mark]:
    """Those of one fixing's marks that the screen passes."""
    refusals: dict[Mark, Verdict] = {}
    doubts: dict[Mark, Verdict] = {}
    for alike in by_reading(composite.calculator for composite in engine.composites.values()):
        own = [mark for mark in marks if any(mark.code in calculator.codes for calculator in alike)]
        if not own:
            continue
        day, fixing, codes = own[0].date, own[0].fixing, {mark.code for mark in own}
        screen = MarkScreen(engine.market, alike)
        screen.remember(engine.marks.recent(day, fixing, codes))
        if all(map(screen.is_plain, own)):
            continue
        folder = set(engine.market.marks_on(day))  # these were judged when it was read
        beside = [
            mark for mark in engine.marks.on(day).values() if mark.fixing == fixing and mark.code not in codes
        ]
        screen.remember(engine.marks.recent(day, fixing, {mark.code for mark in beside}))
        for verdict in screen.judge(own, beside):
            if verdict.mark not in folder:
                (refusals if verdict.refused else doubts)[verdict.mark] = verdict
    for mark, verdict in refusals.items():
        out.append(Alert("impossible", f"the {describe(mark)} is refused: {verdict.why}", code=mark.code))
    if doubtful := [verdict for mark, verdict in doubts.items() if mark not in refusals]:
        out.append(Alert("doubtful", summary(doubtful), code=min(one.mark.code for one in doubtful)))
    return [mark for mark in marks if mark not in refusals]


def add_rates(
    engine: "Engine", sent: list[Rate], points: list[CurvePoint], restated: bool, out: list[Output]
) -> FirstSlots:
    last = max(composite.history.last_published() for composite in engine.composites.values())
    last_fixed = slot_day(last) if last else date.min
    fixings, curves = _rate_books(engine.given)
    used = engine.market.rate_codes()
    sent = [replace(rate, code=rate_code(rate.code, used)) for rate in sent]
    points = [replace(point, code=rate_code(point.code, used)) for point in points]
    new_rates = fixings.take(
        ([rate] for rate in sorted(sent, key=lambda rate: rate.date)), last_fixed, restated, out
    )
    new_curves = curves.take(rates.curves_of(points), last_fixed, restated, out)
    if not new_rates and not new_curves:
        return {}
    market = engine.marks.market
    out += _strange_codes(market, {rows[0].code for rows in new_rates} - used, market.rates)
    out += _strange_codes(market, {rows[0].code for rows in new_curves} - used, market.curves)
    engine.marks.market = replace(
        market, rates=rates.spliced(market.rates, new_rates), curves=rates.spliced(market.curves, new_curves)
    )
    sent, points = [rows[0] for rows in new_rates], [point for rows in new_curves for point in rows]
    for composite in engine.composites.values():
        composite.calculator.take_rates(sent, points)
        for entry in composite.book.entries.values():  # a floater's price now amounts to another spread
            entry.rates = []
    return _all_from(engine, min([rate.date for rate in sent] + [point.date for point in points]))


def _strange_codes(market: Market, codes: set[str], table: Sequence[Rate | CurvePoint]) -> list[Alert]:
    """A misspelt one would leave the notes on their older rates, in silence."""
    codes = codes - {FUNDING_RATES.get(index) for index in market.indices}
    why = "is kept, but no bond or setting names that code: check its spelling"
    return [
        Alert("doubtful", f"the first rate or curve of {shown(code)} {why}", code=shown(code))
        for code in sorted(codes)
        if all(row.code != code for row in reversed(table))
    ]


def _rate_books(state: Snapshot) -> tuple[RateBook[Rate], RateBook[CurvePoint]]:
    return (
        RateBook(state.market.rates, state.rates, state.replaced_rates),
        RateBook(state.market.curves, state.curves, state.replaced_curves),
    )


def take_market(engine: "Engine", market: Market, restated: bool, out: list[Output]) -> FirstSlots:
    """In a restatement, the folder's new rows take the place of what was sent."""
    old, state = engine.market, replace(engine.stored(), market=market)
    # Copies, so that a market that is refused changes nothing.
    state.rates, state.replaced_rates = state.rates[:], state.replaced_rates[:]
    state.curves, state.replaced_curves = state.curves[:], state.replaced_curves[:]
    fixings, curves = _rate_books(state)
    waiting = [rates.describe(rows) for rows in fixings.follow_folder(old.rates, restated)]
    waiting += [rates.describe(rows) for rows in curves.follow_folder(old.curves, restated)]
    try:
        engine.build(state)
    except InputError as error:
        out.append(Alert("reference", f"the new reference data is refused: {error}"))
        return {}
    stands = "differs from the one that was sent, which stands until `streamcalc restate`"
    out += [Alert("reference", f"the folder's {what} {stands}") for what in waiting]
    for mark in _follow_marks(engine, old, restated):
        out.append(Alert("reference", f"the folder's {describe(mark)} {stands}", code=mark.code))
    days = [difference.since for difference in differences(old, market) if difference.since]
    return _all_from(engine, min(days, default=date.max))


def _follow_marks(engine: "Engine", old: Market, restated: bool) -> list[Mark]:
    """Returns the folder's new marks that wait for a restatement."""
    book, market, waiting = engine.marks, engine.market, []
    changed = (day for day, packed in market.marks.items() if packed != old.marks.get(day))
    for day in [day for day in changed if day in old.marks or day in book.sent.current]:
        before = {(mark.fixing, mark.code): mark for mark in old.marks_on(day)}
        sent = {(mark.fixing, mark.code): mark for mark in book.sent_on(day)}
        for mark in market.marks_on(day):
            was, standing = before.get((mark.fixing, mark.code)), sent.get((mark.fixing, mark.code))
            if same(mark, was):
                continue
            book.revive(mark)
            if was is not None and was != standing:
                book.retire(was)
            if standing is not None and restated and standing != mark:
                book.retire(standing)
            elif standing is not None and not agree(standing, mark):
                waiting.append(mark)
    return waiting


def _all_from(engine: "Engine", day: date) -> FirstSlots:
    """From the last fixing at the latest: it looks ahead, to tomorrow's terms and the weekend."""
    return {
        code: min(slot(day, "noon"), composite.history.last_published())
        for code, composite in engine.composites.items()
    }
