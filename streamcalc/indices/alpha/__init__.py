"""The Alpha Bond Index of Nigerian government bonds, in naira and dollars."""

from typing import Any

from streamcalc.indices.alpha.calculator import CODE, AlphaCalculator
from streamcalc.indices.contract import Calculator
from streamcalc.market import Market

COMPOSITES: tuple[str, ...] = (CODE,)


def calculators(market: Market) -> list[Calculator[Any]]:
    return [AlphaCalculator(market)] if CODE in market.indices else []
