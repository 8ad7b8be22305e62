"""`streamcalc review`"""

import argparse
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import msgspec

from streamcalc.cli import options
from streamcalc.cli.composites import add_composites, composites
from streamcalc.cli.output import cell, print_rows
from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices.contract import REVIEW_EVENTS, Calculator, ReviewRow

_DECIMALS = {"nominal": 3, "dual_rank": 1, "cap_factor": 6}
_BETWEEN_REVIEWS = timedelta(days=45)  # at most


def arguments(parser: argparse.ArgumentParser) -> None:
    add_composites(parser)
    parser.add_argument("--date", type=options.day, required=True, help="a review day")
    text = "a row for every bond considered; without it, csv and jsonl have only the new list"
    parser.add_argument("--all", action="store_true", help=text)
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    chosen = composites(args)
    reviews: list[list[ReviewRow]] = []
    lacking = []
    for calculator in chosen:
        try:
            if rows := calculator.review(args.date):
                reviews.append(rows)
        except MissingDataError as error:
            lacking.append(str(error))
    if not reviews:
        raise InputError("\n  ".join(lacking) or _no_review(chosen, args.date))
    for message in lacking:
        options.warn(message)
    if args.format != "table":
        print_rows(args, [row for rows in reviews for row in rows if args.all or row.nominal], _DECIMALS)
        return
    for position, rows in enumerate(reviews):
        print(end="\n" if position else "")
        _print_table(args, rows)


def _print_table(args: argparse.Namespace, rows: Sequence[ReviewRow]) -> None:
    """Bonds that a rule excludes before any ranking are named together, under that rule."""
    changes = Counter(row.change for row in rows)
    print(
        f"{cell(rows[0].index, None)} on {args.date}: {changes['in']} in, {changes['out']} out, "
        f"{changes['stays']} staying\n"
    )
    shown, by_rule = [], defaultdict(list)
    for row in rows:
        if args.all or row.change != "excluded" or row.size_rank:
            record = msgspec.structs.asdict(row)
            del record["index"]
            record["why"] = record.pop("why")  # the longest column goes last
            shown.append(record)
        else:
            by_rule[row.why].append(row.code)
    print_rows(args, shown, _DECIMALS)
    for why, codes in sorted(by_rule.items(), key=lambda item: len(item[1])):
        print(f"\nExcluded, {cell(why, None)}:")
        print(textwrap.fill(cell(" ".join(codes), None), 100, initial_indent="  ", subsequent_indent="  "))


def _no_review(chosen: Sequence[Calculator[Any]], day: date) -> str:
    reviewed: dict[date, list[str]] = defaultdict(list)
    for calculator in chosen:
        entries = calculator.calendar(day - _BETWEEN_REVIEWS, day + _BETWEEN_REVIEWS)
        days = sorted({entry.date for entry in entries if entry.event in REVIEW_EVENTS})
        if day in days:
            return f"{calculator.code} has no list for its review of {day}"
        for near in [d for d in days if d < day][-1:] + [d for d in days if d > day][:1]:
            reviewed[near].append(calculator.code)
    if not reviewed:
        return f"no review of {', '.join(calculator.code for calculator in chosen)} is on or near {day}"
    nearest = "".join(f"\n  {near}  {', '.join(codes)}" for near, codes in sorted(reviewed.items()))
    return f"{day} is not a review day. The nearest are:{nearest}"
