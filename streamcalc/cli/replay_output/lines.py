"""Messages as lines of text, in any style, with a quick way for levels.

Rounding and spelling a level's figures costs several times as much as calculating them. Here a figure is
scaled to a whole number, and the texts of its two halves are looked up.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Final, Protocol, cast

from msgspec.structs import astuple

from streamcalc.engine.rounding import nearest_whole
from streamcalc.messages import Fixing, Level

MOST_PLACES: Final = 4  # with more, a small figure would be spelt with an exponent
LARGEST: Final = 1e5  # from here too it is spelt in full, which bounds the texts that are kept
# Compiled, a constant is quicker to reach than an imported name, and a position than an attribute.
_ASTUPLE: Final = astuple
_LEVEL: Final = Level
_INDEX: Final = Level.__struct_fields__.index("index")
_TS: Final = Level.__struct_fields__.index("ts")
_SEQ: Final = Level.__struct_fields__.index("seq")
_STATUS: Final = Level.__struct_fields__.index("status")
_PROBLEM: Final = Level.__struct_fields__.index("problem")


@cache
def _fractions(places: int, trimmed: bool) -> list[str]:
    texts = [f".{fraction:0{places}}" for fraction in range(10**places)]
    return [".0", *[text.rstrip("0") for text in texts[1:]]] if trimmed else texts


class Figure:
    """One field of a level, as a cell. `spell` gives a whole cell, for a value or for None."""

    def __init__(self, name: str, places: int | None, spell: Callable[[Any], str]) -> None:
        self.position: int = Level.__struct_fields__.index(name)
        self._places, self._spell = places, spell
        self._absent: str = spell(None)
        self._unit = 0  # ten to the power of its places, if it can be looked up
        self._scale = math.nan  # the same
        self._wholes: dict[int, str] = {}
        self._fractions: list[str] = []
        # The last figure, in units, and its whole part. The next mostly shares that, and often both.
        self._units, self._fraction_text = math.nan, ""
        self._whole, self._whole_text = -1, ""
        if places is not None and 0 < places <= MOST_PLACES:
            self._unit, self._scale = 10**places, float(10**places)
            self._fractions = _fractions(places, spell(0.0).endswith(".0"))

    def add(self, value: object, parts: list[str]) -> None:
        if value is None:
            if self._absent:
                parts.append(self._absent)
            return
        number = cast(float, value)
        scaled = nearest_whole(number * self._scale) if 0.0 <= number < LARGEST else math.nan
        if math.isnan(scaled):
            parts.append(self._spell(value if self._places is None else round(number, self._places) + 0.0))
            return
        if scaled != self._units:
            units = int(scaled)
            if not 0 <= self._whole <= units < self._whole + self._unit:
                self._look_up(units // self._unit)
            self._units, self._fraction_text = scaled, self._fractions[units - self._whole]
        parts.append(self._whole_text)
        parts.append(self._fraction_text)

    def _look_up(self, whole: int) -> None:
        text = self._wholes.get(whole)
        if text is None:
            text = self._wholes[whole] = self._spell(float(whole)).rpartition(".")[0]
        self._whole, self._whole_text = whole * self._unit, text


class Layout:
    """A level's line: `opening`, its stamp, `middle`, its figures and `closing`."""

    def __init__(self, opening: str, middle: str, figures: list[Figure], closing: str) -> None:
        self.opening, self.middle, self.figures, self.closing = opening, middle, figures, closing


class Style(Protocol):
    """A format of text. `line` serves any message; a layout and a stamp must give a level the same line."""

    def line(self, message: Level | Fixing) -> str: ...

    def layout(self, index: str, status: str) -> Layout: ...


class Lines:
    """Turns batches of messages into text."""

    def __init__(self, style: Style, stamp: Callable[[Any, int], str]) -> None:
        self._style, self._stamp = style, stamp
        self._layouts: dict[str, dict[str, Layout]] = {}

    def text(self, messages: list[Any]) -> str:
        """Of levels and fixings."""
        parts: list[str] = []
        last_ts: object = None
        last_seq, stamp = -1, ""
        for message in messages:
            values = _ASTUPLE(message)
            if type(message) is not _LEVEL or values[_PROBLEM] is not None:
                parts.append(self._style.line(message))
                continue
            ts, seq = values[_TS], cast(int, values[_SEQ])
            if ts is not last_ts or seq != last_seq:  # the levels of one tick share both
                last_ts, last_seq, stamp = ts, seq, self._stamp(ts, seq)
            layout = self._layout(values[_INDEX], values[_STATUS])
            parts.append(layout.opening)
            parts.append(stamp)
            parts.append(layout.middle)
            for figure in layout.figures:
                figure.add(values[figure.position], parts)
            while parts[-1].endswith(" "):
                if kept := parts.pop().rstrip():
                    parts.append(kept)
            parts.append(layout.closing)
        return "".join(parts)

    def _layout(self, index: str, status: str) -> Layout:
        by_status = self._layouts.get(index)
        if by_status is None:
            by_status = self._layouts[index] = {}
        layout = by_status.get(status)
        if layout is None:
            layout = by_status[status] = self._style.layout(index, status)
        return layout
