"""What each event does to the state."""

import math
from datetime import UTC, date, datetime, time
from typing import Self

from msgspec.structs import replace

from streamcalc import events
from streamcalc.engine import rates, snapshot
from streamcalc.engine.changes import differences
from streamcalc.engine.composite import Composite
from streamcalc.engine.dispatcher import Dispatcher
from streamcalc.engine.history import History, slot, slot_day
from streamcalc.engine.marks import MarkBook, SentMarks
from streamcalc.engine.quotes import as_quote, describe, impossibility
from streamcalc.engine.snapshot import Snapshot
from streamcalc.errors import InputError
from streamcalc.indices import calculators
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Mark, Output, Rate


class Machine:
    def __init__(
        self, market: Market, *, levels: bool = True, announce: bool = False, remember_days: int | None = None
    ) -> None:
        """`levels`: publish each index that a tick moves. `announce`: also after fixings and holds.

        `remember_days` bounds memory in long replays; older fixings can then not be revised.
        """
        self._build(
            Snapshot(market, levels, announce, remember_days, SentMarks(), [], [], False, -math.inf, {}, {})
        )

    @classmethod
    def restore(cls, data: bytes, *, levels: bool | None = None) -> Self:
        machine, state = cls.__new__(cls), snapshot.decode(data)
        machine._build(state if levels is None else replace(state, levels=levels))
        return machine

    def snapshot(self) -> bytes:
        return snapshot.encode(self._state())

    def apply(self, event: events.Event) -> list[Output]:
        """Bad data never raises: it gives alerts. Figures are at full precision."""
        out: list[Output] = []
        match event:
            case events.Ticks():
                self._dispatcher.ticks(event.ticks, out)
            case events.Clock() if self._dispatcher.wall_clock:
                out.append(Alert("clock", "a clock message is ignored under the wall clock", event.ts))
            case events.Clock() if self._dispatcher.too_far(event.ts.timestamp()):
                message = f"the clock message for {event.ts.isoformat()} is refused: it is over a year ahead"
                out.append(Alert("future", message, event.ts))
            case events.Clock() | events.Timer():
                self._dispatcher.advance(event.ts.timestamp(), True, out)
            case events.Pulse():
                for composite in self._composites.values():
                    composite.age(event.ts, out)
            case events.Mode():
                self._set_mode(event.wall_clock, out)
            case events.Marks():
                self._redo(self._add_marks(event.marks, False, out), out)
            case events.Rates():
                self._add_rates(event.rates, [], out)
            case events.Curves():
                self._add_rates([], event.points, out)
            case events.Reference():
                self._redo(self._take_market(event.market, False, out), out)
            case events.Restatement():
                first = self._take_market(event.market, True, out) if event.market else {}
                for code, number in self._add_marks(event.marks, True, out).items():
                    first[code] = min(number, first.get(code, number))
                self._redo(first, out)
            case events.Notice():
                out.append(event.alert)
        return out

    def _state(self) -> Snapshot:
        dispatcher = self._dispatcher
        return replace(
            self._given,
            wall_clock=dispatcher.wall_clock,
            now=dispatcher.now,
            sources=dispatcher.sources,
            composites={code: snapshot.store(composite) for code, composite in self._composites.items()},
        )

    def _build(self, state: Snapshot) -> None:
        """Raises InputError, and changes nothing, if the market is not valid."""
        market = rates.with_sent(state.market, state.rates, state.curves)
        if not market.indices:
            raise InputError("market.toml names no index: add one, such as [indices.ALBI20] with a start")
        marks, composites = MarkBook(market, state.marks), {}
        for calculator in calculators(market):
            history = History(calculator, marks, state.remember_days)
            composite = Composite(history, market.settings, state.levels, state.announce)
            if calculator.code in state.composites:
                snapshot.load(composite, state.composites[calculator.code])
            composites[calculator.code] = composite
        dispatcher = Dispatcher(market, list(composites.values()))
        dispatcher.wall_clock, dispatcher.now, dispatcher.sources = state.wall_clock, state.now, state.sources
        self._given = replace(state, composites={})
        self._marks, self._composites, self._dispatcher = marks, composites, dispatcher
        self.indices = {info.code: info for one in composites.values() for info in one.calculator.indices}

    def _set_mode(self, wall_clock: bool, out: list[Output]) -> None:
        self._dispatcher.wall_clock = wall_clock
        waiting = [tick.ts for composite in self._composites.values() for tick in composite.waiting]
        if waiting and not wall_clock:
            self._dispatcher.advance(max(waiting).timestamp(), False, out)

    def _redo(self, first: dict[str, int], out: list[Output]) -> None:
        """`first` has, by composite, the first slot that may have changed."""
        for code in sorted(first):
            composite = self._composites[code]
            composite.redo(first[code], out)
            composite.waiting.sort(key=lambda tick: tick.ts)
            self._dispatcher.release(composite, out)
        if first and self._dispatcher.now > -math.inf:  # a composite that is new catches up
            self._dispatcher.advance(self._dispatcher.now, False, out)

    def _add_marks(self, marks: list[Mark], restated: bool, out: list[Output]) -> dict[str, int]:
        first: dict[str, int] = {}
        for given in marks:
            mark = replace(given, code=self._dispatcher.spelling(given.code))
            standing = self._marks.standing(mark)
            if mark == standing:
                continue
            if not restated and self._marks.was_replaced(mark):  # it may be only a repeat
                message = (
                    f"the {describe(mark)} has been corrected since; going back takes `streamcalc restate`"
                )
                out.append(Alert("old", message, code=mark.code))
                continue
            route, number = self._dispatcher.route(mark.code), slot(mark.date, mark.fixing)
            users = [latest.composite for latest in route.latest] if route else []
            refusal = ("unknown_code", "the market has no such code") if route is None else None
            refusal = refusal or self._mark_refusal(mark, users, standing is not None and not restated)
            if refusal:
                message = f"the {describe(mark)} is refused: {refusal[1]}"
                out.append(Alert(refusal[0], message, code=mark.code[:40]))
                continue
            self._marks.add(mark)
            for composite in users:
                if number <= composite.history.through:
                    code = composite.calculator.code
                    first[code] = min(number, first.get(code, number))
        return first

    def _mark_refusal(self, mark: Mark, users: list[Composite], replaces: bool) -> tuple[str, str] | None:
        if why := impossibility(mark):
            return "impossible", why
        noon = datetime.combine(mark.date, time(12), UTC)
        if not self._dispatcher.wall_clock and self._dispatcher.too_far(noon.timestamp()):
            return "future", "its date is more than a year ahead"
        for composite in users:
            history = composite.history
            if why := composite.calculator.refusal(as_quote(mark, noon)):
                return "impossible", why
            if slot(mark.date, mark.fixing) <= history.forgotten:
                return "old", "it is older than this replay remembers; put it in marks.csv"
            if replaces and (last := history.last_published()) and mark.date < slot_day(last):
                return "old", "it would change an earlier day's mark, which takes `streamcalc restate`"
        return None

    def _add_rates(self, sent: list[Rate], points: list[CurvePoint], out: list[Output]) -> None:
        last = max(composite.history.last_published() for composite in self._composites.values())
        market, last_fixed = self._marks.market, slot_day(last) if last else date.min
        sent, points = (
            rates.new_rates(market, sent, last_fixed, out),
            rates.new_curves(market, points, last_fixed, out),
        )
        if days := [rate.date for rate in sent] + [point.date for point in points]:
            state = self._state()
            state.rates = rates.overlaid_rates(state.rates, sent)
            state.curves = rates.overlaid_curves(state.curves, points)
            self._build(state)
            self._redo(self._all_from(min(days)), out)

    def _take_market(self, market: Market, restated: bool, out: list[Output]) -> dict[str, int]:
        old, state = self._given.market, self._state()
        if restated:  # the folder's corrected rows take the place of what was sent
            fixed = {(row.date, row.code) for row in set(market.rates) - set(old.rates)}
            drawn = {(row.date, row.code) for row in set(market.curves) - set(old.curves)}
            state.rates = [row for row in state.rates if (row.date, row.code) not in fixed]
            state.curves = [row for row in state.curves if (row.date, row.code) not in drawn]
        try:
            self._build(replace(state, market=market))
        except InputError as error:
            out.append(Alert("reference", f"the new reference data is refused: {error}"))
            return {}
        for day in [day for day in state.marks.current if old.marks.get(day) != market.marks.get(day)]:
            for mark in sorted(set(market.marks_on(day)) - set(old.marks_on(day)), key=describe):
                sent = self._marks.standing(mark)
                if sent is not None and sent != mark and restated:
                    self._marks.forget(sent)
                elif sent != mark:
                    message = f"marks.csv's {describe(mark)} differs from the one that was sent, which stands"
                    out.append(Alert("reference", message, code=mark.code))
        days = [difference.since for difference in differences(old, market) if difference.since]
        return self._all_from(min(days, default=date.max))

    def _all_from(self, day: date) -> dict[str, int]:
        """From the last fixing at the latest: it looks ahead, to tomorrow's terms and the weekend."""
        return {
            code: min(slot(day, "noon"), composite.history.last_published())
            for code, composite in self._composites.items()
        }
