"""What the service published between two instants, calculated again from its journal."""

import datetime as dt
from collections.abc import AsyncIterator, Callable

from streamcalc.live.store.reader import JournalReader
from streamcalc.messages import Level, Output


async def outputs_between(
    reader: JournalReader, start: dt.datetime, end: dt.datetime
) -> AsyncIterator[list[Output]]:
    """Entry by entry, from the one that reaches `start` to the one that passes `end`, at full precision."""
    async for outputs, _ in _entries(reader, start, end):
        yield outputs


async def levels_between(
    reader: JournalReader, index: str, start: dt.datetime, end: dt.datetime
) -> AsyncIterator[Level]:
    """Those stamped from `start` and before `end`, in the order and with the rounding that they went out."""
    async for outputs, as_published in _entries(reader, start, end):
        for level in outputs:
            if isinstance(level, Level) and level.index == index and level.ts and start <= level.ts < end:
                yield as_published(level)


async def level_at(reader: JournalReader, index: str, start: dt.datetime, at: dt.datetime) -> Level | None:
    """The last since `start` that went out before any stamped later: a tick that came late was not known."""
    latest = None
    async for level in levels_between(reader, index, start, start + dt.timedelta(days=1)):
        if level.ts and level.ts > at:
            break
        latest = level
    return latest


async def _entries(
    reader: JournalReader, start: dt.datetime, end: dt.datetime
) -> AsyncIterator[tuple[list[Output], Callable[[Level], Level]]]:
    state = await reader.before(start.date())
    async for position, entry in reader.entries(state.position):
        outputs = state.apply(position, entry)
        state.confirm(state.issued)  # nothing is sent from here, so the outbox would only grow
        if (now := state.engine.now) is not None and now >= start:
            yield outputs, (lambda level: level) if entry.full_precision else state.engine.rounded
            if now >= end:
                return
