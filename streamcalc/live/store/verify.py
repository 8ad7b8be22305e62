"""Calculates a day's fixings again from the journal, and compares them with the record of what was sent."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from streamcalc.live.ports import SentFixing
from streamcalc.live.store.reader import JournalReader
from streamcalc.messages import Fixing

LOOK_AHEAD = dt.timedelta(days=7)  # a holiday's fixing is published on the business day before it


class Finding(Struct):
    """One revision of a fixing, as published and as calculated again."""

    index: str
    date: dt.date
    kind: str
    revision: int
    status: str
    published: float | None  # the total return
    replayed: float | None
    result: Literal["same", "differs", "not published", "not in the journal"]


async def verify_day(reader: JournalReader, day: dt.date, records: Sequence[SentFixing]) -> list[Finding]:
    """Every revision is compared byte for byte."""
    numbers = [record.entry for record in records]
    state = await (reader.before(day, min(numbers)) if numbers else reader.before(day - LOOK_AHEAD))
    replayed: dict[str, bytes] = {}
    async for position, entry in reader.entries(state.position):
        state.outbox.clear()
        state.apply(position, entry)
        replayed |= {o.record.name: o.payload for o in state.outbox if o.record and o.record.date == day}
        if position.number >= max(numbers, default=0) and state.day > day:
            break
    published = {record.name: record.payload for record in records}
    return [_finding(day, name, published.get(name), replayed.get(name)) for name in published | replayed]


def _finding(day: dt.date, name: str, published: bytes | None, replayed: bytes | None) -> Finding:
    index, kind, revision = name.partition(" ")[2].rsplit(" ", 2)
    sent, again = _fixing(published), _fixing(replayed)
    either = sent or again
    was, now = (fixing.total_return if fixing else None for fixing in (sent, again))
    finding = Finding(index, day, kind, int(revision), either.status if either else "", was, now, "same")
    if published != replayed:
        finding.result = (
            "not published" if published is None else "differs" if replayed else "not in the journal"
        )
    return finding


def _fixing(payload: bytes | None) -> Fixing | None:
    try:
        return msgspec.json.decode(payload or b"", type=Fixing)
    except (msgspec.DecodeError, UnicodeError):
        return None
