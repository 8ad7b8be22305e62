"""Finding a table's header among the first rows of a file, and what each of its columns holds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from streamcalc.files.tables.cells import word
from streamcalc.files.tables.problems import quoted
from streamcalc.files.tables.schema import Column, Schema
from streamcalc.files.tables.settings import FileOptions
from streamcalc.files.tables.spelling import date_readings, tidy

# Only units that change nothing: "Price (dirty)" and "Spread (bp)" must not pass for ours.
_UNIT = re.compile(
    r"\s*[(\[](%|% ?p\.?a\.?|pct|percent|nac[sq]|(r|zar|ngn)?[ ']?(m|mn|millions?)"
    r"|per 100|r%|local|[ymd/-]+)[)\]]$|[ _](pct|percent)$",
    re.IGNORECASE,
)


@dataclass
class Layout:
    """What one row would say of the table, if it were the header."""

    line: int  # on which the header ends
    names: list[str]
    places: dict[str, int] = field(default_factory=dict)  # of our columns
    across: dict[int, int] = field(default_factory=dict)  # each code's place, with that of its dates
    day: int | None = None  # the place of the dates, where the stamps are times of day
    missing: list[str] = field(default_factory=list)
    clash: str = ""

    @property
    def fit(self) -> tuple[bool, bool, int]:
        """The higher, the likelier that this row is the header."""
        if self.missing:
            return False, False, len(self.places)
        return True, not self.across, len(self.across)


def bare(name: str) -> str:
    return _UNIT.sub("", tidy(name))


def places_of(column: Column, names: Sequence[str], options: FileOptions) -> list[int]:
    """Where the best headers for a column are. More than one is a clash."""
    if column.name in options.columns:
        wanted = word(tidy(options.columns[column.name]))
        return [place for place, name in enumerate(names) if wanted and word(tidy(name)) == wanted]
    taken = {word(tidy(name)) for name in options.columns.values()}
    words = ["" if word(tidy(name)) in taken else word(bare(name)) for name in names]
    usual, _, others = column.aliases.partition(";")
    for tier in (column.name, usual, *others.split(",")):
        accepted = set(map(word, tier.split(","))) - {""}
        if found := [place for place, name in enumerate(words) if name in accepted]:
            return found
    return []


def best_layout(rows: Iterable[tuple[int, list[str]]], schema: Schema, options: FileOptions) -> Layout:
    """The first row that has every needed column, or else the nearest miss."""
    best = _layout(0, [], schema, options)
    for line, row in rows:
        if any(row):
            layout = _layout(line, row, schema, options)
            if layout.fit > best.fit or not best.names:
                best = layout
            if not best.missing and not best.across:
                break
    return best


def lack(layout: Layout, schema: Schema) -> str:
    """What to tell the user of a layout that misses columns."""
    first = layout.missing[0].split()[0]
    found = ", ".join(quoted(name) for name in list(filter(None, layout.names))[:12])
    dates = [name for name in layout.names if re.search("[-/]", name) and date_readings(name)]
    if schema.wide and len(dates) > 1:
        return f"line {layout.line} has dates across it ({found}); transpose the table, so that they run down"
    return (
        f"no column for {' or for '.join(layout.missing)} (line {layout.line} has {found}); "
        f'rename a header, or set columns = {{ {first} = "its header" }} or fill = {{ {first} = "a value" }} '
        f"under [files.{schema.name}] in market.toml"
    )


def _layout(line: int, row: list[str], schema: Schema, options: FileOptions) -> Layout:
    layout = Layout(line, list(map(tidy, row)))
    found = {column.name: places_of(column, layout.names, options) for column in schema.columns}
    layout.places = {name: places[0] for name, places in found.items() if places}
    when = schema.columns[0].name
    if when == "ts" and when in layout.places:
        days = [place for place, name in enumerate(row) if word(bare(name)) in ("date", "tradedate")]
        layout.day = next((place for place in days if place not in found[when]), None)

    given = layout.places.keys() | options.fill.keys()
    layout.missing = [
        column.name
        for column in schema.columns
        if column.name not in given and (column.default is ... or column.name in options.columns)
    ]
    if schema.one_of and given.isdisjoint(schema.one_of):
        layout.missing.append(" or ".join(schema.one_of[:3]))
    if schema.wide and found[when] and given.isdisjoint((*schema.wide, *schema.one_of)):
        layout.across = _across(layout, found[when])
        if layout.across:
            layout.missing, found[when] = [], []
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(quoted(layout.names[place]) for place in places[:2])
            layout.clash = (
                f"both {both} could be the {name}; remove one, or set "
                f'columns = {{ {name} = "its header" }} under [files.{schema.name}] in market.toml'
            )
    return layout


def _across(layout: Layout, dates: list[int]) -> dict[int, int]:
    """A code's column goes with the nearest column of dates on its left."""
    taken = {*layout.places.values(), *dates, layout.day}
    return {
        place: max((date for date in dates if date < place), default=dates[0])
        for place, name in enumerate(layout.names)
        if place not in taken and re.search(r"[^\W\d]", name) and not date_readings(name)
    }
