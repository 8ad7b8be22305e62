"""`streamcalc feed`"""

import argparse
import asyncio
import sys
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamcalc.cli import options, servers
from streamcalc.clients.feed import Feed, open_publisher
from streamcalc.files.ticks.recording import Opening, read_recording
from streamcalc.live.addresses import broker_address
from streamcalc.live.names import Names


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ticks", type=Path, nargs="+", metavar="TICKS", help="tick files, or exported days")
    servers.add_mqtt(parser)
    text = "times as fast as recorded; 0 is as fast as possible (default: 1)"
    parser.add_argument("--speed", type=servers.not_negative, default=1.0, metavar="N", help=text)
    text = "of stamps that have none (default: Africa/Johannesburg)"
    parser.add_argument("--zone", type=_zone, default="Africa/Johannesburg", help=text)
    servers.add_prefix(parser)


def run(args: argparse.Namespace) -> None:
    asyncio.run(_feed(args))


async def _feed(args: argparse.Namespace) -> None:
    names, address = Names(args.prefix), broker_address(servers.required_url(args, "mqtt"))
    for path in args.ticks:
        path.stat()  # a missing file is found before anything is sent
    publisher = await open_publisher(address)
    feed = Feed(publisher, names, args.speed)
    try:
        recording = read_recording(args.ticks, args.zone, options.warn)
        await feed.play(item for item in recording if not isinstance(item, Opening))
    finally:
        await publisher.close()
    print(f"streamcalc: the broker at {address} confirmed {feed.ticks:,} ticks", file=sys.stderr)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise argparse.ArgumentTypeError(f"{name!r} is not a zone like Africa/Lagos") from None
