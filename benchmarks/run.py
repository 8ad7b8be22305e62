"""Run the benchmarks named, or all of them, on the installed streamcalc and not on the checkout's.

Standard output is the "Results" of docs/performance.md.
"""

import os
import platform
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

from streamcalc.engine import dispatcher

NAMES = ("engine", "replay", "scale", "live", "soak", "crashes")

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"choose among: {' '.join(NAMES)}")
    root = str(Path(__file__).resolve().parents[1])
    sys.path.append(root)
    os.environ["PYTHONSAFEPATH"] = "1"
    build = "plain Python" if dispatcher.__file__.endswith(".py") else "compiled"
    print(f"Python {platform.python_version()}, {build}, {os.cpu_count()} cores, {platform.machine()}")
    names, sys.argv[1:] = sys.argv[1:] or NAMES, []
    failed = []
    for name in names:
        started = time.monotonic()
        try:
            import_module(f"benchmarks.{name}").main()
        except Exception:  # the others are still worth having
            traceback.print_exc()
            failed.append(name)
        print(f"({name} took {time.monotonic() - started:.0f} s)", file=sys.stderr)
    sys.exit(f"these did not finish: {' '.join(failed)}" if failed else 0)
