"""The Alpha Bond Index of Nigerian government bonds, in naira and dollars."""

from streamcalc.indices.alpha.calculator import CODE, AlphaCalculator
from streamcalc.market import Market

COMPOSITES: tuple[str, ...] = (CODE,)


def calculators(market: Market) -> list[AlphaCalculator]:
    return [AlphaCalculator(market)] if CODE in market.indices else []
