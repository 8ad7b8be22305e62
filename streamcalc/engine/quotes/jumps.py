"""How far a quote moves, and whether such a move could be real."""

import math
from typing import Any, Final

from streamcalc.engine.estimates.curve import agree
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator
from streamcalc.market import Settings
from streamcalc.messages import Tick

DECIMAL_SLIP: Final = 0.015  # how near to a power of ten a ratio must be, in its logarithm, to look like one


class Jumps:
    """Measures a composite's quotes against the market's two limits."""

    def __init__(self, calculator: Calculator[Any], settings: Settings) -> None:
        self._calculator = calculator
        self.limit: float = settings.jump_limit_bp / 100.0 + 1e-9  # the limit itself is not past the limit
        self._price_limit: float = settings.price_jump_percent + 1e-9

    def rate(self, quote: Tick) -> float:
        """Its yield or spread in percent; NaN for a future or a currency."""
        try:
            rate = self._calculator.yield_of(quote)
        except InputError:  # the valuation reports what is lacking
            return math.nan
        return math.nan if rate is None else rate

    def past_limit(self, before: Tick, after: Tick, old: float, new: float) -> str | None:
        """How far it moves, if that is too far. `old` and `new` are the two quotes' rates."""
        if after.price is not None and before.price is not None:
            percent = abs(after.price / before.price - 1.0) * 100.0
            if percent > self._price_limit:
                return f"moves its price by {percent:.1f}%, from {before.price} to {after.price}"
            if after.yield_ is None or before.yield_ is None:
                return None
        return describe_move(old, new) if abs(new - old) > self.limit else None


def describe_move(old: float, new: float) -> str:
    return f"moves by {abs(new - old) * 100.0:.1f} bp, from {old:.3f} to {new:.3f}"


def size(quote: Tick, rate: float) -> float:
    """A number whose differences compare moves: the rate, or else the price's logarithm, in percent."""
    return 100.0 * math.log(quote.price) if math.isnan(rate) and quote.price else rate


def alike(own: list[float], its: list[float], jumped: bool) -> bool:
    """Whether another code has moved as one that jumps. Each has sizes at the last fixing, before and now."""
    jump = own[2] - own[1]
    if jumped and agree(jump, its[2] - its[1]):  # a crash can tilt the curve, so it need not jump as far
        return True
    return abs((its[2] - its[0]) - (own[2] - own[0])) <= abs(jump) / 2.0


def looks_mistyped(before: Tick, after: Tick, old: float, new: float) -> bool:
    """A decimal point out of place, a zero, or a lost sign."""
    if after.price is not None and before.price is not None:
        old, new = before.price, after.price
    if not old or math.isnan(new / old):
        return False
    if new / old <= 0.0:
        return new == 0.0 or abs(new / old + 1.0) < 0.15
    tens = math.log10(new / old)
    return abs(tens) > 0.5 and abs(tens - round(tens)) < DECIMAL_SLIP
