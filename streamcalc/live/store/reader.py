"""Reads the journal from any day on, whether Redis or the archive has it. Writes nothing."""

import datetime as dt
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from streamcalc.errors import InputError
from streamcalc.live.ports import Position, Store
from streamcalc.live.store.archive import Archive
from streamcalc.live.store.entries import DamagedError, Entry, unseal
from streamcalc.live.store.state import ServiceState


class JournalReader:
    """The journal up to entry `end`, for `export`, `verify` and `restate`."""

    def __init__(self, store: Store, end: int, archive: Archive | None) -> None:
        self._store, self._end, self._archive = store, end, archive

    @classmethod
    async def open(cls, store: Store, archive: Path | None = None) -> Self:
        """As far as the journal goes now."""
        head = await store.head()
        folder = archive or head.archive
        return cls(store, head.position.number, Archive(Path(folder)) if folder else None)

    async def before(self, day: dt.date, number: int | None = None) -> ServiceState:
        """The newest sound snapshot from before that day and that entry; failing that, the beginning."""
        stored = await self._store.snapshots()
        for one in sorted({*stored, *(self._archive.snapshots() if self._archive else ())}, reverse=True):
            if one.day < day and one.number < (number or self._end + 1):
                with suppress(DamagedError):
                    if self._archive and one not in stored:
                        return ServiceState.restore(self._archive.snapshot(one))
                    return ServiceState.restore(await self._store.snapshot(one))
        state = ServiceState()
        state.apply(*await anext(self.entries(state.position)))
        return state

    async def entries(self, position: Position) -> AsyncIterator[tuple[Position, Entry]]:
        while (number := position.number) < self._end:
            page = await self._store.entries(number)
            if page and page[0][0] == f"{number + 1}-0":
                run = iter([sealed for _, sealed in page])
            else:
                run = self._archive.entries(number) if self._archive else iter(())
            for sealed in run:
                position, entry = unseal(sealed, position)
                yield position, entry
            if position.number == number:
                archive = f", nor in {self._archive.folder} (see --archive)" if self._archive else ""
                raise InputError(f"journal entry {number + 1} is not in Redis{archive}")

    async def latest(self) -> ServiceState:
        state = await self.before(dt.date.max)
        async for position, entry in self.entries(state.position):
            state.apply(position, entry)
        return state
