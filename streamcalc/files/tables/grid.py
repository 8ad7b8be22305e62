"""The cells under a table's header, a few thousand rows at a time, from text or from a workbook."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from streamcalc.errors import InputError
from streamcalc.files.tables.header import Layout, best_layout, lack
from streamcalc.files.tables.schema import Schema
from streamcalc.files.tables.settings import FileOptions
from streamcalc.files.tables.source import Source

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 16384
_CELLS = 20_000  # in one block
Numbered = Iterable[tuple[int, list[str]]]


class Block(NamedTuple):
    """Some rows, held by column."""

    lines: Sequence[int]
    columns: list[Sequence[str]]  # as many as the header has
    overlong: dict[int, list[str]]  # by line, the cells beyond the header's last


class Grid:
    """Finds the separator or the sheet, and the header. Its blocks can be read any number of times."""

    def __init__(self, source: Source, schema: Schema, options: FileOptions) -> None:
        self._source = source
        self.separator = ""
        self.layout = (self._in_workbook if source.is_workbook else self._in_text)(schema, options)
        if not self.layout.names:
            raise InputError(f"{source.name}: the file is empty, or has no header in its first rows")
        if self.layout.missing:
            raise InputError(f"{source.name}: {lack(self.layout, schema)}")
        if self.layout.clash:
            raise InputError(f"{source.name}, line {self.layout.line}: {self.layout.clash}")

    def titles(self) -> list[int]:
        """The lines above the header that are not blank."""
        return [line for line, row in self._head if line < self.layout.line and "".join(row).strip()]

    def blocks(self) -> Iterator[Block]:
        if self.separator:
            return self._text_blocks()
        rows = enumerate(self._book.rows(self._sheet), 1)
        return self._gathered(islice(rows, self.layout.line, None))

    def _in_text(self, schema: Schema, options: FileOptions) -> Layout:
        lines = list(islice(_lines(self._source.blocks()), MAX_TITLE_ROWS + 1))
        found = {}
        for separator in ",;\t|":
            if separator == "," or any(separator in line for line in lines):
                head = _head(lines, separator)
                found[separator] = best_layout(head, schema, options), head
        # Where one column is all that a table needs, any separator fits: take the one that splits.
        self.separator = max(found, key=lambda mark: (found[mark][0].fit, len(found[mark][0].names)))
        layout, self._head = found[self.separator]
        return layout

    def _in_workbook(self, schema: Schema, options: FileOptions) -> Layout:
        from streamcalc.files.tables.workbook import Workbook  # calamine is slow to import

        book, name = Workbook(self._source), self._source.name
        sheets = book.visible
        if options.sheet is not None:
            sheets = [sheet for sheet in book.names if sheet.casefold() == options.sheet.casefold()]
        if not sheets:
            raise InputError(f"{name}: no sheet {options.sheet!r}; it has {', '.join(map(repr, book.names))}")
        heads = {sheet: list(enumerate(islice(book.rows(sheet), MAX_TITLE_ROWS + 1), 1)) for sheet in sheets}
        layouts = {sheet: best_layout(head, schema, options) for sheet, head in heads.items()}
        self._sheet = max(sheets, key=lambda sheet: (layouts[sheet].fit, bool(layouts[sheet].names)))
        rivals = [sheet for sheet in sheets if layouts[sheet].fit[:2] == layouts[self._sheet].fit[:2]]
        if len(rivals) > 1 and not layouts[self._sheet].missing:
            raise InputError(
                f"{name}: sheets {' and '.join(map(repr, rivals))} could each be the {schema.name}; "
                f'set sheet = "{rivals[0]}", or another, under [files.{schema.name}] in market.toml'
            )
        self._book, self._head = book, heads[self._sheet]
        return layouts[self._sheet]

    def _text_blocks(self) -> Iterator[Block]:
        separator, width = self.separator, len(self.layout.names)
        done = 0
        texts = self._source.blocks()
        for text in texts:
            if done < self.layout.line:
                *above, text = text.split("\n", self.layout.line - done)
                done += len(above)
            if '"' in text:  # a quoted cell may run on into the next block
                yield from self._gathered(self._quoted(chain([text], texts), done))
                return
            # Each line's end becomes a cell, so that one slice shows whether all rows are as wide.
            spread = text.replace("\n", f"{separator}\n{separator}")
            count = (len(spread) - len(text)) // 2
            cells = spread.split(separator)
            cells.pop()
            if len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count:
                if count:
                    columns: list[Sequence[str]] = [cells[place :: width + 1] for place in range(width)]
                    yield Block(range(done + 1, done + count + 1), columns, {})
            else:
                rows = enumerate(text.split("\n"), done + 1)
                yield from self._gathered((line, row.split(separator)) for line, row in rows if row)
            done += count

    def _quoted(self, texts: Iterable[str], done: int) -> Numbered:
        reader = csv.reader(_lines(texts), delimiter=self.separator, skipinitialspace=True, strict=True)
        line = done + 1
        try:
            for row in reader:
                yield line, row
                line = done + reader.line_num + 1
        except csv.Error as error:
            cause = "a cell is over the length limit, or " if "limit" in str(error) else ""
            raise InputError(
                f"{self._source.name}, line {line}: {cause}a quotation mark does not close its cell"
            ) from None

    def _gathered(self, rows: Numbered) -> Iterator[Block]:
        width = len(self.layout.names)
        filled = ((line, row) for line, row in rows if any(row))
        while some := list(islice(filled, _CELLS // width + 1)):
            overlong = {}
            for line, row in some:
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        overlong[line] = row[width:]
                    row[width:] = [""] * (width - len(row))
            lines, cells = zip(*some, strict=True)
            yield Block(lines, list(zip(*cells, strict=True)), overlong)


def _lines(texts: Iterable[str]) -> Iterator[str]:
    return (line.rstrip(" ") + "\n" for text in texts for line in text.split("\n")[:-1])


def _head(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    with suppress(csv.Error):  # reported with its line when the rows are read, if this is the separator
        for row in reader:
            rows.append((reader.line_num, row[:MAX_COLUMNS]))
    return rows
