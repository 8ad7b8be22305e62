"""The event stream. Clients share one frame, and nothing is queued for a client that is slow.

A client is sent its next frame only once its socket has taken the last, so it skips what it missed.
"""

import asyncio
import datetime as dt
import time
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct

from streamcalc.live.view import ServiceView
from streamcalc.messages import Alert, Fixing
from streamcalc.web.board import Board
from streamcalc.web.history import History
from streamcalc.web.ration import Ration

FRAME_SECONDS = 0.5
HEARTBEAT_SECONDS = 1.5


class Service(Struct):
    now: dt.datetime | None
    zone: str
    clock: str
    ready: bool
    leader: bool
    problems: list[str]


class Frame(NamedTuple):
    """Already in JSON, so that a further client costs only the copying."""

    service: Raw
    indices: Raw
    latest: dict[str, bytes]

    def snapshot(self) -> bytes:
        return _encode(
            {"service": self.service, "indices": self.indices, "latest": _raw(self.latest.values())}
        )

    def update(self, sent: "Frame") -> bytes:
        changed = (row for index, row in self.latest.items() if row != sent.latest[index])
        return _encode({"service": self.service, "latest": _raw(changed)})


class Stream:
    def __init__(self, view: ServiceView, history: History) -> None:
        self._view = view
        self._history = history
        self._ration = Ration()  # its own, so that levels never wait behind a costly query

    async def frame(self) -> Frame:
        return await self._ration.get("frame", self._read, seconds=FRAME_SECONDS * 0.8)

    async def events(self) -> AsyncIterator[bytes]:
        sent: Frame | None = None
        count, sent_at = self._history.notice_count, 0.0
        while True:
            frame = await self.frame()
            events = [
                _event("alert" if isinstance(notice, Alert) else "fixing", _encode(self._published(notice)))
                for notice in self._history.notices_after(count)
            ]
            count = self._history.notice_count
            if sent is None or frame.indices != sent.indices:
                events.append(_event("snapshot", frame.snapshot()))
            elif frame != sent or time.monotonic() - sent_at >= HEARTBEAT_SECONDS:
                events.append(_event("update", frame.update(sent)))
            if events:
                sent, sent_at = frame, time.monotonic()
                yield b"".join(events)
            await asyncio.sleep(FRAME_SECONDS)

    def _published(self, notice: Fixing | Alert) -> Fixing | Alert:
        return notice if self._view.full_precision else self._view.engine.rounded(notice)

    def _read(self) -> Frame:
        engine, health = self._view.engine, self._view.health()
        now = dt.datetime.now(dt.UTC) if health.clock == "wall" else engine.now
        now = now and now.astimezone(engine.zone)
        service = Service(now, engine.zone.key, health.clock, health.ready, health.leader, health.problems)
        rows = Board(engine, self._history, self._view.full_precision).latest()
        indices = list(engine.indices.values())
        return Frame(Raw(_encode(service)), Raw(_encode(indices)), {row.index: _encode(row) for row in rows})


_encode = msgspec.json.Encoder().encode


def _raw(rows: Iterable[bytes]) -> list[Raw]:
    return [Raw(row) for row in rows]


def _event(name: str, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), data)
