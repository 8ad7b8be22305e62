"""What a table is to hold: its columns, with the other headers that people give them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamcalc.files.tables.cells import Kind, Style, Text
from streamcalc.files.tables.problems import quoted
from streamcalc.files.tables.settings import FileOptions
from streamcalc.files.tables.spelling import tidy

_NOTHING = {"-", "--", "n/a", "na", "#n/a", "#n/a n/a", "null", "none"}
Headers = dict[int, str]  # by place
Numbers = Iterator[tuple[int, list[float]]]  # each run of a column's numbers, with its place


@dataclass(frozen=True)
class Column:
    """One column of ours."""

    name: str
    kind: Kind
    aliases: str = ""  # other headers, by commas; those after a semicolon serve only if no other does
    default: Any = ...  # for an empty cell or an absent column; `...` if there must be a value

    def parse(self, cell: str, style: Style) -> Any:
        text = tidy(cell)
        if self.default is ...:
            if not text:
                raise ValueError(f"{self.name} is empty")
        elif not text or (text.lower() in _NOTHING and not isinstance(self.kind, Text)):
            return self.default
        try:
            return self.kind.parse(text, style)
        except ValueError as error:
            error.args = (f"{self.name} {quoted(text)} {error}",)
            raise

    def parse_all(self, cells: Sequence[str], style: Style) -> tuple[list[Any], dict[str, ValueError]]:
        """The values, and the fault of each cell that has none."""
        if (clean := self.kind.parse_clean(cells, style)) is not None:
            return clean, {}
        values, faults = {}, {}
        for cell in set(cells):
            try:
                values[cell] = self.parse(cell, style)
            except ValueError as error:
                faults[cell] = error
        return list(map(values.get, cells)), faults


class Wide(NamedTuple):
    """In a file with one column per code: the columns of ours that its headers and its cells stand for."""

    key: str
    value: str | Callable[[Headers, Numbers, FileOptions], Headers]  # or what chooses one for each code


@dataclass(frozen=True)
class Schema:
    """One table. Its first column says when, if it can be wide."""

    name: str
    columns: tuple[Column, ...]
    one_of: tuple[str, ...] = ()  # a file needs at least one of these columns
    wide: Wide | None = None
    recorded: bool = False  # written by a program, so that a line of prose is a fault and not a note

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)
