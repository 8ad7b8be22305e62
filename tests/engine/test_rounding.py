"""The quick rounding gives what Python's `round` gives, to the bit."""

import math
import random
from datetime import date

import pytest

from streamcalc.engine.rounding import RoundedField, Rounding
from streamcalc.indices.contract import IndexInfo
from streamcalc.messages import Alert, Fixing, Level


@pytest.mark.parametrize("places", [0, 1, 2, 3, 4, 8])
def test_any_value_rounds_as_python_rounds_it(places):
    draw, field = random.Random(places), RoundedField("total_return", places)
    halves = [(draw.randrange(10 ** draw.randrange(1, 16)) + 0.5) / 10**places for _ in range(2000)]
    values = [
        *halves,
        *(math.nextafter(half, side) for half in halves for side in (0, math.inf)),
        *(draw.random() * 10 ** draw.uniform(-12, 20) for _ in range(5000)),
        *(0.0, 5e-324, 2.675, 1e308, math.inf, math.nan),
    ]
    for value in [*values, *(-value for value in values)]:
        assert repr(field.round(value)) == repr(round(value, places) + 0.0), value


def test_a_message_is_copied_with_its_measures_and_shares_rounded():
    decimals = {"total_return": 2, "convexity": 1, "equivalent_yield": 3}
    rounding = Rounding({"X": IndexInfo("X", "", "JSE", "X", "ZAR", "UTC", decimals)})
    level = Level("X", total_return=100.126, clean_price=1.23456, fresh=2 / 3, estimated=1 / 3)
    identity = {"index": "X", "date": date(2025, 5, 8), "kind": "noon", "revision": 0, "status": "official"}
    others = [Level("OTHER", total_return=1.23456), Alert("jump", "held", index="X")]
    assert list(map(rounding.one, [level, Fixing(**identity, equivalent_yield=9.87654), *others])) == [
        Level("X", total_return=100.13, clean_price=1.23456, fresh=0.667, estimated=0.333),
        Fixing(**identity, equivalent_yield=9.877),
        *others,
    ]
    assert level.total_return == 100.126
