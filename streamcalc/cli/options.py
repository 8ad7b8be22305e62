"""Arguments that several commands share."""

import argparse
import sys
from datetime import date
from pathlib import Path
from typing import Any

from streamcalc.analysis.replay import Replay
from streamcalc.files.folder import read_market
from streamcalc.market import Market


def day(text: str) -> date:
    try:
        parsed = date.fromisoformat(text.replace("/", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2025-05-08") from None
    if not 1900 < parsed.year < 2200:
        raise argparse.ArgumentTypeError(f"{text} is not between 1901 and 2199")
    return parsed


def add_market(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET", help="a market folder")


def add_ticks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ticks", type=Path, nargs="*", metavar="TICKS", help="tick files")


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "jsonl"], default="table", help="default: table")
    parser.add_argument("--full-precision", action="store_true", help="do not round as published")


def warn(message: str) -> None:
    print(f"streamcalc: warning: {message}", file=sys.stderr)


def market(args: argparse.Namespace) -> Market:
    return read_market(args.market, warn)


def replay(args: argparse.Namespace, to: date | None, **options: Any) -> Replay:
    """Of the MARKET and TICKS arguments."""
    return Replay(market(args), args.ticks, to=to, warn=warn, **options)
