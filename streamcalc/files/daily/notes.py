"""What to tell the user of a market that was built from daily files."""

from collections.abc import Iterator
from pathlib import Path

from streamcalc.files.daily.building import Built
from streamcalc.files.daily.issuers import UNKNOWN_CLASS
from streamcalc.pricing.dates import add_months


def still_to_supply(built: Built, folder: Path) -> Iterator[str]:
    start = built.days[0]
    yield f"Wrote {folder}: {len(built.bonds):,} bonds, and marks from {start} to {built.days[-1]}."
    yield f"\nIt runs ALBI20 from {start}. You must still supply what the exchange's file does not have:"
    yield f"  members.csv  date,index,code,nominal,rank: the list of {start}, with nominals in millions"
    yield f"  levels.csv   date,index,total_return: the level of {start}; without it, 100"
    if built.reference_cpis:
        day, cpi = max(built.reference_cpis.items())
        yield "For linkers, add [indices.CILI15] and its start to market.toml, its list to members.csv, and:"
        yield f"  cpi.csv      month,cpi: from {add_months(start, -4):%Y-%m}, on the base of the file's CPIs"
        yield f"               (on which the reference CPI of {day} is {cpi:.5f})"
    yield "For a floating-rate index, add rates.csv and curves.csv."
    yield "For computed reviews, add amounts.csv and trading.csv, and `listed` and `guaranteed` in bonds.csv."


def how_sure(built: Built) -> Iterator[str]:
    floaters = {code for code, bond in built.bonds.items() if bond.type == "floating"}
    others = sorted(built.bonds.keys() - built.confirmed - floaters)
    plain = [code for code in others if not built.bonds[code].features]
    yield "Bond terms were worked out from the exchange's figures:"
    yield f"  {len(built.confirmed - floaters):,} fixed-rate bonds and linkers give the exchange's own price."
    if plain:
        yield f"  {len(plain):,} do not quite: {', '.join(plain[:10])}{', ...' * (len(plain) > 10)}."
    if customised := len(others) - len(plain):
        yield f"  {customised:,} are valued by their issuers or have other cash flows: see `customised`."
    if floaters:
        found = len(floaters & built.confirmed)
        yield f"  {found:,} of {len(floaters):,} floaters show their margin; the rest are given their spread."
    yield f"  Issuers are read from the codes, and an unknown one is {UNKNOWN_CLASS}. Check those you hold."
    yield "  The files' risk columns and yield-curve sheet are not used."
