"""The smaller tables of a market folder, each with the rules that span its columns or rows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, TypeVar

import msgspec

from streamcalc.files.market.codes import Codes
from streamcalc.files.tables.duplicates import distinct
from streamcalc.files.tables.table import Table
from streamcalc.market import Action, Future, Member, PublishedLevel, Redemption

Row = TypeVar("Row", bound=msgspec.Struct)
Rows = Iterable[tuple[int, dict[str, Any]]]


def structs(table: Table, kind: type[Row], *key: str, rows: Rows | None = None) -> tuple[Row, ...]:
    """The table's rows, one for each key and in the keys' order."""
    made = ((line, kind(**row)) for line, row in (table.rows() if rows is None else rows))
    getters = [attrgetter(name) for name in key]
    return tuple(distinct(table, made, lambda row: tuple(get(row) for get in getters)))


def read_futures(table: Table) -> tuple[Future, ...]:
    rows = list(table.rows())
    first = {row["code"].upper(): row["code"] for _, row in reversed(rows)}  # of each code's spellings
    spelt = ((line, row | {"code": first[row["code"].upper()]}) for line, row in rows)
    return structs(table, Future, "code", rows=spelt)


def read_members(table: Table, codes: Codes) -> tuple[Member, ...]:
    members = []
    seen: dict[tuple[object, ...], int] = {}
    for line, row in _of_bonds(table, _of_composites(table, codes), codes):
        member = Member(**row)
        first = seen.setdefault((member.date, member.index, member.code), line)
        if first != line:
            listing = f"{member.index}'s list of {member.date}"
            table.error(line, f"{member.code} is repeated in {listing}: it is a duplicate of line {first}")
        else:
            members.append(member)
    return tuple(sorted(members, key=attrgetter("date", "index", "code")))


def read_cpi(table: Table) -> dict[str, float]:
    rows = ((line, (row["month"], row["cpi"])) for line, row in table.rows())
    return dict(distinct(table, rows, lambda row: row[:1]))


def read_published(table: Table, codes: Codes) -> tuple[PublishedLevel, ...]:
    rows = ((line, row | {"index": codes.index(row["index"])}) for line, row in table.rows())
    return structs(table, PublishedLevel, "date", "index", rows=rows)


def read_sinking(table: Table, codes: Codes) -> tuple[Redemption, ...]:
    rows = list(_of_bonds(table, table.rows(), codes))
    schedule = structs(table, Redemption, "date", "code", rows=rows)
    repaid: dict[str, float] = defaultdict(float)
    for redemption in schedule:
        repaid[redemption.code] += redemption.percent
    for code, line in {row["code"]: line for line, row in rows}.items():
        if repaid[code] > 100 + 1e-6:
            table.error(line, f"{code}'s redemptions add up to {repaid[code]:g} percent, which is over 100")
    return schedule


def read_actions(table: Table, codes: Codes) -> tuple[Action, ...]:
    rows = []
    for line, row in _of_bonds(table, table.rows(), codes):
        new_code = row["new_code"] and codes.bond(row["new_code"])
        if new_code is None or new_code == row["code"]:
            table.error(line, f"new_code {row['new_code']!r} is not another bond of bonds.csv")
        else:
            rows.append((line, row | {"new_code": new_code}))
    return structs(table, Action, "date", "code", "action", rows=rows)


def _of_composites(table: Table, codes: Codes) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, row in table.rows():
        if index := codes.composite(row["index"]):
            yield line, row | {"index": index}
        else:
            table.skipped.add("for composites that market.toml does not run", repr(row["index"]))


def _of_bonds(table: Table, rows: Rows, codes: Codes) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, row in rows:
        if code := codes.bond(row["code"]):
            yield line, row | {"code": code}
        else:
            table.error(line, f"{row['code']!r} is an unknown bond: it is not in bonds.csv")
