"""A table for the terminal."""

from datetime import datetime
from operator import attrgetter
from typing import TextIO

from streamcalc.cli.output import cell, table_line
from streamcalc.cli.replay_output.writer import Writer, has_estimates
from streamcalc.engine import Engine
from streamcalc.engine.rounding import SHARE_DECIMALS
from streamcalc.messages import Fixing, Level

_HEADINGS = {
    "total_return": "total return",
    "excess_return": "excess return",
    "ex_coupon_portion": "ex-coupon",
    "clean_price": "clean price",
    "average_yield": "avg yield",
    "modified_duration": "duration",
    "convexity": "convexity",
    "estimated": "estimated",
}
_TEXTS = ["when", "kind", "index", "status"]


class TableWriter(Writer):
    """Has a column for each main measure of the indices shown. A problem or a hold follows its row."""

    def __init__(self, file: TextIO, full_precision: bool, levels: bool, indices: set[str]) -> None:
        super().__init__(full_precision)
        self._file, self._levels, self._indices = file, levels, indices
        self._measures: list[str] = []
        self._templates: dict[tuple[object, ...], str] = {}

    def write(self, messages: list[Level | Fixing], engine: Engine) -> None:
        lines = [] if self._measures else [self._begin(engine)]
        figures_of, templates = attrgetter(*self._measures, "index"), self._templates
        stamp: datetime | None = None
        stamp_text = ""
        for message in messages:
            if isinstance(message, Level):
                if message.ts is not stamp:  # a tick's levels share theirs
                    stamp = message.ts
                    stamp_text = stamp.isoformat(timespec="seconds") if stamp else ""
                when, kind, note = stamp_text, "level", message.problem
            else:
                when, kind = message.date.isoformat(), message.kind
                note = f"held: {' '.join(message.held)}" if message.held else None
            figures = figures_of(message)
            shape = (kind, message.index, message.status, *map(type, figures))
            if shape not in templates:
                templates[shape] = self._template(kind, message, engine)
            line = templates[shape].format(when, *figures)
            lines.append(f"{line}  {cell(note, None)}" if note else line)
        self._file.write("\n".join(lines) + "\n")

    def _begin(self, engine: Engine) -> str:
        """Chooses the columns, and returns their heading."""
        shown = [info for code, info in engine.indices.items() if code in self._indices or not self._indices]
        self._measures = [name for name in _HEADINGS if any(name in info.decimals for info in shown)]
        self._measures += ["estimated"] if has_estimates(engine) else []
        self._widths = [25 if self._levels else 10, 5, max(len(info.code) for info in shown), 11]
        self._widths += [19 if self.full_precision else max(len(_HEADINGS[n]), 9) for n in self._measures]
        numeric = [False] * len(_TEXTS) + [True] * len(self._measures)
        return table_line([*_TEXTS, *(_HEADINGS[name] for name in self._measures)], self._widths, numeric)

    def _template(self, kind: str, message: Level | Fixing, engine: Engine) -> str:
        """For `format(when, *figures)`, of any row with the same texts and the same empty cells.

        Formatting rounds as `round` does, and `z` drops the sign of a zero.
        """
        places = {} if self.full_precision else engine.indices[message.index].decimals | SHARE_DECIMALS
        texts = zip([kind, message.index, message.status or ""], self._widths[1:], strict=False)
        cells = [f"{{0:{self._widths[0]}}}"]
        cells += [text.ljust(width).replace("{", "{{").replace("}", "}}") for text, width in texts]
        for number, (name, width) in enumerate(zip(self._measures, self._widths[4:], strict=True), 1):
            if getattr(message, name) is None:
                cells.append(" " * width)
            else:
                cells.append(
                    f"{{{number}:z{width}.{places[name]}f}}" if name in places else f"{{{number}:{width}}}"
                )
        return "  ".join(cells).rstrip()
