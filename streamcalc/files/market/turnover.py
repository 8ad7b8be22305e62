"""Month-end prices with their turnover, which is given or summed from trades (FTSE/JSE 6.8)."""

import math
from array import array
from collections import defaultdict

from streamcalc.errors import InputError
from streamcalc.files.market.schemas import EXCLUDED_TRADES
from streamcalc.files.tables.duplicates import distinct
from streamcalc.files.tables.table import Table
from streamcalc.market import Trading

Turnover = dict[tuple[str, str], float]  # by month and code


def read_trades(table: Table) -> Turnover:
    """Equal rows are separate trades. The sums are exact, so the rows' order changes nothing."""
    values: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
    for line, row in table.rows():
        if row["type"] in EXCLUDED_TRADES:
            table.skipped.add("of repos, carries, option exercises and other excluded trades", row["type"])
            continue
        # The rule wants the clean consideration, and a file's own may include accrued interest.
        priced = row["nominal"] is not None and row["price"] is not None
        value = row["nominal"] * row["price"] / 100 if priced else row["consideration"]
        if value is None:
            table.error(line, "a trade needs a nominal and a price, or a consideration")
        else:
            values[row["date"].isoformat()[:7], row["code"]].append(value)
    return {key: math.fsum(some) for key, some in values.items()}


def read_trading(table: Table, traded: Turnover | None) -> tuple[Trading, ...]:
    if traded is None and not table.has("turnover"):
        raise InputError(f"{table.name}: no column for turnover, and no trades.csv to sum it from")
    rows = []
    for line, row in table.rows():
        given, summed = row["turnover"], (traded or {}).get((row["month"], row["code"]))
        if given and summed is not None and not math.isclose(given, summed, rel_tol=1e-6):
            table.error(
                line, f"turnover is {given:g}, but the trades sum to {summed:g}; leave one of them out"
            )
        rows.append((line, Trading(row["month"], row["code"], row["clean_price"], given or summed or 0.0)))
    return tuple(distinct(table, rows, lambda row: (row.month, row.code)))
