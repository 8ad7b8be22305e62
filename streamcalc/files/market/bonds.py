"""The bonds table: terms that must agree with each other."""

import re
from collections import Counter
from typing import Any

import msgspec

from streamcalc.files.tables.duplicates import distinct
from streamcalc.files.tables.table import Table
from streamcalc.pricing.bond import Bond

_WIDE_MARGIN = 5  # percent: few notes pay so much over their reference rate, and few pay less in all


def read_bonds(table: Table) -> dict[str, Bond]:
    rows = list(table.rows())
    codes = _spellings([row["code"] for _, row in rows])
    issuers = _spellings([row["issuer"] for _, row in rows])
    refused = {code.upper() for code in table.refused_codes}
    bonds, wide = [], []
    for line, row in rows:
        row["code"], row["issuer"] = codes[row["code"].upper()], issuers[row["issuer"].upper()]
        faults = _faults(row)
        if parent := row["split_from"].upper():
            if parent == row["code"].upper() or (parent not in codes and parent not in refused):
                faults.append(f"split_from {row['split_from']!r} is not another bond of this file")
            row["split_from"] = codes.get(parent, "")
        for fault in faults:
            table.refused_codes.add(row["code"])
            table.error(line, f"{row['code']}: {fault}")
        if not faults:
            if (margin := row.pop("margin")) is not None and row["type"] == "floating":
                row["coupon"] = margin
            elif row["type"] == "floating" and row["coupon"] > _WIDE_MARGIN:
                wide.append((line, row["code"], row["coupon"]))
            bonds.append((line, msgspec.convert(row, Bond)))
    for line, code, coupon in wide[:1]:
        others = f" and {len(wide) - 1} more" if wide[1:] else ""
        table.warn(
            line,
            f"a floater's coupon is read as its margin, but {code}'s {coupon:g}{others} could be the whole "
            "rate; give the margin, in a margin column if it really is so wide",
        )
    return {bond.code: bond for bond in distinct(table, bonds, lambda bond: (bond.code,))}


def _spellings(names: list[str]) -> dict[str, str]:
    """The commonest spelling of each name, so that Eskom and ESKOM come under one cap."""
    counts = Counter(sorted(names))
    return {name.upper(): name for name, _ in reversed(counts.most_common())}


def _faults(row: dict[str, Any]) -> list[str]:
    floating, maturity = row["type"] == "floating", row["maturity"]
    faults = []
    if row["coupon"] is None and not (floating and row["margin"] is not None):
        faults.append("margin is empty" if floating else "coupon is empty (a margin is for type floating)")
    elif not floating and row["coupon"] < 0:
        faults.append(f"coupon {row['coupon']:g} is negative")
    if row["type"] == "inflation" and row["base_cpi"] is None:
        faults.append("an inflation-linked bond needs a base_cpi")
    if not re.fullmatch("[A-Z]{3}", row["currency"]):
        faults.append(f"currency {row['currency']!r} is not three letters, like ZAR")
    if row["listed"] and row["listed"] >= maturity:
        faults.append(f"listed {row['listed']} is not before maturity {maturity}")
    if row["first_call"] and row["first_call"] > maturity:
        faults.append(f"first_call {row['first_call']} is after maturity {maturity}")
    months = sorted((maturity.month + step - 1) % 12 + 1 for step in range(0, 12, 3 if floating else 6))
    if row["coupon_dates"] and sorted(int(day[:2]) for day in row["coupon_dates"]) != months:
        example = " ".join(f"{month:02}-{min(maturity.day, 28):02}" for month in months)
        faults.append(f"coupon_dates needs one MM-DD in each month that pays a coupon, like {example}")
    return faults
