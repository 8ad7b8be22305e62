"""Which composites have heard nothing for too long. With no ticks, the engine cannot say so itself."""

import datetime as dt
from collections.abc import Callable

from streamcalc.engine import Engine
from streamcalc.errors import InputError


class Staleness:
    """Judges an index's silence against its market's opening hours."""

    def __init__(self) -> None:
        # Opening hours come with a valuation, which is costly, so one is kept for each composite's day.
        self._hours: dict[str, tuple[object, Callable[[dt.datetime], bool]]] = {}

    def is_stale(self, engine: Engine, index: str, moved: dt.datetime, now: dt.datetime) -> bool:
        """Whether its market has been open for `fresh_minutes` since its level last had news."""
        calculator, day = engine.calculator(index), engine.day(index)
        now = now.astimezone(calculator.zone)
        since = now - dt.timedelta(minutes=engine.market.settings.fresh_minutes)
        if moved >= since or now.date() != day or now.time() >= calculator.timetable(day)[-1].time:
            return False
        version = (calculator, day)
        kept_version, is_open = self._hours.get(calculator.code, (None, None))
        if is_open is None or kept_version != version:
            try:
                is_open = engine.valuation(index).is_open
            except InputError:  # it is shown as waiting instead
                return False
            self._hours[calculator.code] = version, is_open
        return is_open(since) and is_open(now)
