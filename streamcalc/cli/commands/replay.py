"""streamcalc replay"""

import argparse
import gc
import sys
import time
from collections import Counter
from pathlib import Path

from streamcalc.cli import options
from streamcalc.cli.replay_output import printer

REMEMBER_DAYS = 62  # how late a mark in a tick file may be; bounds the memory of a long replay
ALERTS_SHOWN = 10  # of each reason; the rest are counted


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_market(parser)
    options.add_ticks(parser)
    parser.add_argument("--levels", action="store_true", help="also print each index that a tick moves")
    parser.add_argument("--to", type=options.day, metavar="DATE", help="stop at this day's close")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML page of charts and events")
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    report = None
    if args.report:
        from streamcalc.web.report import Report

        if not args.report.parent.is_dir():
            raise FileNotFoundError(f"--report: there is no folder {args.report.parent}")
        if args.report.is_dir():
            raise IsADirectoryError(f"--report: {args.report} is a folder; name a file, such as day.html")
        report = Report()
    progress = Progress()
    replay = options.replay(
        args,
        args.to,
        levels=args.levels or report is not None,
        progress=progress.show,
        remember_days=None if report else REMEMBER_DAYS,
    )
    gc.freeze()  # the market is here to stay, so the collector need not walk it again
    print_outputs = printer(args, replay, hide_levels=report is not None and not args.levels)
    counts: Counter[str] = Counter()
    try:
        for outputs in replay:
            if report is not None:
                report.add(outputs)
            for alert in print_outputs(outputs):
                counts[alert.reason] += 1
                if counts[alert.reason] <= ALERTS_SHOWN and alert.reason != "stalled":
                    progress.clear()
                    options.warn(alert.message)
    finally:
        progress.clear()
    for reason, count in counts.items():
        if count > ALERTS_SHOWN:
            options.warn(f"{count - ALERTS_SHOWN} more alerts of the kind '{reason}' are not shown")
    if report is not None:
        report.write(args.report, replay.engine)


class Progress:
    """On standard error, once a replay has run for a while: in place on a terminal, else as lines."""

    def __init__(self) -> None:
        self._in_place = sys.stderr.isatty() and not sys.stdout.isatty()
        self._every = 0.5 if self._in_place else 5.0
        self._next = time.monotonic() + 2.0
        self._shown = False

    def show(self, done: float) -> None:
        if time.monotonic() >= self._next:
            self._next, self._shown = time.monotonic() + self._every, True
            print(f"streamcalc: replayed {done:.0%}", end="\r" if self._in_place else "\n", file=sys.stderr)

    def clear(self) -> None:
        if self._shown and self._in_place:
            self._shown = False
            print("\x1b[K", end="", file=sys.stderr)
