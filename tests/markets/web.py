"""A market small enough to check by hand: one bond leaves ALBI20 at noon on 8 May 2025, and one enters."""

import datetime as dt

from streamcalc.events import Ticks
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import D, days, make_market

START, DAY = dt.date(2025, 5, 5), dt.date(2025, 5, 8)
HOSTILE = "<img src=x onerror=window.ran=1>"


def at(time, day=DAY):
    return dt.datetime.fromisoformat(f"{day}T{time}+02:00")


def tick(time, code, yield_):
    return Ticks([Tick(at(time), code, yield_)])


def small_market(index="ALBI20", entrant="R2040", **options):
    terms = {"R186": (10.5, "2026-12-21"), "R2030": (8.0, "2030-01-31"), entrant: (9.0, "2040-01-31")}
    return make_market(
        index,
        START,
        bonds=[Bond(code, coupon, D(maturity)) for code, (coupon, maturity) in terms.items()],
        marks=[Mark(day, code, yield_=9.0) for day in days(START, "2025-05-07") for code in terms],
        lists={START: {"R186": 1000, "R2030": 3000}, DAY: {"R2030": 3000, entrant: 2000}},
        ranked=False,
        options=options,
    )


def hostile_market():
    return small_market("MINE", HOSTILE, like="ALBI20", name=f"</script>{HOSTILE}")
