"""streamcalc hedge"""

import argparse

from streamcalc.cli import options
from streamcalc.cli.output import print_rows
from streamcalc.derivatives.hedge import DECIMALS, hedge


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_market(parser)
    options.add_ticks(parser)
    options.add_moment(parser)
    add("--index", action="append", required=True, metavar="CODE", help="may be repeated")
    add("--with", dest="bonds", required=True, metavar="CODE,CODE", help="the bonds to hedge with")
    add("--size", type=float, required=True, metavar="RAND", help="the position's value; negative if short")
    options.add_format(parser)
    parser.epilog = "The nominals, in millions, carry the position's risk. To hedge it, trade the opposite."


def run(args: argparse.Namespace) -> None:
    engine = options.replayed(args, args.date or args.at)
    bonds = args.bonds.split(",")
    rows = [row for index in options.indices(args, engine) for row in hedge(engine, index, bonds, args.size)]
    print_rows(args, rows, DECIMALS)
