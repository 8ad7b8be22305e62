"""The JSE Fixed Income Index Series: ALBI, CILI and the credit indices, with their reviews and valuation.

"FTSE/JSE" rule numbers are those of the 2023 ground rules, and "JSE" ones those of 2014.
"""

from streamcalc.indices.jse.calculator import JseCalculator
from streamcalc.indices.jse.definitions import SERIES, definition_of
from streamcalc.indices.jse.price_cache import PriceCache
from streamcalc.market import Market

COMPOSITES = tuple(SERIES)


def calculators(market: Market) -> list[JseCalculator]:
    cache = PriceCache(market)
    definitions = {code: definition_of(code, settings) for code, settings in market.indices.items()}
    return [JseCalculator(code, one, market, cache) for code, one in definitions.items() if one is not None]
