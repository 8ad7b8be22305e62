"""The one reader of tables: from a file as somebody saved it, to batches of checked values."""

import datetime as dt
import difflib
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from streamcalc.errors import InputError
from streamcalc.files.tables import wide
from streamcalc.files.tables.cells import Number, Style, word
from streamcalc.files.tables.grid import Block, Grid
from streamcalc.files.tables.header import bare
from streamcalc.files.tables.problems import Problems, Skipped, quoted
from streamcalc.files.tables.schema import Column, Schema, Wide
from streamcalc.files.tables.settings import FileOptions
from streamcalc.files.tables.source import Source
from streamcalc.files.tables.spelling import AmbiguousError, date_readings, is_time, tidy
from streamcalc.files.tables.writing import unguarded

UNKNOWN = "for codes that the market does not know"
_ANY_NUMBER = Column("number", Number(small=True), default=None)


class Batch(NamedTuple):
    """Some good rows, as values."""

    lines: Sequence[int]
    values: dict[str, list[Any]]  # by column; those that the file lacks are left out


class _Raw(NamedTuple):
    """Some rows as text, by our columns' names, with the block that they came from."""

    lines: Sequence[int]
    cells: wide.Cells
    block: Block


def could_be_fraction(value: float) -> bool:
    return -0.03 < value < 0.3


def fraction_among(values: Iterable[float | None]) -> float | None:
    """An example, if all of these rates are as small as fractions would be."""
    example = None
    for value in filter(None, values):
        if not could_be_fraction(value):
            return None
        example = example or max(value, 0) or None
    return example


def fractions(name: str, example: float) -> AmbiguousError:
    cause = f"{name} values such as {example:g} look like fractions, and {name}s are in percent"
    return AmbiguousError(cause, 'yields = "fraction", or "percent" if they really are that small,')


def advice(error: str | Exception, table: str) -> str:
    """The error's cause, with the setting that settles it if there is one."""
    if not isinstance(error, AmbiguousError):
        return str(error)
    return f"{error}; set {error.setting} under [files.{table}] in market.toml"


