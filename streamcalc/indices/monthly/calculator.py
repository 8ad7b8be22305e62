"""The steps of a close. A methodology says what a holding is worth, and when to take each step."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from streamcalc.errors import MissingDataError
from streamcalc.indices.contract import Fixed, Quotes, ReviewRow, fixing_of
from streamcalc.indices.launch import launch_level, launch_marks
from streamcalc.indices.monthly.quoting import QuotingCalculator
from streamcalc.indices.monthly.selection import Selection, Verdict
from streamcalc.indices.monthly.state import Base, Conversion, Holding, Price, State
from streamcalc.indices.monthly.valuation import Portfolio, Position, strike
from streamcalc.market import Market
from streamcalc.messages import Alert, Fixing, Tick

_LEVELS = ("total_return", "bond_portion", "ex_coupon_portion", "clean_price")


def decimals(places: int) -> dict[str, int]:
    """By measure, for an index whose levels are published to that many places."""
    return dict.fromkeys(_LEVELS, places) | {"average_yield": 3, "modified_duration": 3, "convexity": 2}


class MonthlyCalculator(QuotingCalculator):
    """A composite of bonds at clean prices, weighted by market value and reviewed monthly."""

    state_type = State
    selection: Selection
    closes = dt.time(16, 30)  # Alpha's own, and for iBoxx the ALBI's, so that they share marks (ours)
    buckets: Sequence[str] = ()

    def __init__(self, market: Market, zone: str, calendar: str) -> None:
        self.market = market
        self.start = market.indices[self.code].start
        self.zone = ZoneInfo(zone)
        self.trading_days = market.calendar(calendar)

    @abstractmethod
    def position(self, holding: Holding, base_day: dt.date, day: dt.date) -> Position: ...

    @abstractmethod
    def valued_on(self, state: State, day: dt.date) -> dt.date:
        """The last day up to `day` on which the index is calculated."""

    @abstractmethod
    def is_open(self, at: dt.datetime) -> bool: ...

    @abstractmethod
    def admit(self, holding: Holding, day: dt.date) -> Holding | None:
        """A listed bond as the index holds it from that day's close; None if it no longer exists."""

    def review(self, day: dt.date) -> list[ReviewRow]:
        return self.selection.review(day)

    # Valuing.

    def portfolio(self, state: State, day: dt.date, prices: Mapping[str, float], quotes: Quotes) -> Portfolio:
        """The state on `day`: each code at its quote, or else its price, or else as it last closed."""
        # Until the next day an entrant keeps its ask's margin, so that rebalancing moves no level.
        entrants = {h.code: h.price for h in state.holdings if day == state.day == h.entered}

        def price_of(quote: Tick) -> float:
            price = self.price_of(quote)
            if quote.code in entrants:
                return entrants[quote.code] + (price - state.prices[quote.code].bid)
            return price

        last = {holding.code: holding.price for holding in state.holdings}
        last |= {conversion.rate_code: conversion.rate for conversion in state.conversions.values()}
        now = {
            code: price_of(quotes[code]) if code in quotes else prices.get(code, last[code]) for code in last
        }
        positions = [self.position(holding, state.base_day, day) for holding in state.holdings]
        return Portfolio(self.code, positions, state.bases, state.conversions, now, price_of, self.is_open)

    def value(self, state: State, day: dt.date, quotes: Quotes) -> Portfolio:
        return self.portfolio(state, self.valued_on(state, day), {}, quotes)

    def opening(self, state: State, day: dt.date, quotes: Quotes) -> Portfolio:
        """The last published close, with entrants at the ask."""
        return self.portfolio(state, state.day, {}, {})

    def closing(self, state: State, day: dt.date, prices: Mapping[str, Price]) -> Portfolio:
        return self.portfolio(state, day, {code: price.bid for code, price in prices.items()}, {})

    # Closing.

    def launch(self, day: dt.date, quotes: Quotes, marked: AbstractSet[str]) -> Fixed[State]:
        """Every bond goes in at the bid, and no coupon whose books have closed is earned."""
        close = dt.datetime.combine(day, self.closes, self.zone)
        prices = self.closing_prices(quotes, launch_marks(close, self.trading_days, quotes, marked))
        listed = self._admitted(self.selection.opening(), day)
        if unquoted := [holding.code for holding in listed if holding.code not in prices]:
            raise MissingDataError(
                f"{self.code} starts on {day}, but there is no mark or tick by then for {', '.join(unquoted)}"
            )
        holdings = [replace(holding, price=prices[holding.code].bid) for holding in listed]
        levels = {index: self._first_levels(index, day) for index in (self.code, *self.buckets)}
        bases = self.bases(levels, holdings, day)
        conversions = self._launched({}, levels[self.code], day, prices)
        state = State(day, day, tuple(holdings), bases, conversions, prices)
        fixings = self.fixings(self.closing(state, day, prices), day, prices)
        return Fixed(state, fixings, self.notices(state, day, quotes, rebalanced=True))

    def _first_levels(self, index: str, day: dt.date) -> tuple[float, float]:
        published = launch_level(self.market, index, day)
        return published.total_return, published.clean_price or 100.0

    def _admitted(self, verdicts: Mapping[str, Verdict], day: dt.date) -> list[Holding]:
        listed = (Holding(code, nominal, day, 0.0) for code, (nominal, _) in verdicts.items() if nominal)
        return [admitted for holding in listed if (admitted := self.admit(holding, day))]

    def reviewed(
        self, holdings: Sequence[Holding], day: dt.date, prices: Mapping[str, Price], alerts: list[Alert]
    ) -> list[Holding]:
        """The holdings after the latest review: those that stay at the bid, and entrants at the ask."""
        review_day = self.selection.latest(day)
        verdicts = self.selection.verdicts(review_day)
        if verdicts is None:
            message = f"has no list and no amounts for its review of {review_day}: its weights stay"
            alerts.append(self.alert("no_review", message))
            sound = (h for h in holdings if not self.selection.action_by(h.code, review_day))
            verdicts = {holding.code: Verdict(holding.nominal, "") for holding in sound}
        held = {holding.code: holding for holding in holdings}
        after = []
        for holding in self._admitted(verdicts, day):
            code = holding.code
            if code in held:
                after.append(replace(holding, entered=held[code].entered, price=held[code].price))
            elif code in prices:
                after.append(replace(holding, price=self.entry_price(code, day, prices[code], alerts)))
            else:
                message = f"has never had a price for {code}, which so does not enter on {day}"
                alerts.append(self.alert("missing_price", message, code))
        return after

    def entry_price(self, code: str, day: dt.date, price: Price, alerts: list[Alert]) -> float:
        if price.ask is None:
            message = f"has no ask for {code} on {day}: it enters at the bid"
            alerts.append(self.alert("missing_ask", message, code))
        return price.ask or price.bid

    def bases(
        self, levels: Mapping[str, tuple[float, float]], holdings: Iterable[Holding], day: dt.date
    ) -> dict[str, Base]:
        positions = [self.position(holding, day, day) for holding in holdings]
        return {
            index: strike(*level, [p for p in positions if index in (self.code, p.holding.bucket)])
            for index, level in levels.items()
        }

    def conversions(
        self, state: State, portfolio: Portfolio, day: dt.date, prices: Mapping[str, Price]
    ) -> dict[str, Conversion]:
        local = portfolio.levels(self.code)
        chained = {}
        for index, old in state.conversions.items():
            rate = portfolio.prices[old.rate_code]
            chained[index] = Conversion(*portfolio.levels(index), *local, old.rate_code, rate)
        return self._launched(chained, local, day, prices)

    def _launched(
        self,
        running: dict[str, Conversion],
        local: tuple[float, float],
        day: dt.date,
        prices: Mapping[str, Price],
    ) -> dict[str, Conversion]:
        """An index in another currency starts with its first rate: a lack must not stop the local one."""
        return {
            index: running.get(index)
            or Conversion(*self._first_levels(index, day), *local, code, prices[code].bid)
            for index, code in self.rate_codes.items()
            if code in prices
        }

    def fixings(self, portfolio: Portfolio, day: dt.date, prices: Mapping[str, Price]) -> list[Fixing]:
        marked = {code for code, price in prices.items() if price.marked}
        exposures = portfolio.exposures()
        # An empty bucket has the composite's status.
        return [
            fixing_of(portfolio.level(index), day, "close", (codes or exposures[self.code]).keys() <= marked)
            for index, codes in exposures.items()
        ]

    def published(self, portfolio: Portfolio, after: State) -> list[Fixing]:
        """The fixings from before the rebasing, and the first one of an index whose rate has just come."""
        fixings = self.fixings(portfolio, after.day, after.prices)
        if new := after.conversions.keys() - {fixing.index for fixing in fixings}:
            opened = self.fixings(self.opening(after, after.day, {}), after.day, after.prices)
            fixings += [fixing for fixing in opened if fixing.index in new]
        return fixings

    # Telling clients.

    def alert(self, reason: str, message: str, code: str | None = None) -> Alert:
        return Alert(reason, f"{self.code} {message}", code=code, index=self.code)

    def unquoted(self, codes: Iterable[str], day: dt.date, quotes: Quotes) -> list[str]:
        return [code for code in codes if code not in quotes or self.day_of(quotes[code]) < day]

    def notices(self, after: State, day: dt.date, quotes: Quotes, *, rebalanced: bool) -> list[Alert]:
        alerts = []
        if rebalanced and not after.holdings:
            message = f"has no bonds from {day}: its levels hold until one qualifies"
            alerts.append(self.alert("empty_index", message))
        if not self.trading_days.is_trading_day(day):
            return alerts
        unquoted = self.unquoted((holding.code for holding in after.holdings), day, quotes)
        if carried := [code for code in unquoted if self.pricer(self.market.bonds[code], day)]:  # not repaid
            message = f"has no price on {day} for {', '.join(carried)}: the last available is used"
            alerts.append(self.alert("missing_price", message))
        for index, code in self.rate_codes.items():
            if index in after.conversions and self.unquoted([code], day, quotes):
                message = f"has no {code} rate on {day}: {index} uses the last available"
                alerts.append(self.alert("missing_rate", message, code))
            elif index not in after.conversions and rebalanced:
                message = f"has no {code} rate yet, so {index} has not started"
                alerts.append(self.alert("missing_rate", message, code))
        return alerts
