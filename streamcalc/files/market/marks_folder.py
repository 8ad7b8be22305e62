"""All of a market's marks: its marks table, and every table file in its folder `marks`."""

import datetime as dt
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from streamcalc.errors import InputError
from streamcalc.files.market.codes import Codes
from streamcalc.files.market.marks import KEY, MarksFile, marks_schema, read_days
from streamcalc.files.market.marks_cache import MarksCache
from streamcalc.files.market.unread import is_hidden, is_table
from streamcalc.files.tables.grid import Grid
from streamcalc.files.tables.problems import Problems
from streamcalc.files.tables.settings import FileOptions, FileSettings
from streamcalc.files.tables.source import MAX_TABLE, Source
from streamcalc.files.tables.table import Table
from streamcalc.files.tables.workbook import Readers
from streamcalc.market import Market, pack_marks
from streamcalc.messages import Mark
from streamcalc.text import listed

_THREADS = 4  # at most; each waits for a process that reads workbooks


class MarksReader:
    """Reads files of marks for one market, and remembers where each mark came from."""

    def __init__(self, market: Market, codes: Codes, settings: FileSettings, problems: Problems) -> None:
        self._market, self._codes, self._settings, self._problems = market, codes, settings, problems
        self._spared = market.bonds.keys() - {member.code for member in market.members}
        self._unwanted = market.bonds.keys() - _of_use(market)
        self._files: list[MarksFile] = []
        self._origins: dict[tuple[Any, ...], str] = {}  # of the days that were merged or asked about

    def read(self, table: Path | None, folder: Path | None = None, name: str = "") -> dict[dt.date, bytes]:
        """`name` is what to call `table` in messages, if not its path."""
        with Readers() as readers:
            if folder:
                self._files = self._read_many(
                    [*filter(None, [table]), *self._tables_in(folder)], folder, readers
                )
            elif table:
                self._files = [self._read_one(readers, None, table, name)]
        for warning in _summarised((file.name, file.warnings) for file in self._files):
            self._problems.warn(warning)
        for doubt in _summarised((file.name, file.doubts) for file in self._files):
            self._problems.doubt(doubt)
        for file in self._files:
            with self._problems.one_file():
                for error in file.errors:
                    self._problems.error(error)
        by_day: dict[dt.date, list[MarksFile]] = defaultdict(list)
        for file in self._files:
            for day in file.days:
                by_day[day].append(file)
        days = {}
        with self._problems.one_file():
            for day, files in sorted(by_day.items()):
                days[day] = self._merged(day, files) if files[1:] else files[0].days[day]
        return days

    def where(self, *key: Any) -> str:
        """The file and line of the mark for a date, fixing and code."""
        if key and key not in self._origins:
            for file in self._files:
                for origin, mark in file.on(key[0]):
                    self._origins.setdefault(KEY(mark), origin)
        return self._origins.get(key, self._files[0].name if len(self._files) == 1 else "marks")

    def scale_is_set(self) -> bool:
        """Whether any of the files is set to be in percent, which vouches for tiny yields."""
        return any(self._settings.of(Path(file.name), "marks").yields == "percent" for file in self._files)

    def _tables_in(self, folder: Path) -> list[Path]:
        try:
            paths = sorted(path for path in folder.iterdir() if not is_hidden(path))
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}") from None
        if others := [path.name for path in paths if not is_table(path)]:
            shown = listed(others)
            self._problems.doubt(f"{folder}: only table files directly in it are read, and not {shown}")
        return list(filter(is_table, paths))

    def _read_many(self, paths: Sequence[Path], folder: Path, readers: Readers) -> list[MarksFile]:
        market = self._market
        inputs = market.bonds, market.futures, sorted(self._spared), sorted(self._unwanted), self._settings
        cache = MarksCache(folder, (inputs, self._codes.bonds_unread))
        read = partial(cache.get, partial(self._read_one, readers, folder))
        pool = ThreadPoolExecutor(min(_THREADS, (os.cpu_count() or 1) + 1))
        try:
            files = list(pool.map(read, paths))
        finally:
            pool.shutdown(cancel_futures=True)
        cache.save()
        return files

    def _read_one(self, readers: Readers, folder: Path | None, path: Path, name: str = "") -> MarksFile:
        file, warnings, doubts = MarksFile(name or str(path)), list[str](), list[str]()
        problems = Problems(warnings.append, collect=True, doubt=doubts.append)
        options = self._settings.of(Path(file.name), "marks")
        with problems.one_file():
            table = self._table(
                Source(path, file.name, MAX_TABLE, options.encoding, problems.warn),
                options,
                problems,
                readers,
            )
            if table.is_published or path.parent == folder:
                table.spared = self._spared
            file = read_days(table, self._codes)
            table.report()
        return msgspec.structs.replace(file, warnings=warnings, doubts=doubts, errors=problems.errors)

    def _table(self, source: Source, options: FileOptions, problems: Problems, readers: Readers) -> Table:
        """Settings for the layout of the user's own marks table do not touch the exchange's files."""
        schema, known = marks_schema(self._codes), self._codes.quoted
        own = self._settings.by_name.get(Path(source.name).name.lower(), {})
        unset: dict[str, Any] = {"sheet": None, "yields": None, "decimal": None, "columns": {}, "fill": {}}
        plain = msgspec.structs.replace(options, **{key: unset[key] for key in unset.keys() - own.keys()})
        if plain != options and Path(source.name).stem.lower() != "marks":
            with suppress(InputError):
                if Grid(source, schema, plain, known, self._unwanted, readers).layout.is_published:
                    options = plain
        return Table(source, schema, options, problems, known=known, unwanted=self._unwanted, readers=readers)

    def _merged(self, day: dt.date, files: Sequence[MarksFile]) -> bytes:
        """Files may repeat a mark, or each give a part of it. A confirmed mark replaces any other."""
        marks: dict[tuple[Any, ...], Mark] = {}
        for file in files:
            winner = self._settings.of(Path(file.name), "marks").duplicates
            for origin, mark in file.on(day):
                earlier = marks.setdefault(key := KEY(mark), mark)
                first = self._origins.setdefault(key, origin)
                if earlier is mark or earlier.confirmed > mark.confirmed:
                    continue
                if earlier.confirmed == mark.confirmed and (joined := _joined(earlier, mark)):
                    marks[key] = joined
                elif mark.confirmed > earlier.confirmed or winner == "last":
                    marks[key], self._origins[key] = mark, origin
                elif winner is None:
                    report = self._problems.warn if mark.code in self._spared else self._problems.error
                    report(
                        f"{origin}: {mark.code}'s {mark.fixing} mark of {day} is a duplicate of {first}, "
                        "with conflicting values; remove one, or give the right one confirmed = yes"
                    )
        return pack_marks(marks.values())