class Table:
    """One file, read by a schema. `known` gives a code's own spelling, or None to skip its rows unread."""

    def __init__(
        self,
        source: Source,
        schema: Schema,
        options: FileOptions,
        problems: Problems,
        *,
        zone: dt.tzinfo = dt.UTC,
        known: Callable[[str], str | None] | None = None,
    ) -> None:
        self.name, self.schema, self.options = source.name, schema, options
        self.skipped = Skipped()
        self.refused_codes: set[str] = set()
        self.lines: dict[Hashable, int] = {}  # of each row that was kept, by its key
        self._problems, self._known = problems, known
        names = [column.name for column in schema.columns]
        for name in sorted({*options.columns, *options.fill} - set(names)):
            raise InputError(
                f"{self.name}: market.toml sets a column {name!r}, and {schema.name} has only "
                f"{', '.join(names)}; put columns and fill under their own table, as in [files.marks]"
            )
        self._grid = Grid(source, schema, options)
        self._layout = self._grid.layout
        zone = ZoneInfo(options.zone) if options.zone else zone
        self._style = Style(options, zone, self._grid.separator, self._survey)
        self.is_wide = bool(self._layout.across)
        self._said: set[str] = set()  # what is said once for the whole file
        self._value_of = self._wide_columns(schema.wide) if schema.wide and self.is_wide else {}

    def has(self, name: str) -> bool:
        return name in self._layout.places or name in self.options.fill

    def header(self, name: str) -> str:
        """The file's own name for a column of ours."""
        return self._layout.names[self._layout.places[name]] if name in self._layout.places else name

    def error(self, line: int, cause: str | ValueError) -> None:
        self._problems.error(f"{self.name}, line {line}: {advice(cause, self.schema.name)}")

    def warn(self, line: int, cause: str) -> None:
        self._problems.warn(f"{self.name}, line {line}: {cause}")

    def report(self) -> None:
        """Warn of all that was skipped; for when the caller has skipped its own rows too."""
        for line in self._grid.titles():
            self.skipped.add("above the header", f"line {line}")
        self.skipped.report(self.name, self._problems.warn)
        absent = {word(each.name): each.name for each in self.schema.columns if not self.has(each.name)}
        for place, name in enumerate(self._layout.names):
            if place not in self._layout.places.values() and not self.is_wide:
                for near in map(absent.get, difflib.get_close_matches(word(name), absent, 1, 0.8)):
                    self._problems.warn(f"{self.name}: column {quoted(name)} is ignored; is it {near}?")

    def rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each good row with its line, and with every column of the schema."""
        defaults = {column.name: column.default for column in self.schema.columns}
        for lines, values in self.batches():
            for line, row in zip(lines, zip(*values.values(), strict=True), strict=True):
                yield line, defaults | dict(zip(values, row, strict=True))

    def batches(self) -> Iterator[Batch]:
        """The good rows. A bad one is an error, unless it is plainly not data."""
        for raw in self._raws(self.skipped):
            values, faults = {}, {}
            for name, cells in raw.cells.items():
                column = self.schema.column(name)
                values[name], faults[name] = column.parse_all(cells, self._style)
                self._check_scale(column, raw, values[name])
            if not raw.block.overlong and not any(faults.values()):
                yield Batch(raw.lines, values)
            elif any(good := self._judged(raw, faults)):
                kept = {name: list(compress(column, good)) for name, column in values.items()}
                yield Batch(list(compress(raw.lines, good)), kept)

    def glance(self, name: str) -> Iterator[list[Any]]:
        """The readable values of one column, with nothing reported."""
        for raw in self._raws(Skipped()):
            yield list(filter(None, self.schema.column(name).parse_all(raw.cells[name], self._style)[0]))

    def _wide_columns(self, shape: Wide) -> dict[int, str]:
        layout = self._layout
        places = list(layout.across)
        if self._known:
            places = [place for place in places if self._known(bare(layout.names[place]))]
        else:  # with no codes to go by, a column of words is a column of remarks
            for block in islice(self._grid.blocks(), 1):
                for place in places[:]:
                    cells = [cell for cell in block.columns[place] if cell.strip()]
                    if cells and not any(re.match(r"\s*[-+(−.,]?\d|#?N/?A", cell) for cell in cells):
                        places.remove(place)
                        self._problems.warn(f"{self.name}: column {quoted(layout.names[place])} is ignored")
        if not places:
            raise InputError(
                f"{self.name}, line {layout.line}: no column for {shape.key}, and no header is "
                f'a known one; rename a header, or set columns = {{ {shape.key} = "its header" }} '
                f"under [files.{self.schema.name}] in market.toml"
            )
        if isinstance(shape.value, str):
            return dict.fromkeys(places, shape.value)
        numbers = (
            (place, _ANY_NUMBER.parse_all(block.columns[place], self._style)[0])
            for block in self._grid.blocks()
            for place in places
        )
        try:
            return shape.value({place: bare(layout.names[place]) for place in places}, numbers, self.options)
        except AmbiguousError as error:
            raise InputError(f"{self.name}: {advice(error, self.schema.name)}") from None

    def _raws(self, skipped: Skipped | None) -> Iterator[_Raw]:
        """The cells by our columns' names. Without `skipped`, unknown codes' rows stay in."""
        layout = self._layout
        for block in self._grid.blocks():
            lines, columns = block.lines, list(block.columns)
            if layout.day is not None:
                times = columns[layout.places["ts"]]
                if any(map(is_time, times[:5])):
                    pairs = zip(columns[layout.day], times, strict=True)
                    columns[layout.places["ts"]] = [f"{day.strip()} {time.strip()}" for day, time in pairs]
            if self.schema.wide and layout.across:
                lines, cells = wide.narrowed(layout, self.schema.wide.key, lines, columns, self._value_of)
                for place in layout.across.keys() - self._value_of.keys():
                    if skipped and self._known and (count := sum(map(bool, columns[place]))):
                        skipped.add(UNKNOWN, quoted(layout.names[place]), count)
            else:
                cells = {name: columns[place] for name, place in layout.places.items()}
            for name, value in self.options.fill.items():
                cells.setdefault(name, [str(value)] * len(lines))
            if self._known and skipped:
                lines, cells = self._known_rows(lines, cells, self._known, skipped)
            if lines:
                yield _Raw(lines, cells, block)

    def _known_rows(
        self, lines: Sequence[int], cells: wide.Cells, known: Callable[[str], str | None], skipped: Skipped
    ) -> tuple[Sequence[int], wide.Cells]:
        spelt = {}
        for cell, count in Counter(cells["code"]).items():
            code = unguarded(tidy(cell))
            spelt[cell] = code and known(code)
            if spelt[cell] is None:
                skipped.add(UNKNOWN, quoted(code), count)
        codes: list[Any] = list(map(spelt.__getitem__, cells["code"]))
        cells["code"] = codes
        if None not in spelt.values():
            return lines, cells
        keep = [code is not None for code in codes]
        return list(compress(lines, keep)), {name: list(compress(cells[name], keep)) for name in cells}

    def _survey(self, kinds: Any) -> Iterator[tuple[Any, set[str]]]:
        for raw in self._raws(None):
            for name, cells in raw.cells.items():
                if isinstance(kind := self.schema.column(name).kind, kinds):
                    yield kind, set(cells)

    def _check_scale(self, column: Column, raw: _Raw, values: list[Any]) -> None:
        """Rates that are all tiny, in the whole file and with no percent sign, may be fractions."""
        if not isinstance(column.kind, Number) or not column.kind.rate or self.options.yields:
            return
        if column.name in self._said or not (example := fraction_among(values)):
            return
        self._said.add(column.name)
        for other in self._raws(Skipped()):
            cells = other.cells[column.name]
            everywhere = [example, *column.parse_all(cells, self._style)[0]]
            if "%" in "".join(cells) or not fraction_among(everywhere):
                return
        self.error(raw.lines[values.index(example)], fractions(column.name, example))

    def _judged(self, raw: _Raw, faults: dict[str, dict[str, ValueError]]) -> list[bool]:
        """Report the bad rows, and say which are good."""
        block, good, noted = raw.block, [], set()
        faulty = [(raw.cells[name], found) for name, found in faults.items() if found]
        place_of = {line: place for place, line in enumerate(block.lines)}
        for number, line in enumerate(raw.lines):
            errors = [found[cells[number]] for cells, found in faulty if cells[number] in found]
            good.append(not errors and line not in block.overlong)
            if good[-1]:
                continue
            row = [tidy(column[place_of[line]]) for column in block.columns]
            if not any(row) and line not in block.overlong:
                continue
            if errors and self._is_remark(line, row):
                if line not in noted:
                    self.skipped.add("of totals, notes or headers", f"line {line}")
                noted.add(line)
                continue
            if "code" in raw.cells:
                self.refused_codes.add(tidy(raw.cells["code"][number]))
            if line in block.overlong:
                hint = "; a decimal comma needs quotes, or semicolons between cells"
                cause = f"the row has more cells than the header's {len(row)}"
                errors = [ValueError(cause + hint * (self._grid.separator == ","))]
            for error in errors:
                # An ambiguity is the file's, and a wide row's bad date is met once for each code.
                key = error.setting if isinstance(error, AmbiguousError) else f"{line} {error}"
                if key not in self._said:
                    self._said.add(key)
                    self.error(line, error)
        return good

    def _is_remark(self, line: int, row: list[str]) -> bool:
        """Whether a row that cannot be read is a total, a note, units or the header again."""
        filled = list(filter(None, row))
        if not filled or re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)|//|```", filled[0]):
            return bool(filled)
        if re.fullmatch(r"((grand|sub) ?)?totals?:?|average:?", filled[0], re.IGNORECASE):
            return True
        if list(map(word, row)) == list(map(word, self._layout.names)):
            return True
        if line == self._layout.line + 1 and not re.search(r"\d", "".join(filled).replace("100", "")):
            units = re.search(r"(?i)%|percent|yyyy|million|\brm\b|[(\[]", " ".join(filled))
            return units is not None or not row[min(self._layout.places.values(), default=0)]
        note = r"[^\d:]{1,40}:" if self.schema.recorded else r"[^\d\s]+[ :]"  # a label, or any words
        return len(filled) == 1 and re.match(note, filled[0]) is not None and not date_readings(filled[0])
