"""The engine alone, in this process. Each figure is the best of several rounds, taken in turn."""

import time
from datetime import datetime, timedelta

from msgspec.structs import replace

from benchmarks import workloads
from benchmarks.quantlib_peer import IncrementalLoop
from benchmarks.results import heading, row
from streamcalc.engine import Engine
from streamcalc.events import Clock, Ticks
from streamcalc.sample import DEMO_DAY, sample_market

TICKS, ROUNDS = 30_000, 7


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def opened(market, ticks):
    engine = Engine(market)
    engine.apply(Clock(ticks[0].ts - timedelta(seconds=1)))
    engine.levels()
    return engine


def per_tick(market, ticks):
    """One call of the engine for each tick, as on a quiet live feed."""
    engine, events = opened(market, ticks), [Ticks([tick]) for tick in ticks]

    def work():
        for event in events:
            engine.apply(event)

    return seconds(work) / len(ticks), engine


def quantlib_per_tick(market, ticks):
    engine = opened(market, ticks)
    yields = {code: quote.yield_ for code, quote in engine.quotes("ALBI20").items()}
    loop = IncrementalLoop(
        market, ticks[0].ts.date(), engine.valuation("ALBI20").exposures(), yields, engine.levels()
    )

    def work():
        for tick in ticks:
            loop.tick(tick.ts, tick.code, tick.yield_)

    return seconds(work) / len(ticks), loop.tick(ticks[-1].ts, ticks[-1].code, ticks[-1].yield_)[0]


def against_quantlib():
    market = workloads.albi()
    ticks = workloads.decoded(market, TICKS)
    rounds = [(per_tick(market, ticks), quantlib_per_tick(market, ticks)) for _ in range(ROUNDS)]
    (_, engine), (_, theirs) = rounds[-1]
    level = engine.levels()[0]
    for name, within in [("total_return", 1e-3), ("clean_price", 1e-4), ("modified_duration", 0.05)]:
        assert abs(getattr(level, name) - getattr(theirs, name)) < within, f"the peer's {name} is not ours"
    ours, peer = (min(side[0] for side in sides) for sides in zip(*rounds, strict=True))
    row("One tick to its ALBI levels (peer: QuantLib loop)", f"{ours * 1e6:.1f} µs", f"{peer * 1e6:.1f} µs",
        f"{peer / ours:.1f}× as fast", "4× as fast", peer / ours >= 4)  # fmt: skip


def against_size():
    markets = [workloads.albi(bonds) for bonds in (2000, 20)]
    work = [(market, workloads.decoded(market, TICKS)) for market in markets]
    rounds = [[per_tick(*one)[0] for one in work] for _ in range(ROUNDS)]
    large, small = (min(times) for times in zip(*rounds, strict=True))
    row("A tick with 2,000 bonds (peer: with 20)", f"{large * 1e6:.1f} µs", f"{small * 1e6:.1f} µs",
        f"{large / small:.2f}×", "within 1.3×", large / small <= 1.3)  # fmt: skip


def fixing_of_the_series():
    market = sample_market()
    codes = {info.composite for info in Engine(market).indices.values() if info.family == "JSE"}
    engine = Engine(replace(market, indices={code: market.indices[code] for code in codes}), announce=True)
    assert len(engine.indices) == 59
    for work, day in [
        ("an ordinary close", DEMO_DAY - timedelta(days=1)),
        ("a reconstitution's close", DEMO_DAY),
    ]:
        close = datetime.combine(day, datetime.min.time(), workloads.SAST) + timedelta(hours=16, minutes=30)
        engine.apply(Clock(close - timedelta(seconds=1)))
        times = []
        for _ in range(3):
            copy = Engine.restore(engine.snapshot())
            copy.levels()  # as in a service that has been ticking
            times.append(seconds(lambda copy=copy, close=close: copy.apply(Clock(close))))
        row(
            f"Fixing all 59 JSE indices: {work}",
            f"{min(times) * 1e3:.0f} ms",
            "",
            "",
            "100 ms",
            min(times) < 0.1,
        )


def main():
    heading("Engine")
    against_quantlib()
    against_size()
    fixing_of_the_series()


if __name__ == "__main__":
    main()
