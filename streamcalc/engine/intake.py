"""Takes marks, rates, curves and reference data into the engine, and finds the fixings that they reach."""

from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamcalc.engine import rates
from streamcalc.engine.changes import differences
from streamcalc.engine.composite import Composite
from streamcalc.engine.quotes import as_quote, describe, impossibility
from streamcalc.engine.timetable import slot, slot_day
from streamcalc.errors import InputError
from streamcalc.events import Restatement
from streamcalc.indices import quoting
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Mark, Output, Rate

if TYPE_CHECKING:
    from streamcalc.engine.engine import Engine

FirstSlots = dict[str, int]  # by composite, the first fixing that may have changed


def restate(engine: "Engine", event: Restatement, out: list[Output]) -> FirstSlots:
    first = take_market(engine, event.market, True, out) if event.market else {}
    for code, number in add_marks(engine, event.marks, True, out).items():
        first[code] = min(number, first.get(code, number))
    return first


def add_marks(engine: "Engine", marks: list[Mark], restated: bool, out: list[Output]) -> FirstSlots:
    first: FirstSlots = {}
    for given in marks:
        mark = replace(given, code=engine.dispatcher.spelling(given.code))
        standing = engine.marks.standing(mark)
        if mark == standing:
            continue
        if not restated and engine.marks.was_replaced(mark):  # it may be only a repeat
            message = f"the {describe(mark)} has been corrected since; going back takes `streamcalc restate`"
            out.append(Alert("old", message, code=mark.code))
            continue
        users, number = engine.dispatcher.users(mark.code), slot(mark.date, mark.fixing)
        refusal = _mark_refusal(engine, mark, users, standing is not None and not restated)
        if refusal:
            message = f"the {describe(mark)} is refused: {refusal[1]}"
            out.append(Alert(refusal[0], message, code=mark.code[:40]))
            continue
        engine.marks.add(mark)
        for composite in users:
            if number <= composite.history.through:
                code = composite.calculator.code
                first[code] = min(number, first.get(code, number))
    return first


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


def add_rates(engine: "Engine", sent: list[Rate], points: list[CurvePoint], out: list[Output]) -> None:
    last = max(composite.history.last_published() for composite in engine.composites.values())
    market, last_fixed = engine.marks.market, slot_day(last) if last else date.min
    sent = rates.news(market.rates, ([rate] for rate in sent), last_fixed, out)
    points = rates.news(
        market.curves, rates.by_day(sorted(set(points), key=rates.point_order)), last_fixed, out
    )
    if days := [rate.date for rate in sent] + [point.date for point in points]:
        state = engine.stored()
        state.rates = rates.overlaid_rates(state.rates, sent)
        state.curves = rates.overlaid_curves(state.curves, points)
        engine.build(state)
        engine.recalculate(_all_from(engine, min(days)), out)


def take_market(engine: "Engine", market: Market, restated: bool, out: list[Output]) -> FirstSlots:
    old, state = engine.given.market, engine.stored()
    if restated:  # the folder's corrected rows take the place of what was sent
        fixed = {(row.date, row.code) for row in set(market.rates) - set(old.rates)}
        drawn = {(row.date, row.code) for row in set(market.curves) - set(old.curves)}
        state.rates = [row for row in state.rates if (row.date, row.code) not in fixed]
        state.curves = [row for row in state.curves if (row.date, row.code) not in drawn]
    try:
        engine.build(replace(state, market=market))
    except InputError as error:
        out.append(Alert("reference", f"the new reference data is refused: {error}"))
        return {}
    for day in [day for day in state.marks.current if old.marks.get(day) != market.marks.get(day)]:
        for mark in sorted(set(market.marks_on(day)) - set(old.marks_on(day)), key=describe):
            sent = engine.marks.standing(mark)
            if sent is not None and sent != mark and restated:
                engine.marks.forget(sent)
            elif sent != mark:
                message = f"marks.csv's {describe(mark)} differs from the one that was sent, which stands"
                out.append(Alert("reference", message, code=mark.code))
    days = [difference.since for difference in differences(old, market) if difference.since]
    return _all_from(engine, min(days, default=date.max))


def _all_from(engine: "Engine", day: date) -> FirstSlots:
    """From the last fixing at the latest: it looks ahead, to tomorrow's terms and the weekend."""
    return {
        code: min(slot(day, "noon"), composite.history.last_published())
        for code, composite in engine.composites.items()
    }
