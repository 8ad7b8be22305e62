"""A small simulated ALBI20 market around the reconstitution of Thursday 6 February 2025."""

import datetime as dt
import random

from streamcalc.events import Clock, Marks, Ticks
from streamcalc.files.market.saving import write_market
from streamcalc.files.tables.writing import write_csv
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import SAST, D, all_marks, make_market

ZONE = SAST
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


def live_market():
    """It starts on Monday the 3rd. R2048 replaces R186 at noon on the 6th."""
    start, codes = D("2025-02-03"), list(BONDS)
    return make_market(
        "ALBI20",
        start,
        bonds=[Bond(code, coupon, D(maturity)) for code, (coupon, maturity, _) in BONDS.items()],
        marks=[Mark(start, code, yield_=opening) for code, (*_, opening) in BONDS.items()],
        lists={
            day: {code: 100_000 + 20_000 * rank for rank, code in enumerate(members, 1)}
            for day, members in {start: codes[:-1], "2025-02-06": codes[1:]}.items()
        },
    )


def write_folder(folder):
    """Its bonds and marks have three columns each, so that a test can add a row by hand."""
    market = live_market()
    write_market(market, folder)
    bonds = [{"code": b.code, "coupon": b.coupon, "maturity": b.maturity} for b in market.bonds.values()]
    write_csv(folder / "bonds.csv", bonds)
    marks = [{"date": m.date, "code": m.code, "yield": m.yield_} for m in all_marks(market)]
    write_csv(folder / "marks.csv", marks)
    return folder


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
