"""Tick files and recordings."""

import csv
import gzip
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec

from streamcalc.events import Event, Ticks
from streamcalc.messages import Tick


class Opening(msgspec.Struct, frozen=True, tag_field="type", tag="opening"):
    """The first line of a recording: the engine's state before its first event."""

    snapshot: bytes
    version: int = 1


def read_recording(
    paths: Sequence[Path],
    zone: ZoneInfo,
    warn: Callable[[str], None],
    progress: Callable[[float], None] | None = None,
) -> Iterator[Event | Opening]:
    for path in paths:
        with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
            if ".csv" in path.suffixes:
                rows = [{name: text for name, text in row.items() if text} for row in csv.DictReader(file)]
                yield Ticks(msgspec.convert(rows, list[Tick], strict=False))
                continue
            for line in file:
                if "type" in msgspec.json.decode(line):
                    yield msgspec.json.decode(line, type=Event | Opening)
                else:
                    yield Ticks([msgspec.json.decode(line, type=Tick)])


def recording_lines(item: Event | Opening) -> bytes:
    return msgspec.json.Encoder().encode_lines(item.ticks if isinstance(item, Ticks) else [item])
