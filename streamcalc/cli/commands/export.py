"""`streamcalc export`"""

import argparse
import asyncio
import sys

from streamcalc.cli import options, servers
from streamcalc.files.ticks.recording import recording_lines
from streamcalc.live.store.export import export_day
from streamcalc.live.store.reader import JournalReader


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("date", type=options.day, metavar="DATE", help="in the market's own time zone")
    servers.add_redis(parser)
    servers.add_archive(parser)
    servers.add_names(parser)


def run(args: argparse.Namespace) -> None:
    asyncio.run(_export(args))


async def _export(args: argparse.Namespace) -> None:
    async with servers.opened_store(args) as store:
        async for item in export_day(await JournalReader.open(store, args.archive), args.date):
            sys.stdout.buffer.write(recording_lines(item))
