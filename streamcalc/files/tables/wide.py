"""A table with one column per code, turned into one row per value."""

from collections.abc import Sequence
from itertools import compress

from streamcalc.files.tables.header import Layout, bare

Cells = dict[str, Sequence[str]]


def narrowed(
    layout: Layout, key: str, lines: Sequence[int], columns: Sequence[Sequence[str]], value_of: dict[int, str]
) -> tuple[list[int], Cells]:
    """Row by row, then left to right. `value_of` has the column of ours that each place's cells go in."""
    places = list(value_of)
    values = _interleaved([columns[place] for place in places])
    filled = [bool(value.strip()) for value in values]

    def kept(cells: Sequence[str]) -> list[str]:
        return list(compress(cells, filled))

    when = next(iter(layout.places))
    cells: Cells = {
        name: kept(_interleaved([columns[layout.across[at] if name == when else place] for at in places]))
        for name, place in layout.places.items()
    }
    cells[key] = kept([bare(layout.names[place]) for place in places] * len(lines))
    values, targets = kept(values), kept(list(value_of.values()) * len(lines))
    for name in dict.fromkeys(value_of.values()):
        cells[name] = [value if target == name else "" for value, target in zip(values, targets, strict=True)]
    return list(compress((line for line in lines for _ in places), filled)), cells


def _interleaved(columns: Sequence[Sequence[str]]) -> list[str]:
    return [cell for row in zip(*columns, strict=True) for cell in row]
