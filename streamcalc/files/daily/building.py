"""A market folder, written from the exchange's daily files."""

import datetime as dt
import filecmp
import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.files.daily.floaters import Margins, reference_rate
from streamcalc.files.daily.issuers import issuer_of
from streamcalc.files.daily.rows import Row, read_rows
from streamcalc.files.daily.terms import fixed_terms
from streamcalc.files.market.saving import write_bonds, write_market
from streamcalc.files.market.unread import is_hidden, is_table
from streamcalc.files.tables.problems import Warn
from streamcalc.files.tables.workbook import Readers
from streamcalc.market import IndexSettings, Market, Settings
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar


class Built(NamedTuple):
    """What the files gave, and how sure it is."""

    days: list[dt.date]
    bonds: dict[str, Bond]
    confirmed: set[str]  # those whose terms give the exchange's price, or whose margin was found
    reference_cpis: dict[dt.date, float]  # by settlement date


def build_market(paths: Sequence[Path], folder: Path, warn: Warn) -> Built:
    """Nothing is written unless every file can be read. A folder among `paths` stands for its tables."""
    calendar, files = Calendar("XJSE"), _by_name(paths)
    with Readers() as readers:
        rows = list(chain.from_iterable(read_rows(path, calendar, readers, warn) for path in files.values()))
    built = _inferred(sorted(rows, key=attrgetter("date")), calendar)
    write_market(Market({"ALBI20": IndexSettings(built.days[0])}, Settings(unquoted="curve")), folder)
    write_bonds(folder / "bonds.csv", built.bonds.values())
    (folder / "marks").mkdir()
    for name, path in files.items():
        shutil.copyfile(path, folder / "marks" / name)
    return built


def _by_name(paths: Iterable[Path]) -> dict[str, Path]:
    """Each file, by the name that it will have in `marks`."""
    files: dict[str, Path] = {}
    for given in paths:
        inside = given.is_dir() and sorted(
            one for one in given.iterdir() if is_table(one) and not is_hidden(one)
        )
        if inside == []:
            raise InputError(f"{given}: the folder has no table files")
        for path in inside or [given]:
            name = path.name.lstrip(".") + ("" if is_table(path) else ".xls")  # the content decides, not this
            while name in files and not (path.is_file() and filecmp.cmp(files[name], path, shallow=False)):
                name = f"_{name}"
            files[name] = path
    return files


def _inferred(rows: Sequence[Row], calendar: Calendar) -> Built:
    by_code: dict[str, list[Row]] = defaultdict(list)
    stated: dict[dt.date, list[float]] = defaultdict(list)
    for row in rows:
        by_code[row.code].append(row)
        if row.reference_cpi:
            stated[row.settlement].append(row.reference_cpi)
    cpis = {day: mode(values) for day, values in stated.items()}  # an odd note's may be stale
    margins = Margins(rows, calendar)
    bonds, confirmed = {}, set()
    for code, own in sorted(by_code.items()):
        latest = own[-1]
        issuer, issuer_class = issuer_of(latest)
        bond = Bond(
            code, latest.coupon, latest.maturity, issuer=issuer, issuer_class=issuer_class, isin=latest.isin
        )
        if reference_rate(latest):
            bonds[code], sure = margins.terms(bond, own)
        else:
            companion = by_code[latest.companion][-1] if latest.companion in by_code else None
            bond = replace(bond, companion=companion.code if companion else "")
            bonds[code], sure = fixed_terms(bond, own, companion, cpis)
        if sure:
            confirmed.add(code)
    return Built(sorted({row.date for row in rows}), _without_circles(bonds), confirmed, cpis)


def _without_circles(bonds: dict[str, Bond]) -> dict[str, Bond]:
    """Companions taken from different days could lead back to where they started."""
    for code, bond in bonds.items():
        seen, leader = {""}, bond.companion
        while leader not in seen:
            seen.add(leader)
            leader = bonds[leader].companion
        if code in seen:
            bonds[code] = replace(bond, companion="")
    return bonds
