"""The shared conformance cases and real index returns."""

import csv
import os
import statistics
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from streamcalc import api


@pytest.mark.parametrize("case", ["rsa", "albi", "cili", "reviews", "iboxx", "alpha", "synthetic"])
def test_every_value_of_the_case_matches(shared, case):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, shared / "cases/check.py", shared / "cases" / case]
    done = subprocess.run(
        command, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_daily_returns_track_the_real_albi(shared):
    closes = {
        str(one.date): one.total_return
        for one in api.replay(shared / "cases/rsa")
        if isinstance(one, api.Fixing) and (one.index, one.kind) == ("ALBI20", "close")
    }
    real = list(csv.DictReader((shared / "real/albi-daily.csv").read_text().splitlines()))
    gaps = [
        abs(1e4 * (closes[row["datestamp"]] / closes[before["datestamp"]] - 1) - 100 * float(row["return"]))
        for before, row in pairwise(real)
    ]
    print(f"median gap {statistics.median(gaps):.3f} bp over {len(gaps)} days")
    assert len(gaps) > 200 and statistics.median(gaps) < 0.6
