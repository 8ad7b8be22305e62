"""The processor time of a tick, with one call of the engine for each, as on a quiet live feed.

As a program it takes a file with a market and its ticks. It uses only what every release has, so that
another install's Python can run it.
"""

import sys
import time
from datetime import timedelta
from pathlib import Path

import msgspec

from streamcalc.engine import Engine
from streamcalc.events import Clock, Ticks
from streamcalc.market import Market
from streamcalc.messages import Level, Tick


def opened(market, ticks):
    engine = Engine(market)
    engine.apply(Clock(ticks[0].ts - timedelta(seconds=1)))
    engine.levels()
    return engine


def per_tick(market, ticks):
    engine, events = opened(market, ticks), [Ticks([tick]) for tick in ticks]
    start = time.process_time()
    for event in events:
        outputs = engine.apply(event)
    took = time.process_time() - start
    assert outputs and all(isinstance(one, Level) and one.ts == ticks[-1].ts for one in outputs), outputs
    return took / len(ticks)


if __name__ == "__main__":
    work = msgspec.json.decode(Path(sys.argv[1]).read_bytes(), type=tuple[Market, list[Tick]])
    print(min(per_tick(*work) for _ in range(3)))
