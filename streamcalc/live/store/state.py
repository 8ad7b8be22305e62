"""The state that the journal adds up to. It does no I/O and reads no clock."""

import datetime as dt
import struct
import zlib
from collections import deque
from typing import NamedTuple, Self

import msgspec
from msgspec import Struct

from streamcalc.engine import Engine
from streamcalc.errors import InputError
from streamcalc.events import Reference
from streamcalc.live.ports import Position, SentFixing
from streamcalc.live.store.alert_limit import AlertLimiter
from streamcalc.live.store.entries import DamagedError, Entry
from streamcalc.market import Market
from streamcalc.messages import Alert, Fixing, Level, Output

VERSION = 1
RECEIPTS = 10_000  # more messages than a broker has in flight
_HEADER = struct.Struct(">BI")  # version, checksum


class Outgoing(NamedTuple):
    """A fixing or an alert, encoded once so that a repeat has the same content."""

    serial: int
    payload: bytes
    code: str = ""  # a fixing's index
    record: SentFixing | None = None


class _Snapshot(Struct, rename={"journal_id": "journal", "limiter": "flood"}):
    """A `ServiceState` as stored."""

    journal_id: str
    position: Position
    at: dt.datetime | None
    issued: int
    outbox: list[Outgoing]
    receipts: list[int]
    limiter: AlertLimiter
    engine: bytes


def new_engine(market: Market) -> Engine:
    return Engine(market, announce=True)


class ServiceState:
    """The engine, and the fixings and alerts still to be confirmed. Only `apply` adds to it."""

    def __init__(self) -> None:
        self.journal_id = ""  # tells this journal from any other
        self.position = Position()
        self.at: dt.datetime | None = None
        self.issued = 0
        self.outbox: deque[Outgoing] = deque()
        self.receipts: deque[int] = deque(maxlen=RECEIPTS)
        self.limiter = AlertLimiter()
        self.raised: list[str] = []  # the reasons of the last entry's alerts, summarised ones included
        self.engine: Engine  # from the first entry, which is the market

    @property
    def day(self) -> dt.date:
        now = self.engine.now
        return now.astimezone(self.engine.zone).date() if now else dt.date.min

    def apply(self, position: Position, entry: Entry) -> list[Output]:
        """What is to be published, at full precision."""
        events = entry.events
        if position.number == 1:
            assert isinstance(events[0], Reference)
            self.journal_id = f"{position.checksum:08x}"
            self.engine, events = new_engine(events[0].market), events[1:]
        self.position, self.at, self.raised = position, entry.at, []
        self.receipts.extend(entry.receipts)
        outputs: list[Output] = [*self.limiter.summaries(entry.at)] if self.limiter.windows else []
        for event in events:
            outputs += self.engine.apply(event)
        summarised = set()
        for output in [output for output in outputs if type(output) is not Level]:
            if isinstance(output, Fixing):
                payload = msgspec.json.encode(output if entry.full_precision else self.engine.rounded(output))
                name = f"{position.number} {output.index} {output.kind} {output.revision}"
                self._issue(payload, output.index, SentFixing(output.date, name, payload))
            elif isinstance(output, Alert):
                if output.count is None:
                    self.raised.append(output.reason)
                if output.count is not None or self.limiter.admits(output, entry.at):
                    self._issue(msgspec.json.encode(output))
                else:
                    summarised.add(id(output))
        return [output for output in outputs if id(output) not in summarised] if summarised else outputs

    @property
    def confirmed(self) -> int:
        return self.issued - len(self.outbox)

    def confirm(self, through: int) -> None:
        while self.outbox and self.outbox[0].serial <= through:
            self.outbox.popleft()

    def snapshot(self) -> bytes:
        fields = {name: getattr(self, name) for name in _Snapshot.__struct_fields__}
        fields.update(outbox=list(self.outbox), receipts=list(self.receipts), engine=self.engine.snapshot())
        body = msgspec.msgpack.encode(_Snapshot(**fields))
        return _HEADER.pack(VERSION, zlib.crc32(body)) + body

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        body = snapshot[_HEADER.size :]
        if snapshot[: _HEADER.size] != _HEADER.pack(VERSION, zlib.crc32(body)):
            raise DamagedError("its checksum or its format is wrong")
        self = cls()
        try:
            stored = msgspec.msgpack.decode(body, type=_Snapshot)
            self.engine = Engine.restore(stored.engine)
        except (msgspec.DecodeError, InputError) as error:
            raise DamagedError(str(error)) from None
        self.journal_id, self.position, self.at = stored.journal_id, stored.position, stored.at
        self.issued, self.limiter = stored.issued, stored.limiter
        self.outbox.extend(stored.outbox)
        self.receipts.extend(stored.receipts)
        return self

    def _issue(self, payload: bytes, index: str = "", record: SentFixing | None = None) -> None:
        self.issued += 1
        self.outbox.append(Outgoing(self.issued, payload, index, record))
