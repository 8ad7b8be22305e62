"""`streamcalc watch`: a running service's levels in the terminal."""

import argparse
import asyncio

from streamcalc.cli import servers
from streamcalc.cli.ticker.display import show
from streamcalc.clients.subscribe import subscribe
from streamcalc.live.addresses import broker_address


def arguments(parser: argparse.ArgumentParser) -> None:
    servers.add_mqtt(parser)
    servers.add_prefix(parser)


def run(args: argparse.Namespace) -> None:
    url = servers.required_url(args, "mqtt")
    title = f"streamcalc watch: {args.prefix} at {broker_address(url)}"
    asyncio.run(show(subscribe(url, args.prefix), title, every_index=True))
