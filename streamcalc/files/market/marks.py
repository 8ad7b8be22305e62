"""The marks table, packed day by day as it is read, so that decades take little memory."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, repeat
from operator import attrgetter, itemgetter

import msgspec

from streamcalc.files.market.codes import Codes
from streamcalc.files.tables.duplicates import distinct
from streamcalc.files.tables.spelling import AmbiguousError
from streamcalc.files.tables.table import Table, could_be_fraction
from streamcalc.market import pack_marks
from streamcalc.messages import Mark

_FIELDS = ("code", "fixing", "yield", "price", "spread", "ask", "bid_yield", "ask_yield", "confirmed")
_KEY = attrgetter("date", "fixing", "code")


def read_days(table: Table, codes: Codes) -> dict[dt.date, bytes]:
    encoder, decoder = msgspec.json.Encoder(), msgspec.json.Decoder()
    waiting: dict[dt.date, bytearray] = defaultdict(bytearray)  # rows may come in any order
    for lines, values in table.batches():
        used = _FIELDS[: max(n for n, name in enumerate(_FIELDS, 1) if values.get(name) or n == 1)]
        columns = [values.get(name) or repeat(table.schema.column(name).default) for name in used]
        rows = zip(values["date"], zip(lines, *columns, strict=False), strict=True)
        for day, some in groupby(rows, itemgetter(0)):
            waiting[day] += encoder.encode_lines([row for _, row in some])

    days = {}
    latest: dict[str, tuple[int, float]] = {}
    for day in sorted(waiting):
        marks = [(line, Mark(day, *row)) for line, *row in decoder.decode_lines(waiting.pop(day))]
        marks = list(_usable(table, marks, codes))
        if table.options.yields is None:
            _check_steps(table, marks, latest)
        kept = [mark for _, mark in marks]
        if len(set(map(_KEY, kept))) < len(kept):
            kept = distinct(table, marks, _KEY)
        if kept:
            days[day] = pack_marks(kept)
    return days


def _usable(table: Table, marks: list[tuple[int, Mark]], codes: Codes) -> Iterator[tuple[int, Mark]]:
    is_bond = {code: codes.bond(code) for code in {mark.code for _, mark in marks if mark.price is None}}
    for line, mark in marks:
        if mark.price is not None:
            yield line, mark
        elif (mark.yield_, mark.spread, mark.bid_yield, mark.ask_yield) == (None,) * 4:
            table.skipped.add("with no yield, price or spread", f"line {line}")
        elif is_bond[mark.code]:
            yield line, mark
        elif mark.code.upper() in codes.futures:
            table.error(line, f"{mark.code} is a future, so its mark needs a price")
        else:
            table.skipped.add("for exchange rates, with no price", repr(mark.code))


def _check_steps(table: Table, marks: list[tuple[int, Mark]], latest: dict[str, tuple[int, float]]) -> None:
    """Marks are never held, so a row pasted in as a fraction would go straight into a fixing."""
    for line, mark in marks:
        if mark.yield_ is None:
            continue
        now = line, mark.yield_
        before = latest.get(mark.code, now)
        latest[mark.code] = now
        if abs(before[1] - now[1]) > 2:
            small, large = sorted((before, now), key=itemgetter(1))
            if could_be_fraction(small[1]) and 0.8 < small[1] * 100 / (large[1] or 1e-9) < 1.25:
                beside = f"{large[1]:g} on line {large[0]}"
                cause = f"{mark.code}'s yield {small[1]:g} looks like a fraction, beside {beside}"
                if small is now:
                    latest[mark.code] = before
                table.error(
                    small[0], AmbiguousError(cause, 'yields = "percent", if it really is that small,')
                )
