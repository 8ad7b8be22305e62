"""The market folder of a running service: read again whenever its files change."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import structlog

from streamcalc.files.market.folder import read_folder
from streamcalc.files.tables.problems import Problems
from streamcalc.live.service.folder_market import FolderMarket, explained, part_of
from streamcalc.market import Market

log = structlog.get_logger()

POLL_SECONDS = 0.5
SLOW_SECONDS = 120.0  # a reading that takes longer is reported
DISPUTE_SECONDS = 5.0  # between looks at whether a message has settled a dispute


class _Reading(NamedTuple):
    """The folder with the screen's verdicts. A stored journal must open in spite of a refusal."""

    market: Market
    refusals: list[str]
    doubts: list[str]
    remarks: list[str]


class Folder:
    """Watches the files, and keeps `folder_market` up to date with them."""

    def __init__(self, path: Path, only: Sequence[str] = (), jump_limit_bp: float | None = None) -> None:
        self.asked = asyncio.Event()  # set to have it read now
        self._path, self._only, self._jump_limit_bp = path, only, jump_limit_bp
        self._read = self._signature()
        reading = self._reading()
        self.folder_market = FolderMarket(reading.market)
        self._take(reading)

    async def watch(self) -> None:
        seen, looked = self._read, time.monotonic()
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.asked.wait(), POLL_SECONDS)
            before, seen = seen, await asyncio.to_thread(self._signature)
            if self.asked.is_set() or seen == before != self._read:  # not while a file is being written
                self.asked.clear()
                self._read = seen
                await self._read_again()
            elif self.folder_market.disputed and time.monotonic() - looked > DISPUTE_SECONDS:
                self.folder_market.fresh, looked = True, time.monotonic()

    async def _read_again(self) -> None:
        reading = asyncio.ensure_future(asyncio.to_thread(self._reading))
        await asyncio.wait([reading], timeout=SLOW_SECONDS)
        if not reading.done():
            self._fail(f"reading {self._path} has taken over {SLOW_SECONDS:g} seconds; is its disk there?")
        try:
            self._take(await reading)
        except Exception as error:  # whatever a file does to a reader, the next one must still be read
            self._fail(explained(error))

    def _take(self, reading: _Reading) -> None:
        wanted, (market, refusals, doubts, remarks) = self.folder_market, reading
        if refusals:
            self._fail(
                refusals[0]
                + (f" (`streamcalc check` lists {len(refusals) - 1} more)" if refusals[1:] else "")
            )
        else:
            wanted.market, wanted.doubts, wanted.remarks = market, doubts, remarks
            wanted.fault, wanted.fresh = None, True

    def _fail(self, fault: str) -> None:
        self.folder_market.fault, self.folder_market.fresh = fault, True

    def _reading(self) -> _Reading:
        refusals: list[str] = []
        doubts: list[str] = []
        remarks: list[str] = []
        problems = Problems(remarks.append, refused=refusals, doubt=doubts.append)
        try:
            market = part_of(read_folder(self._path, problems), self._only)
        finally:  # a column that was ignored may explain an error
            for text in *remarks, *doubts:
                log.warning("market", message=text)
        if self._jump_limit_bp is not None:
            settings = msgspec.structs.replace(market.settings, jump_limit_bp=self._jump_limit_bp)
            market = msgspec.structs.replace(market, settings=settings)
        return _Reading(market, refusals, doubts, remarks)

    def _signature(self) -> dict[Path, tuple[int, int, int]]:
        paths: list[Path] = []
        with suppress(OSError):
            paths += self._path.iterdir()
            for folder in [path for path in paths if path.name.lower() == "marks" and path.is_dir()]:
                paths += folder.rglob("*")
        files = {}
        for path in paths:
            with suppress(OSError):  # it has just gone
                if path.suffix != ".log" and path.is_file():  # or our own log could set off a reading
                    stat = path.stat()
                    files[path] = stat.st_mtime_ns, stat.st_size, stat.st_ino
        return files
