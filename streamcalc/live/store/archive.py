"""A journal's old days as files in a folder.

`<first entry>.journal.gz` has stored entries, each after its length, and `<entry>_<day>.snapshot` a snapshot.
"""

import asyncio
import datetime as dt
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

import structlog

from streamcalc.live.ports import SnapshotId, Store
from streamcalc.live.store.durable import write_durably
from streamcalc.live.store.entries import DamagedError

log = structlog.get_logger()

SEGMENT_BYTES = 1 << 21


class Archive:
    """One journal's old days as files. They are on disk before they are trimmed from Redis."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._taken = 0

    async def take(self, store: Store, before: dt.date) -> None:
        """Move everything up to the last snapshot before that day. Safe to repeat after a crash."""
        snapshots = await store.snapshots()
        old = [one for one in snapshots[:-1] if one.day < before]  # recovery may need the last but one
        if not old or (through := old[-1].number) == self._taken:
            return
        if not (page := await store.entries(0)) or _number(page[0]) > through:
            self._taken = through
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        for snapshot_id in old:
            await asyncio.to_thread(
                write_durably, self.folder / self._name(snapshot_id), await store.snapshot(snapshot_id)
            )
        first, segment = _number(page[0]), bytearray()
        while page := [row for row in page if _number(row) <= through]:
            segment += b"".join(len(sealed).to_bytes(4) + sealed for _, sealed in page)
            last = _number(page[-1])
            page = await store.entries(last)
            if len(segment) > SEGMENT_BYTES or not page or not last + 1 == _number(page[0]) <= through:
                packed = await asyncio.to_thread(gzip.compress, segment, 1)
                await asyncio.to_thread(write_durably, self.folder / f"{first:012}.journal.gz", packed)
                first, segment = _number(page[0]) if page else 0, bytearray()
        await store.trim(through, old[:-1], str(self.folder.resolve()))
        log.info("archived", through=old[-1].day, folder=str(self.folder))

    def snapshots(self) -> list[SnapshotId]:
        names = [path.stem.split("_") for path in self.folder.glob("[0-9]*_????-??-??.snapshot")]
        return sorted(SnapshotId(int(number), dt.date.fromisoformat(day)) for number, day in names)

    def snapshot(self, snapshot_id: SnapshotId) -> bytes:
        return (self.folder / self._name(snapshot_id)).read_bytes()

    def entries(self, after: int) -> Iterator[bytes]:
        """From the one after `after`, to the end of its file."""
        files = {int(path.name.partition(".")[0]): path for path in self.folder.glob("[0-9]*.journal.gz")}
        first = max((number for number in files if number <= after + 1), default=None)
        if first is None:
            return
        try:
            with gzip.open(files[first]) as file:
                number = first
                while length := file.read(4):
                    sealed = file.read(int.from_bytes(length))
                    if number > after:
                        yield sealed
                    number += 1
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise DamagedError(f"{files[first]} is damaged: {error}") from None

    def _name(self, snapshot_id: SnapshotId) -> str:
        return f"{snapshot_id.number:012}_{snapshot_id.day}.snapshot"


def _number(row: tuple[str, bytes]) -> int:
    return int(row[0].partition("-")[0])
