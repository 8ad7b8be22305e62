"""The forms that a bond's quote may take beyond a methodology's own: two-way yields, a spread, a mark."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from streamcalc.indices.contract import Calculator
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond


def is_over_companion(quote: Tick, bonds: Mapping[str, Bond]) -> bool:
    """Whether it has only a spread, which is over a companion's yield. A floater's spread is its own."""
    if quote.spread is None or quote.yield_ is not None or quote.price is not None:
        return False
    bond = bonds.get(quote.code)
    return bond is not None and bond.type != "floating" and bond.companion in bonds


def refusal(calculator: Calculator[Any], bonds: Mapping[str, Bond], quote: Tick) -> str | None:
    """Why a composite cannot use a quote for one of its codes, in whatever form it comes."""
    quote = calculator.one_way(quote)
    if is_over_companion(quote, bonds) and bonds[quote.code].companion in calculator.codes:
        return None
    return calculator.refusal(quote)


def as_tick(mark: Mark, at: datetime, source: str | None = None) -> Tick:
    values = mark.yield_, mark.price, mark.spread, mark.ask
    return Tick(at, mark.code, *values, source, bid_yield=mark.bid_yield, ask_yield=mark.ask_yield)
