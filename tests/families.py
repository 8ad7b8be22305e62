"""Small markets run through the engine, for the iBoxx, Alpha and Synthetic tests."""

import csv
import random
from calendar import monthrange
from collections import defaultdict
from datetime import date, datetime, time, timedelta

import pytest

from streamcalc import events
from streamcalc.engine import Engine
from streamcalc.files.market.folder import read_market
from streamcalc.market import Amount, IndexSettings, Market, pack_marks
from streamcalc.messages import Alert, Fixing, Level, Mark, Tick
from streamcalc.pricing.bond import Bond

D = date.fromisoformat


def near(value):
    return pytest.approx(value, abs=1e-9)


def weekdays(first, last):
    days = (D(first) + timedelta(days=n) for n in range((D(last) - D(first)).days + 1))
    return [day for day in days if day.weekday() < 5]


def steady(first, last, spread=None, **prices):
    """The same marks on every weekday, with an ask `spread` above each."""
    return [
        Mark(day, code, price=price, ask=None if spread is None else price + spread)
        for day in weekdays(first, last)
        for code, price in prices.items()
    ]


def without(marks, *days, code=None):
    return [mark for mark in marks if not (str(mark.date) in days and code in (None, mark.code))]


def market(index, start, marks=(), bonds=(), options=None, **tables):
    """Of two marks for a code and day, the later in the list stands."""
    by_day = defaultdict(dict)
    for mark in marks:
        by_day[mark.date][mark.code] = mark
    return Market(
        {index: IndexSettings(D(start), options or {})},
        bonds={bond.code: bond for bond in bonds},
        marks={day: pack_marks(by_day[day].values()) for day in sorted(by_day)},
        **{name: tuple(rows) for name, rows in tables.items()},
    )


def anniversary(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def simulated(year, currency, minimum, days, books_closed):
    """Bonds with coupons all round the month's end, and amounts that cross the minimum near cut-offs."""
    draw = random.Random(year)
    bonds, coupon_dates, amounts = {}, {}, []
    for number, day in enumerate([*range(1, 13), 15, 21, 26, 27] * 2):
        code, maturity = f"B{number:02}", date(year + draw.choice([1, 2, 9, 25]), draw.randint(2, 12), day)
        bonds[code] = Bond(
            code, draw.randrange(14), maturity, currency=currency, books_closed_days=draw.choice(books_closed)
        )
        coupon_dates[code] = [
            due for n in range(60) if year - 2 < (due := anniversary(maturity, -6 * n)).year < year + 2
        ]
        changes = {
            date(year - 1, 1, 1),
            *(date(year, draw.randint(1, 12), draw.randint(20, 28)) for _ in range(5)),
        }
        amounts += [Amount(known, code, minimum * draw.choice([0.5, 1, 3])) for known in sorted(changes)]
    marks = [
        Mark(day, code, price=(bid := draw.uniform(88, 92)), ask=bid + 0.25) for day in days for code in bonds
    ]
    return bonds, coupon_dates, amounts, marks


class Run:
    def __init__(self, market, to=None):
        self.engine = Engine(market)
        self.index = next(iter(market.indices))
        self.calculator = self.engine.calculator(self.index)
        self.outputs = []
        if to:
            self.close(to)

    def apply(self, event):
        outputs = self.engine.apply(event)
        self.outputs += outputs
        return outputs

    def at(self, stamp):
        return datetime.fromisoformat(stamp).replace(tzinfo=self.calculator.zone)

    def clock(self, stamp):
        return self.apply(events.Timer(self.at(stamp)))

    def close(self, day):
        return self.clock(f"{day} {time(23)}")

    def tick(self, stamp, code, price=None, **quote):
        """The levels that it moves, by index."""
        self.clock(stamp)
        outputs = self.apply(events.Ticks([Tick(self.at(stamp), code, price=price, **quote)]))
        return {level.index: level for level in outputs if isinstance(level, Level)}

    def marks(self, *marks):
        return self.apply(events.Marks(list(marks)))

    def fixings(self, index=None):
        """The latest revision for each day."""
        fixings = (output for output in self.outputs if isinstance(output, Fixing))
        return {str(fixing.date): fixing for fixing in fixings if fixing.index == (index or self.index)}

    def level(self, day, index=None):
        return self.fixings(index)[day].total_return

    def growth(self, first, last, index=None, measure="total_return"):
        fixings = self.fixings(index)
        return getattr(fixings[last], measure) / getattr(fixings[first], measure)

    def now(self, index=None):
        return next(level for level in self.engine.levels() if level.index == (index or self.index))

    def alerts(self, reason):
        return [
            output.message for output in self.outputs if isinstance(output, Alert) and output.reason == reason
        ]

    def held(self, index=None):
        return {row.code: row.nominal for row in self.engine.constituents(index or self.index) if row.nominal}


def review(market, day):
    """By code."""
    return {row.code: row for row in Run(market).calculator.review(D(day))}


def check_case(folder):
    """Every value of a conformance case, to the eight places that it gives."""
    with (folder / "expected.csv").open(newline="") as file:
        expected = list(csv.DictReader(file))
    run = Run(read_market(folder, print), max(row["when"] for row in expected))
    fixings = {index: run.fixings(index) for index in {row["index"] for row in expected}}
    for row in expected:
        for measure in list(row)[3:]:
            have = getattr(fixings[row["index"]][row["when"]], measure)
            assert have == pytest.approx(float(row[measure]), abs=1e-8), row
    assert (
        sum(len(days) - 1 for days in fixings.values()) == len(expected) > 50
    )  # and none but the launch besides


def check_contributions(run, previous_close, index=None):
    rows = run.engine.constituents(index or run.index)
    level = run.now(index).total_return
    assert sum(row.contribution for row in rows) == near(level - run.level(previous_close, index))
    assert sum(row.bond_value + row.ex_coupon_value for row in rows) == near(level)


def check_no_drift_and_restarts(market, ticks, last):
    """Each tick's levels equal those built afresh, and a restart before every tick changes no output."""
    whole, restarted = Run(market), Run(market)
    compared = 0
    for stamp, code, quote in ticks:
        levels = whole.tick(stamp, code, **quote)
        quotes = dict(reversed(whole.engine.quotes(whole.index).items()))
        afresh = whole.engine.valuation(whole.index, quotes)
        for index, level in levels.items():
            built = afresh.level(index)
            built.ts, built.seq, built.status, built.fresh = level.ts, level.seq, level.status, level.fresh
            assert built == level
            compared += 1
        restarted.engine = Engine.restore(restarted.engine.snapshot())
        restarted.tick(stamp, code, **quote)
    whole.close(last)
    restarted.close(last)
    assert restarted.outputs == whole.outputs
    assert compared > len(ticks) / 2
