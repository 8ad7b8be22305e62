"""Small simulated markets for the engine's and the JSE's tests."""

import random
from datetime import date, datetime, time, timedelta

from msgspec.structs import replace

from streamcalc.messages import CurvePoint, Mark, Rate, Tick
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar
from tests.markets import SAST, all_marks, days, make_market

JSE = Calendar("XJSE")
START, RECONSTITUTION = date(2025, 4, 22), date(2025, 5, 8)  # 1 May was a holiday
COMPOSITES = {"fixed": "ALBI20", "inflation": "CILI15", "floating": "CFLO30"}
CPI = {f"{2024 + month // 12}-{month % 12 + 1:02}": 95 * 1.004**month for month in range(30)}


def at(day, clock="12:00"):
    return datetime.combine(day, time.fromisoformat(clock), SAST)


def market_of(bonds, lists, marks, index="ALBI20", start=START, **fields):
    return make_market(index, start, bonds=bonds, marks=marks, lists=lists, **fields)


def steady_marks(yields, first=START, last=START):
    trading = [day for day in days(first, last) if JSE.is_trading_day(day)]
    return [Mark(day, code, "close", yield_) for day in trading for code, yield_ in yields.items()]


def simulated(seed, kind="fixed", last=date(2025, 5, 23), moves=0.05):
    """Twelve bonds with coupons in and around May, and a list that changes at the reconstitution."""
    rng = random.Random(seed)
    classes = ["financial", "non_financial", "state_owned", "asset_backed"]
    classes += [] if kind == "floating" else ["government"] * 4
    bonds = [
        Bond(
            f"B{n}",
            round(rng.uniform(1, 3) if kind != "fixed" else rng.uniform(6, 12), 3),
            date(rng.choice([2027, 2028, 2029, 2032, 2037, 2045]), 5, 1) + timedelta(days=rng.randrange(25)),
            kind,
            issuer_class=rng.choice(classes),
            base_cpi=rng.uniform(50, 90) if kind == "inflation" else None,
        )
        for n in range(12)
    ]
    lists = {
        day: {bond.code: float(rng.randrange(1000, 300_000)) for bond in rng.sample(bonds, 9)}
        for day in (START, RECONSTITUTION)
    }
    rates = {bond.code: rng.uniform(8, 11) if kind == "fixed" else rng.uniform(1, 4) for bond in bonds}
    field, marks = "spread" if kind == "floating" else "yield_", []
    for day in filter(JSE.is_trading_day, days(START, last)):
        for fixing in ("noon", "close") if day == RECONSTITUTION else ("close",):
            for code in rates:
                rates[code] += rng.gauss(0, moves)
                marks.append(Mark(day, code, fixing, **{field: round(rates[code], 3)}))
    tables = {"cpi": CPI} if kind == "inflation" else {}
    if kind == "floating":
        tables["rates"] = tuple(Rate(day, "JIBAR3M", 7.5) for day in days(date(2025, 1, 1), last))
        tables["curves"] = tuple(CurvePoint(START, "JIBAR3M", term, 7.5) for term in (1, 9000))
    return market_of(bonds, lists, marks, COMPOSITES[kind], **tables)


def random_ticks(market, seed, count=300):
    """Near each day's marks, in time order, at any hour."""
    rng, ticks = random.Random(seed), []
    for mark in rng.choices([mark for mark in all_marks(market) if mark.date > START], k=count):
        ts = at(mark.date, "08:00") + timedelta(seconds=rng.randrange(10 * 3600))
        field = "spread" if mark.yield_ is None else "yield_"
        ticks.append(Tick(ts, mark.code, **{field: round(getattr(mark, field) + rng.gauss(0, 0.05), 3)}))
    return sorted(ticks, key=lambda tick: tick.ts)


def launch_only(market):
    return replace(market, marks={START: market.marks[START]})
