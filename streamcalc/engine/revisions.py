"""What has been published of a composite's fixings, so that a change takes the next revision."""

from collections.abc import Sequence

import msgspec
from msgspec import Struct

from streamcalc.messages import Fixing, Output


class Published(Struct, array_like=True):
    """The latest revisions of one slot's fixings."""

    by: int  # the slot that published them: Friday's close publishes the weekend's
    rows: bytes  # without the fields' names, at a third of the size; so Fixing only gains fields at its end
    withdrawn: bool = False

    def fixings(self, index: str | None = None) -> list[Fixing]:
        rows = [row for row in msgspec.msgpack.decode(self.rows) if index in (None, row[0])]
        return msgspec.convert(
            [dict(zip(Fixing.__struct_fields__, row, strict=False)) for row in rows], list[Fixing]
        )


def publish(previous: Published | None, by: int, fixings: Sequence[Fixing], out: list[Output]) -> Published:
    """Numbers the fixings, and puts out those that differ from the previous revisions."""
    before = {old.index: old for old in previous.fixings()} if previous else {}
    for fixing in fixings:
        old = before.get(fixing.index)
        fixing.revision = old.revision if old else 0
        if fixing != old or (previous and previous.withdrawn):
            fixing.revision += old is not None
            out.append(fixing)
    return Published(by, msgspec.msgpack.encode(list(map(msgspec.structs.astuple, fixings))))
