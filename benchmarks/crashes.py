"""The tests' seeded run of kills, stops and restarts on the shipped configuration, made long."""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import rig
from benchmarks.results import heading, row, sized

ROUNDS = sized(60, 3)


def main():
    (test,) = (Path(__file__).resolve().parents[1] / "tests/live").rglob("test_crashes.py")
    started, settings = time.monotonic(), {"STREAMCALC_CRASH_ROUNDS": str(ROUNDS), "CI": "true"}
    command = [*rig.PYTHON, "-m", "pytest", "-q", "--timeout=0", test]
    failed = subprocess.run(command, env=os.environ | settings, stdout=sys.stderr, check=False).returncode
    heading("Crashes")
    work = f"{ROUNDS} rounds of killing, stopping and restarting Mosquitto, Redis and the service"
    result = f"{'Failed' if failed else 'Passed'}, in {time.monotonic() - started:.0f} s"
    row(work, result, "", "", "No acknowledged tick lost, no identity with two contents", not failed)
