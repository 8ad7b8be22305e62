"""`streamcalc calendar`"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta

from streamcalc.cli import options
from streamcalc.cli.composites import add_composites, composites
from streamcalc.cli.output import print_rows
from streamcalc.errors import InputError
from streamcalc.indices import home_zone
from streamcalc.indices.contract import CalendarEntry

_DAYS_AHEAD = 45  # enough to take in the next review of every family


def arguments(parser: argparse.ArgumentParser) -> None:
    add_composites(parser)
    add = parser.add_argument
    add("--from", dest="first", type=options.day, metavar="DATE", help="default: today")
    add("--to", dest="last", type=options.day, metavar="DATE", help=f"default: {_DAYS_AHEAD} days later")
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    chosen = composites(args)
    first = args.first or datetime.now(home_zone(chosen)).date()
    last = args.last or first + timedelta(days=_DAYS_AHEAD)
    if last < first:
        raise InputError(f"--to {last} is before --from, which is {first}")
    entries = sorted(entry for calculator in chosen for entry in calculator.calendar(first, last))
    if not entries:
        options.warn(f"nothing is scheduled from {first} to {last}")
    print_rows(args, _merged(entries) if args.format == "table" else entries)


def _merged(entries: Iterable[CalendarEntry]) -> list[dict[str, object]]:
    """One line for an event that several composites share."""
    indices: dict[tuple[date, str, str, str], list[str]] = defaultdict(list)
    for entry in entries:
        indices[entry.date, entry.code, entry.event, entry.detail].append(entry.index)
    return [
        {"date": day, "event": event, "code": code, "detail": detail, "index": " ".join(sharing)}
        for (day, code, event, detail), sharing in sorted(indices.items())
    ]
