"""The `streamcalc` command as a whole process, start-up included. Each figure is the best of three."""

import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

from benchmarks import workloads
from benchmarks.engine import seconds
from benchmarks.quantlib_peer import maths_alone
from benchmarks.results import heading, row
from streamcalc.files.market.folder import read_market, write_market

TICKS, ROUNDS = 300_000, 3
JSONL = ("--format", "jsonl", "--full-precision")
COMMAND = Path(sys.executable).with_name("streamcalc")
DECODE = """
import datetime, sys, msgspec
class Tick(msgspec.Struct, gc=False):
    ts: datetime.datetime
    code: str
    yield_: float = msgspec.field(name="yield")
decode = msgspec.json.Decoder(Tick).decode
for line in open(sys.argv[1], "rb"):
    decode(line)
"""
# A child's peak memory starts from its parent's, so a small process starts it and reports.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def measure(*command):
    """Seconds, and peak megabytes."""
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    return tuple(map(float, subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout.split()))


def best(*commands):
    rounds = [[measure(*command) for command in commands] for _ in range(ROUNDS)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def with_levels(folder, market, scratch):
    path = workloads.write_ticks(scratch / "ticks.csv", market, TICKS)
    maths = maths_alone(market, workloads.decoded(market, TICKS))
    command = COMMAND, "replay", folder, path, "--levels", *JSONL
    rounds = [(measure(*command)[0], seconds(maths)) for _ in range(ROUNDS)]
    ours, peer = (min(times) for times in zip(*rounds, strict=True))
    row("300,000 CSV ticks with --levels (peer: QuantLib's maths)", f"{ours:.2f} s", f"{peer:.2f} s",
        f"{peer / ours:.1f}× as fast", "2× as fast", peer / ours >= 2)  # fmt: skip


def fixings_only(folder, market, scratch):
    runs = []
    for count in (TICKS, 10 * TICKS):
        path = workloads.write_ticks(scratch / "ticks.jsonl", market, count)
        ours, (peer, _) = best(
            (COMMAND, "replay", folder, path, *JSONL), (sys.executable, "-c", DECODE, path)
        )
        row(f"{count:,} JSON ticks, fixings only (peer: msgspec)", f"{ours[0]:.2f} s", f"{peer:.2f} s",
            f"{ours[0] / peer:.1f}×", "within 3×", ours[0] / peer <= 3)  # fmt: skip
        runs.append(ours)
    tenfold("ticks", *runs)


def history(scratch):
    for years in (2, 20):
        write_market(workloads.albi(start=date(2005, 1, 3), days=round(years * 365.25)), scratch / str(years))
    short, long = best(*((COMMAND, "replay", scratch / years, *JSONL) for years in ("2", "20")))
    row("20 years of daily ALBI history", f"{long[0]:.1f} s", "", "", "10 s", long[0] < 10)
    tenfold("days", short, long)


def tenfold(what, usual, larger):
    time, memory = larger[0] / usual[0], larger[1] / usual[1]
    row(f"Ten times the {what}: time (peer: the usual size)", f"{larger[0]:.2f} s", f"{usual[0]:.2f} s",
        f"{time:.1f}×", "within 11×", time <= 11)  # fmt: skip
    row(f"Ten times the {what}: peak memory", f"{larger[1]:.0f} MB", f"{usual[1]:.0f} MB",
        f"{memory:.2f}×", "within 1.25×", memory <= 1.25)  # fmt: skip


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch, folder = Path(name), workloads.RSA
        if not folder.is_dir():
            folder = scratch / "market"
            write_market(workloads.albi(12, days=300), folder)
        heading("Replay, on " + ("the rsa case" if folder == workloads.RSA else "a simulated market"))
        market = read_market(folder, print)
        with_levels(folder, market, scratch)
        fixings_only(folder, market, scratch)
        history(scratch)
    ((took, _),) = best((COMMAND, "--help"))
    row("streamcalc --help", f"{took:.2f} s", "", "", "0.3 s", took < 0.3)


if __name__ == "__main__":
    main()
