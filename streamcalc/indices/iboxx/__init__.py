"""The iBoxx South Africa Government Index. Its guide gives no formulas, so they are ours."""

from streamcalc.indices.iboxx.calculator import CODE, IboxxCalculator
from streamcalc.market import Market

COMPOSITES: tuple[str, ...] = (CODE,)


def calculators(market: Market) -> list[IboxxCalculator]:
    return [IboxxCalculator(market)] if CODE in market.indices else []