def _of_use(market: Market) -> set[str]:
    """The bonds that an index could hold or that move the curve, with their companions.

    The exchange's file has forty times as many, and every new day would put all of them in the journal.
    """
    codes = {row.code for rows in (market.members, market.amounts) for row in rows}
    codes.update(action.new_code for action in market.actions)
    codes.update(code for code, bond in market.bonds.items() if bond.issuer_class == "government")
    for code in list(codes):
        while code in market.bonds and (code := market.bonds[code].companion) not in codes:
            codes.add(code)
    return codes - {""}


def _joined(one: Mark, other: Mark) -> Mark | None:
    """Both in one, if they agree on all the values that they share, and share one."""
    ours, theirs = ({k: v for k, v in asdict(mark).items() if isinstance(v, float)} for mark in (one, other))
    shared = ours.keys() & theirs.keys()
    agree = shared and all(ours[name] == theirs[name] for name in shared)
    return msgspec.structs.replace(one, **theirs) if agree else None


def _summarised(files: Iterable[tuple[str, list[str]]]) -> Iterable[str]:
    """A warning that many files share is given once, for the last of them."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name, warnings in files:
        for warning in warnings:
            alike[re.sub(r"skipped \d+ rows?( .*?) \(.*", r"\1", warning.removeprefix(name))].append(warning)
    for *others, last in alike.values():
        yield last + f"; likewise in {len(others)} more file{'s' * (len(others) > 1)}" * bool(others)
