from typing import Any

from streamcalc.indices.contract import Calculator
from streamcalc.market import Market

COMPOSITES: tuple[str, ...] = ()


def calculators(market: Market) -> list[Calculator[Any]]:
    return []
