"""`streamcalc returns`"""

import argparse

from streamcalc.analysis.returns import total_return
from streamcalc.cli import options
from streamcalc.cli.output import print_rows
from streamcalc.errors import InputError

DECIMALS = {"start_level": 3, "end_level": 3, "simple": 4, "naca": 4, "nacs": 4}


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_market(parser)
    options.add_ticks(parser)
    parser.add_argument("--from", dest="start", type=options.day, metavar="DATE", help="default: the start")
    parser.add_argument("--to", type=options.day, metavar="DATE", help="default: the last day with data")
    options.add_indices(parser, "every index")
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    engine = options.replayed(args, args.to)
    if engine.now is None:
        raise InputError("the recording ends before the market's start")
    chosen = options.indices(args, engine)
    rows = []
    lacking: dict[str, str] = {}
    for index in chosen or engine.indices:
        start = args.start or engine.calculator(index).start
        try:
            rows.append(total_return(engine, index, start, args.to or engine.now.date()))
        except InputError as error:  # a composite may start later, or have no close in a short period
            if chosen:
                raise
            lacking.setdefault(engine.indices[index].composite, str(error))
    if not rows:
        raise InputError(next(iter(lacking.values())))
    for message in lacking.values():
        options.warn(f"{message}, so it is left out")
    print_rows(args, rows, DECIMALS)
