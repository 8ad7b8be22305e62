"""The stored form of the engine's state.

A snapshot is `SCSNAP`, one byte for the format's version, then zlib (which has its own checksum)
over msgpack. A change to these structs or to a methodology's state must keep old snapshots
readable: add fields with defaults, or raise the version and migrate.
"""

import zlib
from collections.abc import Iterator
from datetime import datetime

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.engine.composite import Composite
from streamcalc.engine.fixings.checkpoints import StoredHistory
from streamcalc.engine.fixings.revisions import NO_FLOOR, Floor
from streamcalc.engine.pieces import pieces
from streamcalc.engine.quotes.sequences import Source
from streamcalc.engine.quotes.sides import Sides
from streamcalc.engine.reference.books import sent_from_lists
from streamcalc.engine.reference.overlay import Sent
from streamcalc.errors import InputError
from streamcalc.market import Market
from streamcalc.messages import CurvePoint, Rate, Tick

MAGIC, VERSION = b"SCSNAP", 2
STEP_BYTES = 1 << 13


class StoredTicks(Struct):
    """A composite's ticks since its last fixing."""

    accepted: list[Tick]
    held: list[Tick]
    waiting: list[Tick]
    pending: list[Tick] = []
    group: list[Tick] = []  # the open one; `accepted`, `held` and `pending` are as before it
    sides: dict[str, dict[str, Sides]] = {}


class StoredComposite(Struct):
    """A `Composite` in a snapshot."""

    history: StoredHistory
    ticks: bytes  # StoredTicks in JSON, which keeps the stamps' own offsets
    passed: datetime | None
    now: float
    seq: int
    hourly: dict[str, float | None]
    unvalued: str | None
    coverage_due: float = float("-inf")
    belief: bytes | None = None  # None with estimates off, and in version 1
    banded: float = float("-inf")


class Snapshot(Struct):
    """The whole engine. With only the first four fields, one that has seen no event."""

    market: Market
    levels: bool
    announce: bool
    remember_days: int | None
    marks: Sent = msgspec.field(default_factory=Sent)
    rates: list[Rate] = []
    curves: list[CurvePoint] = []
    wall_clock: bool = False
    now: float = float("-inf")
    sources: dict[str, Source] = {}
    composites: dict[str, StoredComposite] = {}
    floor: Floor = NO_FLOOR
    replaced_rates: list[Rate] = []
    replaced_curves: list[CurvePoint] = []
    seq_floor: int = 0  # under every composite's `seq`: a lost journal may have used the lower numbers
    sent: dict[str, Sent] = {}  # by table; earlier releases wrote `marks` and the four lists instead


def encode(snapshot: Snapshot) -> bytes:
    return MAGIC + bytes([VERSION]) + zlib.compress(msgspec.msgpack.encode(snapshot), 1)


def encode_gradually(snapshot: Snapshot) -> Iterator[bytes]:
    """Joined, the same snapshot. Each step takes well under a millisecond, however long the history."""
    yield MAGIC + bytes([VERSION])
    packer, pending = zlib.compressobj(1), bytearray()
    for piece in pieces(snapshot):
        pending += piece
        while len(pending) >= STEP_BYTES:
            yield packer.compress(pending[:STEP_BYTES])
            del pending[:STEP_BYTES]
    yield packer.compress(pending) + packer.flush()


def decode(data: bytes) -> Snapshot:
    if not data.startswith(MAGIC) or len(data) <= len(MAGIC):
        raise InputError("the snapshot is damaged: it does not start as one")
    if (version := data[len(MAGIC)]) not in (1, VERSION):
        raise InputError(f"the snapshot has format version {version}, and this release reads up to {VERSION}")
    try:
        state = msgspec.msgpack.decode(zlib.decompress(data[len(MAGIC) + 1 :]), type=Snapshot)
    except (zlib.error, msgspec.DecodeError) as error:
        raise InputError(f"the snapshot is damaged: {error}") from None
    return state if state.sent else _from_earlier_release(state)


def _from_earlier_release(state: Snapshot) -> Snapshot:
    sent = {
        "marks": Sent(state.marks.current, state.marks.replaced, sorted(state.marks.current)),
        "rates": sent_from_lists(state.rates, state.replaced_rates),
        "curves": sent_from_lists(state.curves, state.replaced_curves),
    }
    return replace(state, sent=sent, marks=Sent(), rates=[], curves=[], replaced_rates=[], replaced_curves=[])


def store(composite: Composite) -> StoredComposite:
    book, estimates = composite.book, composite.estimates
    pages = [entry.page() for entry in book.entries.values()]
    ticks = StoredTicks(
        [page.tick for page in pages if page.tick],
        [page.held for page in pages if page.held],
        composite.waiting,
        [page.pending for page in pages if page.pending],
        [tick for entry in book.entries.values() for tick in book.in_order(entry)],
        {code: entry.sides for code, entry in book.entries.items() if entry.sides},
    )
    return StoredComposite(
        composite.history.store(),
        msgspec.json.encode(ticks),
        composite.passed,
        composite.now,
        composite.seq,
        composite.hourly.copy(),
        composite.unvalued,
        composite.coverage_due,
        None if estimates is None else estimates.store(),
        composite.banded,
    )


def load(composite: Composite, stored: StoredComposite) -> None:
    composite.history.load(stored.history)
    ticks = msgspec.json.decode(stored.ticks, type=StoredTicks)
    entries = composite.book.entries

    def known(some: list[Tick]) -> list[Tick]:
        """New reference data may have dropped a code, and its ticks go with it."""
        return [tick for tick in some if tick.code in entries]

    for tick in known(ticks.accepted):
        entries[tick.code].tick = tick
    for tick in known(ticks.held):
        composite.book.hold(entries[tick.code], tick)
    for tick in known(ticks.pending):
        entries[tick.code].pending = tick
    for code in ticks.sides.keys() & entries.keys():
        entries[code].sides = ticks.sides[code]
    composite.waiting = known(ticks.waiting)
    composite.now, composite.seq, composite.banded = stored.now, stored.seq, stored.banded
    composite.hourly, composite.unvalued = stored.hourly, stored.unvalued
    composite.coverage_due = stored.coverage_due
    composite.start_from_fixing()
    composite.reschedule(stored.passed)
    if composite.estimates is not None and stored.belief is not None:
        composite.estimates.last = stored.belief
    elif composite.estimates is not None:
        composite.estimates.catch_up(known(ticks.accepted))
    if group := known(ticks.group):
        composite.reopen(group)
