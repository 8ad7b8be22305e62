"""Which composites have heard nothing for too long. With no ticks, the engine cannot say so itself."""

import datetime as dt
from collections.abc import Callable

from streamcalc.engine import Engine
from streamcalc.errors import InputError


class Staleness:
    def __init__(self) -> None:
        # Opening hours come with a valuation, which is costly, so one is kept for each composite's day.
        self._hours: dict[str, tuple[object, Callable[[dt.datetime], bool]]] = {}

    def is_stale(self, engine: Engine, composite: str, moved: dt.datetime, now: dt.datetime) -> bool:
        """Whether its market has been open for `fresh_minutes` since its level last had news."""
        calculator, day = engine.calculator(composite), engine.day(composite)
        now = now.astimezone(calculator.zone)
        since = now - dt.timedelta(minutes=engine.market.settings.fresh_minutes)
        if moved >= since or now.date() != day or now.time() >= calculator.timetable(day)[-1].time:
            return False
        version = (calculator, day)
        if composite not in self._hours or self._hours[composite][0] != version:
            try:
                self._hours[composite] = (version, engine.valuation(composite).is_open)
            except InputError:  # it is shown as waiting instead
                return False
        is_open = self._hours[composite][1]
        return is_open(since) and is_open(now)
