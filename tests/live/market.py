"""A small simulated ALBI20 market around the reconstitution of Thursday 6 February 2025."""

import datetime as dt
import random
from zoneinfo import ZoneInfo

import msgspec

from streamcalc.engine import Engine
from streamcalc.events import Clock, Marks, Ticks
from streamcalc.files.market.folder import read_market
from streamcalc.messages import Mark, Tick

ZONE = ZoneInfo("Africa/Johannesburg")
BONDS = {  # coupon, maturity and opening yield
    "R186": (10.5, "2026-12-21", 8.2),
    "R2030": (8.0, "2030-01-31", 9.1),
    "R2035": (8.875, "2035-02-28", 10.3),
    "R2040": (9.0, "2040-01-31", 11.0),
    "R2048": (8.75, "2048-02-28", 11.2),
}
INDICES = 7  # ALBI20, and its six sub-indices


def at(day, clock):
    """An instant in February 2025, in Johannesburg."""
    return dt.datetime.fromisoformat(f"2025-02-{day:02}T{clock}+02:00")


def write_folder(folder):
    """It starts on Monday the 3rd. R2048 replaces R186 at noon on the 6th."""
    folder.mkdir(parents=True, exist_ok=True)
    codes = list(BONDS)
    lists = {"2025-02-03": codes[:-1], "2025-02-06": codes[1:]}
    tables = {
        "bonds.csv": ["code,coupon,maturity"] + [f"{c},{g},{m}" for c, (g, m, _) in BONDS.items()],
        "marks.csv": ["date,code,yield"] + [f"2025-02-03,{c},{y}" for c, (*_, y) in BONDS.items()],
        "members.csv": ["date,index,code,nominal,rank"]
        + [
            f"{day},ALBI20,{code},{100_000 + 20_000 * rank},{rank}"
            for day, members in lists.items()
            for rank, code in enumerate(members, 1)
        ],
        "market.toml": ["[indices.ALBI20]", "start = 2025-02-03"],
    }
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder


def load(folder):
    return read_market(folder, lambda warning: None)


def ticks_between(start, end, count, seed=1):
    generator = random.Random(seed)
    ticks = []
    for number in range(count):
        code = generator.choice(list(BONDS))
        stamp = start + (end - start) * number / count
        ticks.append(Tick(stamp, code, round(BONDS[code][2] + generator.uniform(-0.2, 0.2), 3)))
    return ticks


def marks_of(day, fixing="close", shift=0.05):
    date = dt.date(2025, 2, day)
    return [Mark(date, code, fixing, round(y + shift + day / 100, 3)) for code, (*_, y) in BONDS.items()]


def trading_day(day, count=20):
    """Ticks from 09:00 to 17:00, with the closing marks half an hour late."""
    ticks = ticks_between(at(day, "09:00"), at(day, "17:00"), count, seed=day)
    return [Ticks(ticks), Clock(at(day, "17:00")), Marks(marks_of(day))]


def replayed(market, events):
    """What the engine alone gives, with no servers, as JSON objects at full precision."""
    engine = Engine(market)
    return [msgspec.json.decode(msgspec.json.encode(out)) for event in events for out in engine.apply(event)]


def fixings_in(objects):
    return [item for item in objects if item["type"] == "fixing"]


def distinct(fixings):
    """In the order first seen. A repeat must have the same content."""
    seen = {}
    for fixing in fixings:
        key = fixing["index"], fixing["date"], fixing["kind"], fixing["revision"]
        assert seen.setdefault(key, fixing) == fixing, "a fixing was sent twice with different content"
    return list(seen.values())


def outcome(fixings):
    """Each fixing's last revision, less its number, which depends on when the marks came."""
    ordered = sorted(fixings, key=lambda fixing: fixing["revision"])
    return {(f["index"], f["date"], f["kind"]): f | {"revision": None} for f in ordered}


def messages(events):
    """(topic below the prefix, payload), with each tick in a message of its own."""
    encode = msgspec.json.encode
    for event in events:
        if isinstance(event, Ticks):
            yield from ((f"ticks/{tick.code}", encode(tick)) for tick in event.ticks)
        elif isinstance(event, Marks):
            yield "marks", encode(event.marks)
        else:
            yield "clock", encode({"ts": event.ts})
