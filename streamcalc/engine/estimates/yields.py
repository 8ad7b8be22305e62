"""From a composite's quotes to those that it is valued on: spreads over companions, and estimates."""

import math
from collections.abc import Callable, Mapping
from collections.abc import Set as AbstractSet
from datetime import date
from typing import Any

from msgspec import Struct

from streamcalc.engine.estimates.followers import Estimates, Start
from streamcalc.engine.estimates.rounds import Quoted, Round
from streamcalc.engine.quotes.precedence import OFFICIAL
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.indices.quoting import is_over_companion
from streamcalc.messages import Tick
from streamcalc.pricing.bond import Bond


class Derived(Struct, array_like=True):
    """The yields of a fixing that are not simply those of the bonds' own quotes."""

    yields: dict[str, float] = {}
    estimated: list[str] = []  # the others were quoted by spread


class Yields:
    """Reads one composite's quotes as yields, and writes yields as its quotes. It has no state."""

    def __init__(
        self, calculator: Calculator[Any], bonds: Mapping[str, Bond], ticking: Callable[[date], set[str]]
    ) -> None:
        self._calculator, self._ticking = calculator, ticking
        own = [bonds[code] for code in sorted(calculator.codes) if code in bonds]
        kind = "fixed" if any(bond.type == "fixed" for bond in own) else "inflation"
        currency = calculator.indices[0].currency
        # Those that share a curve. Floaters keep their spreads.
        self.bonds = {bond.code: bond for bond in own if (bond.type, bond.currency) == (kind, currency)}

    def by_spread(self, quote: Tick) -> bool:
        return is_over_companion(quote, self.bonds)

    def yield_of(self, quote: Tick | None, quotes: Quotes) -> float:
        """NaN if it has none. `quotes` has its companion's."""
        if quote is None:
            return math.nan
        if quote.spread is not None and self.by_spread(quote):
            return quote.spread + self.yield_of(quotes.get(self.bonds[quote.code].companion), quotes)
        try:
            yield_ = self._calculator.yield_of(quote)
        except InputError:  # the valuation reports what is lacking
            return math.nan
        return math.nan if yield_ is None else yield_

    def fully_marked(self, marks: list[Tick]) -> set[str]:
        """A spread is only half a mark, until the companion has one too."""
        by_code = {mark.code: mark for mark in marks}
        halves = {mark.code for mark in marks if mark.spread is not None and self.by_spread(mark)}
        return by_code.keys() - {code for code in halves if math.isnan(self.yield_of(by_code[code], by_code))}

    def quoted(self, quote: Tick, at: float) -> Quoted | None:
        if quote.code not in self.bonds:
            return None
        if quote.spread is not None and self.by_spread(quote):
            return Quoted(at, quote.spread, True, quote.spread)
        rate = self.yield_of(quote, {})
        return None if math.isnan(rate) else Quoted(at, rate, False, rate)

    def round_of(self, marks: list[Tick], at: float) -> Round:
        return Round(at, {mark.code: quoted for mark in marks if (quoted := self.quoted(mark, at))})

    def estimates(self, quotes: Quotes, derived: Derived, day: date, rounds: list[Round]) -> Estimates:
        """From the quotes and yields of the fixing before, through the rounds since."""
        estimated = set(derived.estimated)

        def start(code: str) -> Start:
            quote = quotes.get(code)
            if quote is None:
                return Start(math.nan, math.nan, -math.inf, False)
            # A tick with the very stamp of a mark loses to it.
            at = math.nextafter(quote.ts.timestamp(), math.inf if quote.source == OFFICIAL else -math.inf)
            known = derived.yields.get(code)
            valued = self.yield_of(quote, quotes) if known is None else known
            return Start(valued, math.nan if quote.yield_ is None else quote.yield_, at, code in estimated)

        estimates = Estimates(self.bonds, day, start, self._ticking)
        for one in rounds:
            estimates.take(one)
        return estimates

    def derive(self, quotes: Quotes, estimates: Estimates | None, marked: AbstractSet[str]) -> Derived:
        """With no `estimates`, only spreads are added to their companions' yields."""
        derived = Derived()
        for code, quote in quotes.items():
            by_spread = quote.spread is not None and self.by_spread(quote)
            if estimates is not None and code not in marked and code in self.bonds:
                bond = estimates.follower(code)
                if estimated := estimates.is_estimated(bond):
                    derived.estimated.append(code)
                if estimated or by_spread:
                    derived.yields[code] = estimates.yield_of(bond)
            elif by_spread:
                derived.yields[code] = self.yield_of(quote, quotes)
        return derived

    def valued(self, quotes: Quotes, derived: Derived, day: date) -> Quotes:
        """Each keeps its own quote's stamp. A spread over a companion that has no quote is no quote."""
        if not derived.yields:
            return quotes
        valued = dict(quotes)
        for code, yield_ in derived.yields.items():
            if code in self.bonds and not math.isnan(yield_):
                valued[code] = self._calculator.at_yield(quotes[code], day, yield_)
            elif self.by_spread(quotes[code]):
                del valued[code]
        return valued
