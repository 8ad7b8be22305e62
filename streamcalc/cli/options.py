"""Arguments that several commands share."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from streamcalc.analysis.replay import Replay, Stalled
from streamcalc.engine import Engine
from streamcalc.files.market.folder import read_market, read_settings
from streamcalc.files.market.index_names import index_named
from streamcalc.limits import FIRST_YEAR, LAST_YEAR, YEARS
from streamcalc.market import Market
from streamcalc.messages import Alert

LONG_WEEKEND = timedelta(days=4)


def day(text: str) -> date:
    try:
        parsed = date.fromisoformat(text.replace("/", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2025-05-08") from None
    if not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise argparse.ArgumentTypeError(f"{text} is not {YEARS}")
    return parsed


def instant(text: str) -> datetime:
    """Without a zone, it is in the market's own."""
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time like 2025-05-08T11:30") from None
    day(parsed.date().isoformat())
    return parsed


def add_market(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET", help="a market folder")


def add_ticks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ticks", type=Path, nargs="*", metavar="TICKS", help="tick files")


def add_moment(parser: argparse.ArgumentParser) -> None:
    moment = parser.add_mutually_exclusive_group()
    moment.add_argument("--date", type=day, help="after that day's close; default: the last day with data")
    moment.add_argument("--at", type=instant, metavar="TIME", help="at an instant, such as 2025-05-08T11:30")


def add_indices(parser: argparse.ArgumentParser, default: str) -> None:
    help_ = f"may be repeated; default: {default}"
    parser.add_argument("--index", action="append", default=[], metavar="CODE", help=help_)


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "jsonl"], default="table", help="default: table")
    parser.add_argument("--full-precision", action="store_true", help="do not round as published")


def warn(message: str) -> None:
    print(f"streamcalc: warning: {message}", file=sys.stderr)


def market(args: argparse.Namespace) -> Market:
    return read_market(args.market, warn)


def replay(args: argparse.Namespace, to: date | datetime | None, **options: Any) -> Replay:
    """Of the MARKET and TICKS arguments."""
    return Replay(market(args), args.ticks, to=to, warn=warn, settings=read_settings(args.market), **options)


def replayed(args: argparse.Namespace, to: date | datetime | None) -> Engine:
    """The engine after that replay, with a word on its alerts and on a date that is past the data."""
    played = replay(args, to)
    alerts: Counter[str] = Counter()
    try:
        for outputs in played:
            alerts.update(one.reason for one in outputs if isinstance(one, Alert))
    except Stalled as error:  # which does not matter to a question about another composite
        engine = played.engine
        asked = {engine.indices[code].composite for code in indices(args, engine)}
        if not asked or asked & engine.stalled().keys():
            raise
        warn(str(error))
    if alerts:
        counts = ", ".join(f"{count} {reason}" for reason, count in alerts.items())
        warn(f"there were alerts on the way ({counts}); `streamcalc replay` shows them")
    if to is not None and (to.date() if isinstance(to, datetime) else to) > played.last_day + LONG_WEEKEND:
        warn(f"the quotes end on {played.last_day}, and are carried on from there")
    return played.engine


def started(engine: Engine, indices: Iterable[str]) -> list[str]:
    """Leaves out those of composites that start later, unless that leaves none."""
    codes = list(indices)
    later = {one for one in {engine.indices[code].composite for code in codes} if not engine.fixings(one)}
    running = [code for code in codes if engine.indices[code].composite not in later]
    for composite in sorted(later) if running else ():
        warn(f"{composite} is left out: it starts at the close of {engine.calculator(composite).start}")
    return running or codes


def indices(args: argparse.Namespace, engine: Engine) -> list[str]:
    """Those of `--index`, in any letter case or by their common names."""
    chosen = [index_named(name, engine.indices) for name in getattr(args, "index", ())]  # `files` has none
    for code in chosen:
        engine.calculator(code)  # refuses one that the market does not have
    return chosen
