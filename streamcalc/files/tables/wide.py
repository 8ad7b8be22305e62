"""A table with one column per code, turned into one row per value."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress

from streamcalc.files.market.schemas import QUOTE
from streamcalc.files.tables.cells import Column, Number, Style, is_pair
from streamcalc.files.tables.header import Layout, bare
from streamcalc.files.tables.spelling import AmbiguousError

YIELD_OR_PRICE = 40  # no yield in these markets has been higher, and a price is lower only in distress
_ANY_NUMBER = Column(QUOTE, Number(small=True), default=None)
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


def quotes_by_place(
    layout: Layout,
    blocks: Iterator[Sequence[Sequence[str]]],
    style: Style,
    places: Sequence[int],
    is_priced: Callable[[str], bool],
) -> dict[int, str]:
    """Whether each column holds yields or prices, from the size of all its numbers."""
    found = {}
    for place in places:
        code = bare(layout.names[place])
        if is_priced(code) or is_pair(code):
            found[place] = "price"
        elif style.options.quote:
            found[place] = style.options.quote
    open_places = [place for place in places if place not in found]
    for columns in blocks if open_places else ():
        for place in open_places:
            for value in filter(None, _ANY_NUMBER.parse_all(columns[place], style)[0]):
                quote = "price" if value > YIELD_OR_PRICE else "yield"
                if found.setdefault(place, quote) != quote:
                    raise AmbiguousError(
                        f"column {layout.names[place]!r} has numbers on both sides of {YIELD_OR_PRICE}, "
                        "so it could hold yields or prices",
                        'quote = "yield" or "price"',
                    )
    return {place: found.get(place, "yield") for place in places}


def _interleaved(columns: Sequence[Sequence[str]]) -> list[str]:
    return [cell for row in zip(*columns, strict=True) for cell in row]
