"""The sheets of an xlsx workbook, as rows of text like those of a CSV file."""

import datetime as dt
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from streamcalc.errors import InputError
from streamcalc.files.tables.source import MAX_TABLE, MB, Source

MAX_CELLS = 20_000_000  # rows times columns; calamine allocates the empty ones too
_TAG = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s/>])([^<>]*)>")
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})""")
_STYLE = re.compile(rb"""\bs\s*=\s*["'](\d{1,10})""")
_ERROR = re.compile(rb"v>(#[A-Z/0!?]+)<")
_Special = dict[int, dict[int, str]]  # by row and column: an error's text, or "" for a percentage
_DAMAGED = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, ValueError,
            EOFError, RuntimeError, OverflowError)  # fmt: skip


class Workbook:
    """Calamine reads the values. It hides percent formats and errors, so the XML is scanned for those."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._sheets: dict[str, tuple[list[list[Any]], _Special]] = {}
        with self._reading():
            with zipfile.ZipFile(source.path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_TABLE:
                    limit = f"{MAX_TABLE // MB} MB"
                    raise InputError(f"{source.name}: the unpacked size is over the limit of {limit}")
                self._parts = _sheet_parts(archive)
                self._percent_styles = _percent_styles(archive)
            with source.path.open("rb") as file:
                self._book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def rows(self, sheet: str) -> Iterator[list[str]]:
        """From row 1 and column A."""
        if sheet not in self._sheets:
            with self._reading():
                special = self._scan(sheet)
                values = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            self._sheets[sheet] = values, special
        rows, special = self._sheets[sheet]
        for number, row in enumerate(rows, 1):
            cells = list(map(_text, row))
            for column, fault in special.get(number, {}).items():
                if column < len(row) and (fault or isinstance(row[column], float)):
                    cells[column] = fault or f"{row[column] * 100:.14g}%"
            yield cells

    def _scan(self, sheet: str) -> _Special:
        """Also refuses a sheet that spans too many cells."""
        with zipfile.ZipFile(self._source.path) as archive:
            xml = archive.read(self._parts[sheet])
        special: _Special = defaultdict(dict)
        row = column = last_row = last_column = 0
        for match in _TAG.finditer(xml):
            tag, attributes = match.groups()
            place = _PLACE.search(attributes)
            if tag == b"row":
                row, column = int(place[2]) if place else row + 1, 0
            else:
                row, column = (int(place[2]), _column_number(place[1])) if place else (row, column + 1)
                if attributes.endswith(b"/"):  # formatted, but empty
                    continue
                last_row, last_column = max(row, last_row), max(column, last_column)
                if last_row * last_column > MAX_CELLS:
                    raise InputError(
                        f"{self._source.name}: sheet {sheet!r} spans more than the limit of {MAX_CELLS} cells"
                    )
                style = self._percent_styles and _STYLE.search(attributes)
                if b't="e"' in attributes:
                    error = _ERROR.search(xml, match.end(), match.end() + 10_000)
                    special[row][column - 1] = error[1].decode() if error else "#ERROR!"
                elif style and int(style[1]) in self._percent_styles:
                    special[row][column - 1] = ""
        return special

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGED as error:
            raise InputError(f"{self._source.name}: not a readable xlsx workbook ({error})") from None


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 1.2340 cannot be taken for 1234
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return str(value)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(targets[link]).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {"9", "10"}  # built in: 0% and 0.00%
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", "")):  # a literal % scales nothing
            formats.add(custom.get("numFmtId", ""))
    cells = styles.iterfind("{*}cellXfs/{*}xf")
    return {number for number, style in enumerate(cells) if style.get("numFmtId") in formats}
