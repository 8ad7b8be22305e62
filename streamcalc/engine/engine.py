"""The state machine, and the questions that can be asked of it without changing it."""

import math
from datetime import UTC, date, datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from streamcalc import events
from streamcalc.engine import contributions
from streamcalc.engine.composite import Composite
from streamcalc.engine.history import slot, slot_day
from streamcalc.engine.machine import Machine
from streamcalc.engine.timetable import next_due
from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices import calculators, home_zone
from streamcalc.indices.contract import Calculator, Constituent, Quotes, Rows, Valuation
from streamcalc.market import Market
from streamcalc.messages import Alert, Fixing, FixingKind, Level, Output

Message = TypeVar("Message", bound=Output)


class Engine(Machine):
    @property
    def market(self) -> Market:
        """As last given, without the marks, rates and curves that were sent since."""
        return self._given.market

    @property
    def wall_clock(self) -> bool:
        return self._dispatcher.wall_clock

    @property
    def zone(self) -> ZoneInfo:
        """The market's own, for stamps that have none."""
        return home_zone([composite.calculator for composite in self._composites.values()])

    @property
    def now(self) -> datetime | None:
        now = self._dispatcher.now
        return None if now == -math.inf else datetime.fromtimestamp(now, UTC).astimezone(self.zone)

    @property
    def next_due(self) -> datetime:
        return min(composite.due.at for composite in self._composites.values())

    def has_aged(self, now: datetime) -> bool:
        """Whether a pulse would find a quote that has grown stale."""
        return any(one.goes_stale() <= now.timestamp() <= one.due_at for one in self._composites.values())

    def last_close(self, day: date) -> datetime:
        """When the last of the composites closes on that day."""
        running = [composite.calculator for composite in self._composites.values()]
        return max(datetime.combine(day, one.timetable(day)[-1].time, one.zone) for one in running)

    def rounded(self, message: Message) -> Message:
        """As its methodology publishes it."""
        if isinstance(message, Alert) or message.index not in self.indices:
            return message
        assert isinstance(message, Level | Fixing)
        measures = {
            name: round(value, places) + 0.0
            for name, places in self.indices[message.index].decimals.items()
            if (value := getattr(message, name, None)) is not None
        }
        if isinstance(message, Level) and message.fresh is not None:
            measures["fresh"] = round(message.fresh, 3)
        return replace(message, **measures)

    def stalled(self) -> dict[str, str]:
        """By composite, the data that it is waiting for."""
        reasons = {code: one.history.stalled or one.unvalued for code, one in self._composites.items()}
        return {code: reason for code, reason in reasons.items() if reason}

    def levels(self) -> list[Level]:
        levels = []
        for composite in self._composites.values():
            unvalued = composite.unvalued  # a question must not use up the alert that the next tick raises
            levels += composite.levels([])
            composite.unvalued = unvalued
        return levels

    def fixings(self, index: str, since: date | None = None) -> list[Fixing]:
        """The latest revisions, oldest first."""
        return list(self._composite(index).history.fixings(slot(since, "noon") if since else 0, index))

    def calculator(self, index: str) -> Calculator[Any]:
        return self._composite(index).calculator

    def quotes(self, index: str) -> Quotes:
        return self._composite(index).quotes()

    def day(self, index: str) -> date:
        """The day on which the index is being valued."""
        return self._composite(index).day

    def valuation(self, index: str, quotes: Quotes | None = None) -> Valuation:
        """Today's holdings of the index's composite, on the latest quotes or on those given."""
        composite = self._running(index)
        quotes = composite.quotes() if quotes is None else quotes
        return composite.calculator.value(composite.history.state, composite.day, quotes)

    def constituents(self, index: str) -> list[Constituent]:
        composite = self._running(index)
        return contributions.constituents(composite.history, composite.day, composite.quotes(), index)

    def prices(self, index: str) -> dict[str, float]:
        """Today's all-in price of each quoted bond that the index's composite could hold."""
        composite = self._composite(index)
        return composite.calculator.prices(composite.day, composite.quotes())

    def upcoming(self, index: str) -> tuple[datetime, FixingKind] | None:
        composite = self._composite(index)
        due = composite.due
        for _ in range(1000):
            if due.kind in ("noon", "close") and composite.calculator.publishes(due.at.date(), due.kind):
                return due.at, "noon" if due.kind == "noon" else "close"
            due = next_due(composite.calculator, due.at)
        return None

    def files(self, index: str) -> dict[str, Rows]:
        """The owner's files for the composite's last close."""
        composite = self._running(index)
        points = composite.history.checkpoints
        last = max(position for position, point in enumerate(points) if point.slot % 2)
        before, after = points[last - 1].state if last else None, points[last]
        return composite.calculator.files(before, after.state, slot_day(after.slot), after.quotes)

    def preview(self, event: events.Event) -> list[tuple[Fixing, Fixing | None]]:
        """The published fixings that an event would change: (before, after), with None if withdrawn."""
        if isinstance(event, events.Reference | events.Restatement) and event.market is not None:
            calculators(event.market)
        trial = Engine.restore(self.snapshot(), levels=False)
        for output in trial.apply(event):
            if isinstance(output, Alert) and output.reason in ("unknown_code", "impossible", "future"):
                raise InputError(output.message)
        changed: list[tuple[Fixing, Fixing | None]] = []
        for code, composite in self._composites.items():
            other = trial._composites.get(code)
            if other is not None and other.history.stalled and other.history.last_slot() < other.history.done:
                raise MissingDataError(other.history.stalled)
            if other is not None and other.history.published == composite.history.published:
                continue
            after = {(new.index, new.date, new.kind): new for new in other.history.fixings()} if other else {}
            pairs = ((old, after.get((old.index, old.date, old.kind))) for old in composite.history.fixings())
            changed += [(old, new) for old, new in pairs if new != old]
        return changed

    def _composite(self, index: str) -> Composite:
        if index not in self.indices:
            raise InputError(f"{index} is not an index of this market, which has {', '.join(self.indices)}")
        return self._composites[self.indices[index].composite]

    def _running(self, index: str) -> Composite:
        composite = self._composite(index)
        if composite.history.stalled:
            raise MissingDataError(composite.history.stalled)
        if composite.history.state is None:
            raise MissingDataError(f"{index} starts at the close of {composite.calculator.start}")
        return composite
