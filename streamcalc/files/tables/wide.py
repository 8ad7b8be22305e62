"""A table with one column per code, turned into one row per date and code."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress

from streamcalc.files.tables.cells import Number, Style
from streamcalc.files.tables.grid import Grid
from streamcalc.files.tables.header import Layout, bare
from streamcalc.files.tables.schema import Column, Numbers, Wide, is_nothing
from streamcalc.files.tables.spelling import tidy

TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|(average|avg|mean|median|sum|min|max|count):?", re.IGNORECASE)
_ANY_NUMBER = Column("number", Number(small=True), default=None)
Cells = dict[str, Sequence[str]]


def remarks(grid: Grid) -> Iterator[int]:
    """The places of the columns that hold words."""
    for place, cells in grid.sample(grid.layout.across).items():
        if cells and not any(re.match(r"\s*[-+(−.,]?\d", cell) or is_nothing(tidy(cell)) for cell in cells):
            yield place


def value_columns(grid: Grid, shape: Wide, places: Sequence[int], style: Style) -> dict[int, str]:
    """The column of ours that each place's cells go in."""
    fields = grid.layout.fields
    unnamed = [place for place in places if place not in fields or fields[place] in shape.fields]
    if isinstance(shape.value, str):
        chosen = dict.fromkeys(unnamed, shape.value)
    else:
        codes = {place: bare(grid.layout.names[place]) for place in unnamed}
        chosen = shape.value(codes, _numbers(grid, unnamed, style), style.options)
    for place, name in chosen.items():
        chosen[place] = shape.fields.get(fields.get(place, ""), {}).get(name, name)
    return {place: chosen.get(place) or fields[place] for place in places}


def _numbers(grid: Grid, places: Sequence[int], style: Style) -> Numbers:
    """Without those of totals and notes, which have no date."""
    across = grid.layout.across
    for block in grid.blocks() if places else ():
        dated = {at: list(map(re.compile(r"\d").search, block.columns[at])) for at in set(across.values())}
        for place in places:
            yield (
                place,
                _ANY_NUMBER.parse_all(list(compress(block.columns[place], dated[across[place]])), style)[0],
            )


def narrowed(
    layout: Layout,
    shape: Wide,
    lines: Sequence[int],
    columns: Sequence[Sequence[str]],
    value_of: dict[int, str],
) -> tuple[list[int], Cells]:
    """Row by row, then left to right. Neighbouring fields of one code make one row."""
    groups: dict[int, dict[str, int]] = {}  # by each one's first place
    first = -1
    for place, name in value_of.items():
        same = first >= 0 and (layout.names[first], layout.across[first]) == (
            layout.names[place],
            layout.across[place],
        )
        first = first if same and name not in groups[first] else place
        groups.setdefault(first, {})[name] = place

    blank, when = [""] * len(lines), next(iter(layout.places))
    values: Cells = {
        name: _interleaved([columns[group[name]] if name in group else blank for group in groups.values()])
        for name in dict.fromkeys(value_of.values())
    }
    texts = list(map("".join, zip(*values.values(), strict=True)))
    # Where the value has no default, a vendor's #N/A is as good as a blank.
    blanks = {
        text
        for text in set(texts)
        if not text.strip() or (isinstance(shape.value, str) and is_nothing(tidy(text)))
    }
    filled = [text not in blanks for text in texts]
    cells: Cells = {
        name: _interleaved([columns[layout.across[at] if name == when else place] for at in groups])
        for name, place in layout.places.items()
    }
    cells[shape.key] = [bare(layout.names[place]) for place in groups] * len(lines)
    kept: Cells = {name: list(compress(column, filled)) for name, column in (cells | values).items()}
    return list(compress((line for line in lines for _ in groups), filled)), kept


def _interleaved(columns: Sequence[Sequence[str]]) -> list[str]:
    return [cell for row in zip(*columns, strict=True) for cell in row]
