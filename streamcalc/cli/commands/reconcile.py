"""`streamcalc reconcile`"""

import argparse
from pathlib import Path

from streamcalc.analysis.reconcile import compare, summarise
from streamcalc.cli import options
from streamcalc.cli.output import print_rows
from streamcalc.errors import InputError
from streamcalc.files.market.folder import read_levels, read_settings

DECIMALS = {"ours": 3, "published": 3, "difference_bp": 2, "last_bp": 2, "largest_bp": 2, "first_bp": 2}


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_market(parser)
    options.add_ticks(parser)
    parser.add_argument("--published", type=Path, metavar="FILE", help="default: the market's levels.csv")
    parser.add_argument("--tolerance", type=float, default=0.1, metavar="BP", help="default: 0.1")
    parser.add_argument("--daily", action="store_true", help="print every day, not a summary")
    options.add_indices(parser, "every index with published levels")
    options.add_format(parser)
    parser.epilog = "Exits with 1 if a level differs."


def run(args: argparse.Namespace) -> int:
    if not args.tolerance >= 0:
        raise InputError("--tolerance is in basis points, and cannot be negative")
    engine = options.replayed(args, None)
    published = list(engine.market.levels)
    if args.published:
        published = read_levels(args.published, engine.market, options.warn, read_settings(args.market))
    if chosen := options.indices(args, engine):
        published = [row for row in published if row.index in chosen]
    comparisons = compare(engine, published, args.tolerance, options.warn)
    if all(one.date == engine.calculator(one.index).start for one in comparisons):
        source = args.published or args.market / "levels.csv"
        raise InputError(
            f"{source} has no level to compare: an index needs one for a day with marks after its start, "
            "and an earlier one to measure from"
        )
    print_rows(args, comparisons if args.daily else summarise(engine, comparisons), DECIMALS)
    return int(any(one.differs for one in comparisons))
