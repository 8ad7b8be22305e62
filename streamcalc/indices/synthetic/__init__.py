"""The FTSE Synthetic Index Series: the first nearby equity future, rolled over three days."""

from streamcalc.indices.synthetic.calculator import SyntheticCalculator
from streamcalc.indices.synthetic.definitions import SERIES
from streamcalc.market import Market

COMPOSITES: tuple[str, ...] = tuple(SERIES)


def calculators(market: Market) -> list[SyntheticCalculator]:
    return [SyntheticCalculator(code, market) for code in COMPOSITES if code in market.indices]
