"""What a portfolio's quotes mean: a bond's is a clean bid price, and an exchange rate's is the rate.

A flat bond is worth its price, which stands for no yield.
"""

import datetime as dt
from abc import abstractmethod
from collections.abc import Mapping
from collections.abc import Set as AbstractSet
from functools import cached_property

from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.indices.contract import HIGHEST_PRICE, Calculator, Quotes
from streamcalc.indices.history import Histories
from streamcalc.indices.monthly.state import Price, State
from streamcalc.indices.monthly.valuation import Pricer, risk_of
from streamcalc.market import Market
from streamcalc.messages import Tick
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.formula import round_price


class QuotingCalculator(Calculator[State]):
    """The first layer of a monthly calculator: quotes as prices and yields."""

    market: Market
    histories: Histories
    rate_codes: Mapping[str, str]  # by index in another currency

    @cached_property
    def price_codes(self) -> AbstractSet[str]:  # type: ignore[override]
        return self.codes - set(self.rate_codes.values())

    @abstractmethod
    def pricer(self, bond: Bond, day: dt.date) -> Pricer | None:
        """For a trade on that day; None once the bond has no cash flows left."""

    def price_of(self, quote: Tick) -> float:
        if quote.price is None:
            raise InputError(f"the mark for {quote.code} on {self.day_of(quote)} has no price")
        return quote.price

    def day_of(self, quote: Tick) -> dt.date:
        return quote.ts.astimezone(self.zone).date()

    def _is_flat(self, code: str, day: dt.date) -> bool:
        return code in self.histories.eventful and self.histories[code].is_flat(day)

    def closing_prices(self, quotes: Quotes, marked: AbstractSet[str]) -> dict[str, Price]:
        prices = {}
        for code in sorted(self.codes & quotes.keys()):
            quote = quotes[code]
            if why := self.refusal(quote):  # only a row of marks.csv can get this far
                raise InputError(
                    f"marks.csv: the mark for {code} on {self.day_of(quote)} is of no use: {why}"
                )
            prices[code] = Price(self.price_of(quote), quote.ask, code in marked)
        return prices

    def prices(self, day: dt.date, quotes: Quotes) -> dict[str, float]:
        codes = sorted((self.codes & quotes.keys()) - set(self.rate_codes.values()))
        pricers = {code: self.pricer(self.market.bonds[code], day) for code in codes}
        return {
            code: self.price_of(quotes[code]) + (0.0 if self._is_flat(code, day) else pricer.accrued)
            for code, pricer in pricers.items()
            if pricer
        }

    def refusal(self, quote: Tick) -> str | None:
        if quote.code in self.rate_codes.values():
            usable = quote.price is not None and quote.price > 0
            return (
                None if usable else f"{quote.code} is an exchange rate, so its quote needs a price above zero"
            )
        if quote.price is None and (quote.yield_ is None or quote.code not in self.yield_codes):
            return f"{self.code} needs a clean price{' or a yield' * bool(self.yield_codes)} for {quote.code}"
        if not all(0 < price <= HIGHEST_PRICE for price in (quote.price, quote.ask) if price is not None):
            return f"a price per 100 of {quote.code} must be above 0 and at most {HIGHEST_PRICE:g}"
        return None

    def one_way(self, quote: Tick) -> Tick:
        """The index is valued at the bid, and buys at the ask. A price wins over the yield of its side."""
        if (quote.bid_yield is None and quote.ask_yield is None) or quote.code not in self.market.bonds:
            return quote
        day, price, ask = self.day_of(quote), quote.price, quote.ask
        if price is None and quote.bid_yield is not None:
            price = self._clean_price(quote.code, day, quote.bid_yield)
        if ask is None and quote.ask_yield is not None:
            ask = self._clean_price(quote.code, day, quote.ask_yield)
        return replace(quote, price=price, ask=ask, bid_yield=None, ask_yield=None)

    def at_yield(self, quote: Tick, day: dt.date, yield_: float) -> Tick:
        """The ask keeps its margin over the bid."""
        if self._is_flat(quote.code, day):
            return quote
        price = self._clean_price(quote.code, day, yield_)
        if quote.ask is None or (quote.price is None and quote.yield_ is None):
            return Tick(quote.ts, quote.code, price=price, ask=quote.ask)
        return Tick(quote.ts, quote.code, price=price, ask=price + quote.ask - self.price_of(quote))

    def _clean_price(self, code: str, day: dt.date, yield_: float) -> float:
        pricer = self.pricer(self.market.bonds[code], day)
        if pricer is None:
            return 100.0  # it has been repaid
        pricer.at(yield_)
        return round_price(pricer.price - pricer.accrued)

    def yield_of(self, quote: Tick) -> float | None:
        if quote.code in self.rate_codes.values():
            return None
        if quote.price is None:
            return quote.yield_
        day = self.day_of(quote)
        pricer = None if self._is_flat(quote.code, day) else self.pricer(self.market.bonds[quote.code], day)
        risk = risk_of(pricer, quote.price + pricer.accrued) if pricer else None
        return risk.yield_ if risk else None

    def shifted(self, quote: Tick, day: dt.date, shift: float) -> Tick:
        if quote.code in self.rate_codes.values() or self._is_flat(quote.code, day):
            return quote
        price = self.price_of(quote)
        pricer = self.pricer(self.market.bonds[quote.code], day)
        risk = risk_of(pricer, price + pricer.accrued) if pricer else None
        if pricer is None or risk is None:
            return quote
        if risk.yield_ + shift <= -100:
            raise InputError(f"a shift of {shift}% gives {quote.code} an impossible yield")
        unshifted = pricer.price
        pricer.at(risk.yield_ + shift)
        return Tick(quote.ts, quote.code, price=price + (pricer.price - unshifted))
