"""streamcalc constituents"""

import argparse

from msgspec.structs import astuple, fields

from streamcalc.cli import options
from streamcalc.cli.output import print_rows
from streamcalc.indices.contract import Constituent

COLUMNS = [field.encode_name for field in fields(Constituent)]
DECIMALS = {
    **dict.fromkeys(("nominal", "weight", "yield"), 3),
    **dict.fromkeys(("bond_value", "ex_coupon_value", "price"), 5),
    **dict.fromkeys(("bond_contribution", "ex_coupon_contribution", "contribution"), 5),
    "modified_duration": 2,
    "convexity": 1,
    "rand_per_bp": 2,
}


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_market(parser)
    options.add_ticks(parser)
    options.add_moment(parser)
    options.add_indices(parser, "each composite")
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    engine = options.replayed(args, args.date or args.at)
    indices = options.indices(args, engine) or options.started(engine, engine.composites)
    rows = [
        {"date": engine.day(index), "index": index} | dict(zip(COLUMNS, astuple(row), strict=True))
        for index in indices
        for row in engine.constituents(index)
    ]
    print_rows(args, rows, DECIMALS)
