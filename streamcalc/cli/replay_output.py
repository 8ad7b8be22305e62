"""A replay's levels and fixings to standard output as they come, under fixed columns."""

import argparse
import csv
import sys
from collections.abc import Callable, Sequence

import msgspec

from streamcalc.analysis.replay import Replay
from streamcalc.cli.output import cell, table_line
from streamcalc.engine.outputs import without_alerts
from streamcalc.files.tables.writing import spreadsheet_safe
from streamcalc.messages import Alert, Fixing, Level, Output

_MEASURES = Fixing.__struct_fields__[Fixing.__struct_fields__.index("total_return") : -2]
_CSV = ("type", "index", "date", "kind", "revision", "ts", "seq", "status", *_MEASURES, "fresh")
_HEADINGS = {
    "total_return": "total return",
    "excess_return": "excess return",
    "ex_coupon_portion": "ex-coupon",
    "clean_price": "clean price",
    "average_yield": "avg yield",
    "modified_duration": "duration",
    "convexity": "convexity",
}

Messages = Sequence[Level | Fixing]


def printer(
    args: argparse.Namespace, replay: Replay, hide_levels: bool
) -> Callable[[list[Output]], list[Alert]]:
    """A function that prints a batch's levels and fixings, and hands back its alerts."""
    write = {"jsonl": _jsonl, "csv": _csv, "table": _table}[args.format](args, replay)

    def print_outputs(outputs: list[Output]) -> list[Alert]:
        messages, alerts = without_alerts(outputs)
        if hide_levels:
            messages = [message for message in messages if isinstance(message, Fixing)]
        if messages:
            write(messages if args.full_precision else [replay.engine.rounded(one) for one in messages])
        return alerts

    return print_outputs


def _jsonl(args: argparse.Namespace, replay: Replay) -> Callable[[Messages], object]:
    encode = msgspec.json.Encoder().encode_lines
    return lambda messages: sys.stdout.buffer.write(encode(messages))


def _csv(args: argparse.Namespace, replay: Replay) -> Callable[[Messages], object]:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_CSV)
    return lambda messages: writer.writerows(
        [spreadsheet_safe(record.get(name)) for name in _CSV] for record in msgspec.to_builtins(messages)
    )


def _table(args: argparse.Namespace, replay: Replay) -> Callable[[Messages], object]:
    indices = replay.engine.indices
    measures = [name for name in _HEADINGS if any(name in info.decimals for info in indices.values())]
    widths = [25 if args.levels else 10, 5, max(map(len, indices)), 11]
    widths += [19 if args.full_precision else max(len(_HEADINGS[name]), 9) for name in measures]
    numeric = [False] * 4 + [True] * len(measures)
    titles = ["when", "kind", "index", "status", *(_HEADINGS[name] for name in measures)]
    heading = [table_line(titles, widths, numeric)]

    def line(message: Level | Fixing) -> str:
        if isinstance(message, Fixing):
            when, kind = message.date.isoformat(), str(message.kind)
        else:
            when, kind = message.ts.isoformat(timespec="seconds") if message.ts else "", "level"
        places = {} if args.full_precision else replay.engine.indices[message.index].decimals
        figures = [cell(getattr(message, name), places.get(name)) for name in measures]
        return table_line([when, kind, message.index, message.status or "", *figures], widths, numeric)

    def write(messages: Messages) -> None:
        print(*heading, *map(line, messages), sep="\n")
        heading.clear()

    return write
