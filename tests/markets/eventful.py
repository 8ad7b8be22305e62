"""Seeded markets of each family in which something happens to most bonds, on any day of the calendar.

They span Easter, two more holidays, a reconstitution that 1 May moves, and a month that ends on a Saturday.
"""

import random
from datetime import date

from streamcalc.indices.jse.schedule import is_reconstitution
from streamcalc.market import Action, Amount, Future, Member, Redemption, Trading
from streamcalc.messages import CurvePoint, Mark, Rate
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.dates import DAY
from tests.markets import days, make_market, weekdays
from tests.markets.jse import CPI
from tests.markets.reviews import MONTHS

FIRST, LAST = date(2025, 3, 31), date(2025, 6, 5)
TYPES = {
    "ALBI20": "fixed",
    "CILI15": "inflation",
    "CFLO95": "floating",
    "IBOXXZA": "fixed",
    "ALPHAX": "fixed",
}
EVENTS = ("flat", "default", "write-off", "call", "tender", "exchange", "redemption", "tap", "sinking")


def eventful(index, seed):
    if index not in TYPES:
        return _futures(index, random.Random(seed))
    rng = random.Random(seed)
    calendar = Calendar("NG" if index == "ALPHAX" else "XJSE")
    bonds = [_bond(f"B{n}", index, rng) for n in range(9)]
    nominals = {bond.code: rng.randrange(200, 400) * 1000.0 for bond in bonds[:-1]}
    tables = {
        "amounts": [Amount(date(2020, 1, 1), code, nominal) for code, nominal in nominals.items()],
        "actions": [],
        "sinking": [],
    }
    # The last bond is too small for any index, until it is given in an exchange or is tapped.
    tables["amounts"].append(Amount(date(2020, 1, 1), bonds[-1].code, 50.0))
    for code, event in zip(list(nominals)[2:], rng.sample(EVENTS, 6), strict=True):
        _happen(tables, index, code, event, _any_day(rng), nominals[code], rng)
    if rng.random() < 0.5:
        day, kept = _any_day(rng), ["B0", *rng.sample(sorted(nominals)[1:], 5)]
        tables["members"] = [
            Member(day, index, code, nominals[code] / 2, n) for n, code in enumerate(kept, 1)
        ]
    tables["amounts"].sort(key=lambda row: row.date)
    tables["trading"] = [Trading(month, bond.code, 100.0, 10.0) for month in MONTHS for bond in bonds]
    if index == "CILI15":
        tables["cpi"] = CPI
    if index == "CFLO95":
        tables["rates"] = [Rate(day, "JIBAR3M", 7.5) for day in weekdays("2024-12-01", LAST)]
        tables["curves"] = [CurvePoint(date(2025, 1, 2), "JIBAR3M", term, 7.5) for term in (1, 9000)]
    options = {"currencies": ["USD"]} if index == "IBOXXZA" else {}
    marks = [mark for mark in _marks(index, bonds, calendar, rng) if not _has_ended(mark, tables, calendar)]
    return make_market(index, FIRST, bonds=bonds, marks=marks, options=options, **tables)


def _has_ended(mark, tables, calendar):
    """A bond that no longer exists is not marked after the first close that knows it."""
    ends = [row for row in tables["amounts"] if not row.nominal]
    ends += [row for row in tables["actions"] if row.action in ("call", "tender", "exchange")]
    return any(row.code == mark.code and mark.date > calendar.on_or_after(row.date) for row in ends)


def _any_day(rng):
    return FIRST + DAY * rng.randrange(1, 62)


def _bond(code, index, rng):
    kind = TYPES[index]
    return Bond(
        code,
        round(rng.uniform(6, 12) if kind == "fixed" else rng.uniform(1, 3), 3),
        date(rng.choice([2027, 2028] if kind == "floating" else [2028, 2029, 2032, 2037]), 4, 20)
        + DAY * rng.randrange(45),
        kind,
        issuer="Bank" if kind == "floating" else "State",
        issuer_class="financial" if kind == "floating" else "government",
        currency="NGN" if index == "ALPHAX" else "ZAR",
        books_closed_days=rng.choice([0, 5, 10, 10]),
        base_cpi=rng.uniform(70, 90) if kind == "inflation" else None,
    )


def _happen(tables, index, code, event, day, nominal, rng):
    actions, until = tables["actions"], rng.choice([None, day + DAY * rng.randrange(2, 30)])
    if event in ("flat", "default"):
        actions.append(Action(day, code, event, until=until))
    elif event == "write-off":
        actions.append(Action(day, code, "default", 40.0, until=until))
    elif event in ("call", "tender"):
        actions.append(Action(day, code, event, 101.0))
    elif event == "exchange":
        new = rng.choice(["B0", "B8"])
        actions.append(Action(day, code, event, new_code=new))
        tables["amounts"] += [Amount(day, new, nominal)] if new == "B8" else []
    elif event == "sinking" and index == "IBOXXZA":
        tables["sinking"].append(Redemption(day, code, 25.0))
    else:
        tables["amounts"].append(Amount(day, code, 0.0 if event == "redemption" else nominal + 50_000))


def _marks(index, bonds, calendar, rng):
    by_price, rate = index in ("IBOXXZA", "ALPHAX"), {"IBOXXZA": "USDZAR", "ALPHAX": "USDNGN"}.get(index)
    field = "spread" if index == "CFLO95" else "yield_"
    quotes = {bond.code: rng.uniform(2, 4) for bond in bonds}
    for day in filter(calendar.is_trading_day, days(FIRST - DAY * 40, LAST)):
        noon = not by_price and is_reconstitution(calendar, day)
        for fixing in ("noon", "close") if noon else ("close",):
            for code in quotes:
                quote = quotes[code] = round(quotes[code] + rng.gauss(0, 0.04), 3)
                if by_price:
                    yield Mark(day, code, price=110 - 5 * quote, ask=110.5 - 5 * quote)
                else:
                    yield Mark(day, code, fixing, **{field: quote + 7 * (index == "ALBI20")})
        if rate:
            yield Mark(day, rate, price=(18 if rate == "USDZAR" else 1500) * rng.uniform(0.99, 1.01))


def _futures(index, rng):
    """A contract that expires on 2 June, with days on which one or both have no settlement price."""
    futures = [Future("NEAR", "FTSE100", date(2025, 6, 2)), Future("NEXT", "FTSE100", date(2025, 9, 19))]
    marks, price = [], 8000.0
    for day in filter(Calendar("XLON").is_trading_day, days(FIRST, LAST)):
        price *= 1 + rng.gauss(0, 0.005)
        for future in futures:
            if day <= future.last_trade and (day == FIRST or rng.random() > 0.2):
                marks.append(Mark(day, future.code, price=round(price + rng.uniform(0, 30), 1)))
    rates = [Rate(day, "SONIA", round(rng.uniform(4, 5), 3)) for day in weekdays(FIRST, LAST)]
    return make_market(index, FIRST, marks=marks, futures=futures, rates=rates)
