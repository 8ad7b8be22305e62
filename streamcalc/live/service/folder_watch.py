"""The market folder of a running service: read when it changes, and journalled only if that is safe."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import structlog

from streamcalc.engine import Engine, queries
from streamcalc.engine.changes import Difference, differences
from streamcalc.errors import InputError
from streamcalc.events import Event, Notice, Reference
from streamcalc.files.market.folder import read_market
from streamcalc.market import Market
from streamcalc.messages import Alert

log = structlog.get_logger()

POLL_SECONDS = 0.5


def part_of(market: Market, only: Sequence[str]) -> Market:
    """The market with only these composites; with all, if none is named."""
    if unknown := [code for code in only if code not in market.indices]:
        known = ", ".join(market.indices)
        raise InputError(f"--only names {', '.join(unknown)}, but market.toml has {known}")
    indices = {code: table for code, table in market.indices.items() if not only or code in only}
    return msgspec.structs.replace(market, indices=indices)


class FolderMarket:
    """The market that the operator wants, and why the service does not run on it, if it does not."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.fault: str | None = None  # in the files, which then leave `market` as it was
        self.fresh = True  # not yet reviewed
        self.problem: str | None = None

    def opening(self) -> Market:
        """The market for a new journal, which has no stored one to fall back on."""
        if self.fault:
            raise InputError(self.fault)
        return self.market

    def review(self, engine: Engine) -> list[Event]:
        """What to journal: the new market, or an alert the first time that it has to be refused."""
        self.fresh = False
        reported, self.problem = self.problem, None
        try:
            if self.fault:
                raise InputError(self.fault)
            if self.market == engine.market:
                return []
            changed = queries.preview(engine, Reference(self.market))
        except InputError as error:
            self.problem = f"the market folder is not loaded: {error}"
            return [] if self.problem == reported else [Notice(Alert("market_invalid", self.problem))]
        found = list(differences(engine.market, self.market))
        tables = ", ".join(difference.table for difference in found)
        if changed and not self._only_adds_marks(engine, found):
            first = min(before.date for before, _ in changed)
            self.problem = (
                f"the market folder no longer matches the stored state: its {tables} would change "
                f"{len(changed)} published fixings, from {first}. The stored market stays in use until "
                "the folder is put back or `streamcalc restate` confirms it"
            )
            return [] if self.problem == reported else [Notice(Alert("market_mismatch", self.problem))]
        return [
            Reference(self.market),
            Notice(Alert("market_loaded", f"loaded new {tables} from the folder")),
        ]

    def _only_adds_marks(self, engine: Engine, found: list[Difference]) -> bool:
        """Whether marks that were lacking, and nothing else, are what changes published fixings."""
        if not any(difference.table == "marks" and difference.added_only for difference in found):
            return False
        rest = msgspec.structs.replace(self.market, marks=engine.market.marks)
        return len(found) == 1 or not queries.preview(engine, Reference(rest))


class Folder:
    """Watches the files, and keeps `folder_market` up to date with them."""

    def __init__(self, path: Path, only: Sequence[str] = (), jump_limit_bp: float | None = None) -> None:
        self.asked = asyncio.Event()  # set to have it read now
        self._path, self._only, self._jump_limit_bp = path, only, jump_limit_bp
        self._read = self._signature()
        self.folder_market = FolderMarket(self._market())

    async def watch(self) -> None:
        seen = self._read
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.asked.wait(), POLL_SECONDS)
            before, seen = seen, self._signature()
            if self.asked.is_set() or seen == before != self._read:  # not while a file is being written
                self.asked.clear()
                self._read = seen
                try:
                    self.folder_market.market = await asyncio.to_thread(self._market)
                    self.folder_market.fault = None
                except (InputError, OSError) as error:
                    self.folder_market.fault = str(error)
                self.folder_market.fresh = True

    def _market(self) -> Market:
        whole = read_market(self._path, lambda text: log.warning("market", message=text))
        market = part_of(whole, self._only)
        if self._jump_limit_bp is None:
            return market
        settings = msgspec.structs.replace(market.settings, jump_limit_bp=self._jump_limit_bp)
        return msgspec.structs.replace(market, settings=settings)

    def _signature(self) -> dict[str, tuple[int, int, int]]:
        files = {}
        with suppress(OSError):
            for path in self._path.iterdir():
                if path.suffix != ".log" and path.is_file():  # or our own log could set off a reading
                    stat = path.stat()
                    files[path.name] = stat.st_mtime_ns, stat.st_size, stat.st_ino
        return files
