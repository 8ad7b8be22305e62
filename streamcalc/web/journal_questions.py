"""The questions that the journal's process is asked. Each writes its answer to a file."""

import datetime as dt
import pickle
from collections.abc import Callable
from typing import IO
from zoneinfo import ZoneInfo

import msgspec

from streamcalc.engine import Engine
from streamcalc.errors import MissingDataError
from streamcalc.files.ticks.recording import Opening
from streamcalc.live.store import published
from streamcalc.live.store.export import export_day
from streamcalc.live.store.reader import JournalReader
from streamcalc.messages import Level
from streamcalc.pricing.dates import DAY
from streamcalc.web.intraday import IntradayHistory
from streamcalc.web.overview import Overview
from streamcalc.web.tables import columns_of, csv_lines


def midnight(day: dt.date, zone: ZoneInfo) -> dt.datetime:
    return dt.datetime.combine(day, dt.time(), zone)


async def levels(index: str, start: dt.datetime, form: str, reader: JournalReader, out: IO[bytes]) -> None:
    """Every level of the day that begins at `start`."""
    columns, separator = columns_of(Level), b""
    head = msgspec.json.encode({"index": index, "date": start.date(), "levels": []})
    out.write(csv_lines(columns, []) if form == "csv" else head.removesuffix(b"]}"))
    async for level in published.levels_between(reader, index, start, start + DAY):
        if form == "csv":
            out.write(csv_lines(columns, [level], header=False))
        else:
            out.write(separator + msgspec.json.encode(level))
            separator = b","
    out.write(b"" if form == "csv" else b"]}")


async def level_at(index: str, at: dt.datetime, reader: JournalReader, out: IO[bytes]) -> None:
    start = at.replace(hour=0, minute=0, second=0, microsecond=0)
    level = await published.level_at(reader, index, start, at)
    if level is None:
        raise MissingDataError(f"no level of {index} had been published on {at:%Y-%m-%d} by {at:%H:%M:%S}")
    out.write(msgspec.json.encode(level))


async def history(now: dt.datetime, reader: JournalReader, out: IO[bytes]) -> None:
    """The charts and alerts since the last weekday began, as a pickled `IntradayHistory`."""
    back = {0: 3, 6: 2}.get(now.weekday(), 1)
    start, replayed = now.replace(hour=0, minute=0, second=0, microsecond=0), IntradayHistory()
    async for outputs in published.outputs_between(reader, start - back * DAY, start + 2 * DAY):
        replayed.add(outputs)
    pickle.dump(replayed, out)


async def at_end_of(
    day: dt.date, exact: bool, read: Callable[[Overview], bytes], reader: JournalReader, out: IO[bytes]
) -> None:
    """What the page would have shown as that day ended."""
    replayed = IntradayHistory()
    async for item in export_day(reader, day):
        if isinstance(item, Opening):
            engine = Engine.restore(item.snapshot)
        else:
            replayed.add(engine.apply(item))
    out.write(read(Overview(engine, replayed, exact)))
