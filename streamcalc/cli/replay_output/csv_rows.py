"""Levels as lines of CSV, by way of the JSON encoder, which spells numbers ten times as fast as `repr`."""

from typing import Final

import msgspec

from streamcalc.messages import Fixing, Level

_ENCODE: Final = msgspec.json.Encoder().encode_lines


def plain_run(messages: list[Level | Fixing], start: int, indices: set[str], caveats: bool) -> list[Level]:
    """From `start`, the levels of those indices, as far as a message that needs more care."""
    levels: list[Level] = []
    for position in range(start, len(messages)):
        level = messages[position]
        if not isinstance(level, Level) or level.index not in indices or level.problem is not None:
            break
        if not caveats and level.estimated is not None:
            break
        levels.append(level)
    return levels


def lines(levels: list[Level], caveats: bool) -> str:
    """No cell may need quoting, so that a JSON array less its brackets and quotes is a row."""
    rows = []
    for level in levels:
        row: list[object] = [
            "level",
            level.index,
            "",  # date
            "",  # kind
            "",  # revision
            level.ts or "",
            "" if level.seq is None else level.seq,
            level.status or "",
            _figure(level.total_return),
            _figure(level.bond_portion),
            _figure(level.ex_coupon_portion),
            _figure(level.clean_price),
            _figure(level.all_in_price),
            _figure(level.coupon_yield),
            _figure(level.average_yield),
            "",  # equivalent_yield
            _figure(level.modified_duration),
            _figure(level.convexity),
            _figure(level.excess_return),
            _figure(level.fresh),
        ]
        if caveats:
            row += [_figure(level.estimated), "", ""]
        rows.append(row)
    return _ENCODE(rows).translate(None, b'[]"').decode()


def _figure(value: object) -> object:
    """JSON and `repr` differ only where one of them uses an exponent."""
    if not isinstance(value, float):
        return "" if value is None else value
    size: float = abs(value)
    return value if size == 0 or 1e-4 <= size < 1e15 else repr(value)
