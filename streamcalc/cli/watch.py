"""`streamcalc watch`: a running service's levels in the terminal."""

import argparse
import asyncio

from streamcalc.cli.ticker import show
from streamcalc.live.subscribe import subscribe


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mqtt", required=True, metavar="URL", help="the broker, as mqtt://HOST:PORT")
    parser.add_argument("--prefix", default="streamcalc", help="the topics' first part; default: streamcalc")


def run(args: argparse.Namespace) -> None:
    asyncio.run(show(subscribe(args.mqtt, args.prefix), "streamcalc", every_index=True))
