"""A market small enough to check by hand: one bond leaves ALBI20 at noon on 8 May 2025, and one enters."""

import datetime as dt

from streamcalc.events import Ticks
from streamcalc.market import IndexSettings, Market, Member, pack_marks
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond

START, DAY = dt.date(2025, 5, 5), dt.date(2025, 5, 8)
HOSTILE = "<img src=x onerror=window.ran=1>"


def at(time, day=DAY):
    return dt.datetime.fromisoformat(f"{day}T{time}+02:00")


def tick(time, code, yield_):
    return Ticks([Tick(at(time), code, yield_)])


def small_market(index="ALBI20", entrant="R2040", **options):
    terms = {"R186": (10.5, "2026-12-21"), "R2030": (8.0, "2030-01-31"), entrant: (9.0, "2040-01-31")}
    bonds = {
        code: Bond(code=code, coupon=coupon, maturity=dt.date.fromisoformat(maturity))
        for code, (coupon, maturity) in terms.items()
    }
    lists = {START: {"R186": 1000, "R2030": 3000}, DAY: {"R2030": 3000, entrant: 2000}}
    days = [START + dt.timedelta(days) for days in range(3)]
    return Market(
        {index: IndexSettings(START, options)},
        bonds=bonds,
        members=tuple(Member(day, index, *row) for day, rows in lists.items() for row in rows.items()),
        marks={day: pack_marks(Mark(day, code, yield_=9.0) for code in bonds) for day in days},
    )


def hostile_market():
    return small_market("MINE", HOSTILE, like="ALBI20", name=f"</script>{HOSTILE}")
