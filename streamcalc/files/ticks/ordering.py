"""Putting ticks in time order, stably and in bounded memory.

An event with no time of its own stays behind the line that it follows.
"""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter

from streamcalc.events import Clock, Event, Ticks, Timer
from streamcalc.messages import Tick

RUN = 50_000  # ticks sorted in memory at once
_PAGE = 200  # of each run, in memory during the merge
_CHUNK = 2000
_TIME = itemgetter(0)
_Timed = tuple[float, Tick | Event]


def ascending(batches: Iterable[list[dt.datetime]]) -> bool:
    last = None
    for stamps in filter(None, batches):
        if (last and stamps[0] < last) or sorted(stamps) != stamps:
            return False
        last = stamps[-1]
    return True


def merged(streams: Iterable[Iterable[Event]]) -> Iterator[Event]:
    """Each stream is in order. At equal stamps, the earlier stream goes first."""
    return _events(heapq.merge(*map(_timed, streams), key=_TIME))


def in_time_order(events: Iterable[Event]) -> Iterator[Event]:
    """Sorted runs wait in a temporary file, and are merged."""
    import pickle  # these two are slow to import, and a file in order needs neither
    import tempfile

    def stored(position: int, end: int) -> Iterator[_Timed]:
        while position < end:
            file.seek(position)
            page = pickle.load(file)
            position = file.tell()
            yield from page

    items = _timed(events)
    with tempfile.TemporaryFile(prefix="streamcalc-") as file:
        runs: list[Iterable[_Timed]] = []
        while len(run := sorted(islice(items, RUN), key=_TIME)) == RUN:
            start = file.tell()
            for first in range(0, RUN, _PAGE):
                pickle.dump(run[first : first + _PAGE], file)
            runs.append(stored(start, file.tell()))
            run.clear()
        yield from _events(heapq.merge(*runs, run, key=_TIME))


def _timed(events: Iterable[Event]) -> Iterator[_Timed]:
    time = float("-inf")
    for event in events:
        if isinstance(event, Ticks):
            for tick in event.ticks:
                time = tick.ts.timestamp()
                yield time, tick
        else:
            time = event.ts.timestamp() if isinstance(event, Clock | Timer) else time
            yield time, event


def _events(items: Iterable[_Timed]) -> Iterator[Event]:
    for kind, some in groupby(map(itemgetter(1), items), type):
        if kind is Tick:
            while ticks := list(islice(some, _CHUNK)):
                yield Ticks(ticks)
        else:
            yield from some
