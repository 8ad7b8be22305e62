"""The ALBI's 20 bonds over two years, against what was published. `pytest -s` prints the docs' figures."""

import csv
from itertools import pairwise
from math import prod
from statistics import median

import pytest

from streamcalc import api

TERMS = {"ALBI201": 5, "ALBI203": 0.5, "ALBI207": 1.5, "ALBI2012": 1}  # with the most for a median gap, in bp


def table(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.filterwarnings("ignore:.*is it a misprint")
def test_it_follows_the_published_index(shared):
    outputs = api.replay(shared / "real/albi20")
    ours = {(f.index, str(f.date)): f for f in outputs if isinstance(f, api.Fixing) and f.kind == "close"}

    def growth(first, last, index="ALBI20"):
        return ours[index, last].total_return / ours[index, first].total_return

    rows = table(shared / "real/albi-daily-earlier.csv") + table(shared / "real/albi-daily.csv")
    returns = [
        (growth(before["datestamp"], row["datestamp"]), 1 + float(row["return"]) / 100)
        for before, row in pairwise(rows)
        if row["datestamp"] != "2024-06-26"  # the day before it is missing
    ]
    gaps = sorted(abs(own - real) * 1e4 for own, real in returns)
    own, real = (100 * prod(side) - 100 for side in zip(*returns, strict=True))
    print(f"\n{len(gaps)} days: median {median(gaps):.2f} bp, 95% within {gaps[len(gaps) * 95 // 100]:.2f}")
    print(f"worst {[round(gap) for gap in gaps[-5:]]}; compounded {own:.2f}% against {real:.2f}%")
    assert len(gaps) == 474 and median(gaps) < 0.25 and abs(own - real) < 0.15

    for measure, most in ("modified_duration", 0.01), ("convexity", 0.1):  # as they are rounded
        gap = median(abs(getattr(ours["ALBI20", r["datestamp"]], measure) - float(r[measure])) for r in rows)
        print(f"{measure}: median gap {gap:.3f}")
        assert gap < most

    months = [list(row.values()) for row in table(shared / "real/albi-term-monthly-returns.csv")][-14:]
    ends = ["-".join(reversed(month[0].split("/"))) for month in months]
    for column, (index, most) in enumerate(TERMS.items(), 1):
        gaps = [
            abs(growth(*pair, index) - 1 - float(month[column])) * 1e4
            for pair, month in zip(pairwise(ends), months[1:], strict=True)
        ]
        print(f"{index}, {ends[0]} to {ends[-1]}: median {median(gaps):.1f} bp, worst {max(gaps):.1f}")
        assert median(gaps) < most
