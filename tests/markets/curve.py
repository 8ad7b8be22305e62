"""A small ALBI with estimates on, and simulated feeds for it whose true yields are known."""

import math
import random
from datetime import date, timedelta

from msgspec.structs import replace
from pytest import approx

from streamcalc.events import Ticks
from streamcalc.market import Settings
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets.jse import START, at, market_of, steady_marks
from tests.runs import run

DAY, NEXT = date(2025, 4, 23), date(2025, 4, 24)
WEEK = [DAY, NEXT, date(2025, 4, 25), date(2025, 4, 29)]
CURVE = Settings(unquoted="curve")
YIELDS = {"G28": 8.5, "G31": 9.5, "G35": 10.5, "G40": 11.0, "G48": 11.5, "CORP": 11.0, "LOOSE": 12.0}
BONDS = [Bond(code, 9, date(2000 + int(code[1:]), 1, 15)) for code in YIELDS if code[0] == "G"]
BONDS += [
    Bond("CORP", 9, date(2040, 1, 15), issuer="Corp", issuer_class="financial", companion="G31"),
    Bond("LOOSE", 9, date(2035, 1, 15), issuer="Loose", issuer_class="financial"),
]
OFF = market_of(BONDS, {START: dict.fromkeys(YIELDS, 100.0)}, steady_marks(YIELDS))
ON = replace(OFF, settings=CURVE)


def started(market=ON):
    return run(market, at(DAY, "08:00"), announce=True)[0]


def send(engine, clock, day=DAY, source=None, **moves):
    """One array, in basis points from the first close."""
    ticks = [Tick(at(day, clock), code, YIELDS[code] + bp / 100, source=source) for code, bp in moves.items()]
    return engine.apply(Ticks(ticks))


def moves(engine, index="ALBI20"):
    return {row.code: (row.yield_ - YIELDS[row.code]) * 100 for row in engine.constituents(index)}


def everywhere(bp, within=0.5, **own):
    return approx(dict.fromkeys(YIELDS, bp) | own, abs=within)


def albi(engine):
    return engine.levels()[0].total_return


def wandering(seed, days):
    """By day, a thin feed with noise, misprints, crashes, shared and late stamps; and most marks."""
    rng, level = random.Random(seed), 0.0
    for day in days:
        ticks, now = [], at(day, "09:00")
        while now < at(day, "18:00"):
            now += timedelta(seconds=rng.choice([0, 0, 1, 40, 400, 1500]))
            level += rng.gauss(0, 0.01) + rng.choice([-2.3, 0.6, 2.3]) * (rng.random() < 0.01)
            code, source = rng.choices(list(YIELDS), [1, 8, 1, 8, 1, 2, 1])[0], rng.choice(["a", "a", "b"])
            quote = YIELDS[code] + level + rng.gauss(0, 0.005) + rng.choice([0.9, 3]) * (rng.random() < 0.04)
            stamp = now - timedelta(minutes=50 * (rng.random() < 0.1))
            forms = [{"yield_": quote}] * 4 + [{"bid_yield": quote + 0.02}, {"ask_yield": quote - 0.02}]
            forms += [{"spread": 1.5}] * 4 * (code == "CORP")
            ticks.append(Tick(stamp, code, source=source, **rng.choice(forms)))
        yield ticks, [Mark(day, code, yield_=YIELDS[code] + level) for code in YIELDS if rng.random() < 0.6]


def true_days(seed, yields, years, days, step=5):
    """By day, the yields every `step` minutes: a level, a slope and a hump, and each bond's own part.

    The sizes and the shapes are not the model's, and some days are twice as wild as others.
    """
    rng, steps = random.Random(seed), 450 // step
    for day in days:
        path, wild = [], rng.choice([0.5, 1.0, 1.5])
        for number in range(steps):
            size = wild * math.sqrt(0.8 / steps + 0.2 * (number == 0))
            level, slope, hump = (rng.gauss(0, bp / 100 * size) for bp in (7, 3, 1.5))
            yields = {
                code: value
                + level
                + slope * math.log(years[code] / 10)
                + hump * math.exp(-(((years[code] - 10) / 5) ** 2))
                + rng.gauss(0, 0.004 * size)
                for code, value in yields.items()
            }
            path.append((at(day, "09:00") + timedelta(minutes=step * number), yields))
        yield day, path
