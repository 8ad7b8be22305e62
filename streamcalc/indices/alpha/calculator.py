"""The Alpha composite. Each close is the next day's base, which is what section 12.1's weights come to."""

import datetime as dt
from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet

from msgspec.structs import replace

from streamcalc.indices.alpha.bonds import Bonds
from streamcalc.indices.alpha.files import COLUMNS, owner_files
from streamcalc.indices.alpha.selection import AlphaSelection
from streamcalc.indices.contract import CalendarEntry, Fixed, IndexInfo, Quotes, Rows, Step
from streamcalc.indices.launch import NoOptions, options_of
from streamcalc.indices.monthly.calculator import MonthlyCalculator, decimals
from streamcalc.indices.monthly.coupons import coupons_after
from streamcalc.indices.monthly.state import Holding, Price, State
from streamcalc.indices.monthly.valuation import Portfolio, Position, Pricer
from streamcalc.market import Market
from streamcalc.messages import Alert, FixingKind
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.dates import DAY, add_months, month_end

CODE, DOLLAR_CODE, RATE_CODE = "ALPHAX", "ALPHAXUS", "USDNGN"
ZONE = "Africa/Lagos"
OPENS = dt.time(9)
CORRECTION_THRESHOLD_BP = 5.0  # section 9.1
DECIMALS = decimals(2)  # section 12.2


class AlphaCalculator(MonthlyCalculator):
    """The Alpha composite, in naira and dollars."""

    code = CODE
    file_columns = COLUMNS
    selection: AlphaSelection

    def __init__(self, market: Market) -> None:
        options_of(market, CODE, NoOptions)
        super().__init__(market, ZONE, "NG")
        self.selection = AlphaSelection(CODE, market, self.trading_days)
        self.bonds = Bonds(self.selection)
        self.rate_codes = {DOLLAR_CODE: RATE_CODE}
        self.codes = frozenset(self.bonds.codes | {RATE_CODE})
        self.yield_codes = frozenset()
        named = [(CODE, "Alpha Bond Index", "NGN"), (DOLLAR_CODE, "Alpha Bond Index USD", "USD")]
        self.indices = [
            IndexInfo(code, name, "Alpha", CODE, currency, ZONE, DECIMALS, CORRECTION_THRESHOLD_BP)
            for code, name, currency in named
        ]

    def timetable(self, day: dt.date) -> Sequence[Step]:
        hours = range(OPENS.hour, self.closes.hour + 1) if self.trading_days.is_trading_day(day) else ()
        return [*(Step(dt.time(hour), "hour") for hour in hours), Step(self.closes, "close")]

    def valued_on(self, state: State, day: dt.date) -> dt.date:
        return max(self.trading_days.on_or_before(day), state.day)

    def publishes(self, day: dt.date, kind: str) -> bool:
        return self.trading_days.is_trading_day(day)

    def is_open(self, at: dt.datetime) -> bool:
        local = at.astimezone(self.zone)
        return self.trading_days.is_trading_day(local.date()) and OPENS <= local.time() <= self.closes

    def pricer(self, bond: Bond, day: dt.date) -> Pricer | None:
        return self.bonds.pricer(bond, day)

    def position(self, holding: Holding, base_day: dt.date, day: dt.date) -> Position:
        return self.bonds.position(holding, base_day, day)

    def admit(self, holding: Holding, day: dt.date) -> Holding | None:
        return None if self.bonds.exit(holding.code, day) else holding

    def fix(
        self, state: State | None, day: dt.date, kind: FixingKind, quotes: Quotes, marked: AbstractSet[str]
    ) -> Fixed[State]:
        if state is None:
            return self.launch(day, quotes, marked)
        if not self.trading_days.is_trading_day(day):
            return Fixed(state)
        rebalanced = self.selection.latest(day) > state.day
        held = [holding.code for holding in state.holdings]
        # Bonds that have all been repaid will never be quoted again, so the day cannot wait for them.
        if self.unquoted(held, day, quotes) == held and not all(self.bonds.exit(code, day) for code in held):
            return Fixed(state, alerts=self._no_prices(state, day, rebalanced))

        prices = self.closing_prices(quotes, marked)
        portfolio = self.closing(state, day, prices)
        alerts: list[Alert] = []
        holdings = self._after_actions(portfolio, day, prices, alerts)
        if rebalanced:
            holdings = self.reviewed(holdings, day, prices, alerts)
        bases = self.bases({CODE: portfolio.levels(CODE)}, holdings, day)
        conversions = self.conversions(state, portfolio, day, prices)
        after = State(day, day, tuple(holdings), bases, conversions, prices)
        emptied = bool(state.holdings and not holdings)
        alerts += self.notices(after, day, quotes, rebalanced=rebalanced or emptied)
        return Fixed(after, self.published(portfolio, after), alerts)

    def _no_prices(self, state: State, day: dt.date, review_due: bool) -> list[Alert]:
        alerts = [self.alert("no_prices", f"has no prices on {day}, so that day is not published")]  # 9.2.1
        for holding in state.holdings:
            if action := self.bonds.exit(holding.code, day):  # 9.2.3
                message = f"postpones the {action.action} of {action.code} to the next day with prices"
                alerts.append(self.alert("postponed", message, action.code))
        review_day = self.selection.latest(day)
        if review_due:  # 9.2.4
            message = f"postpones its review of {review_day} to the close of the next day with prices"
            alerts.append(self.alert("postponed", message))
        elif review_day == state.day != self.start:
            message = f"makes its review of {review_day} effective on the next day with prices"
            alerts.append(self.alert("postponed", message))
        return alerts

    def _after_actions(
        self, portfolio: Portfolio, day: dt.date, prices: Mapping[str, Price], alerts: list[Alert]
    ) -> list[Holding]:
        """What stays after the day's exits. Their proceeds are in the level, and so spread over the rest."""
        held = {
            code: replace(p.holding, price=portfolio.prices[code]) for code, p in portfolio.positions.items()
        }
        for code, position in portfolio.positions.items():
            action = self.bonds.exit(code, day)
            if action is None:
                continue
            new = action.new_code if action.action == "exchange" else ""
            if new and new not in prices:  # 9.2.3
                message = f"postpones the exchange of {code} until {new} has a price"
                alerts.append(self.alert("postponed", message, code))
                continue
            old = held.pop(code)
            if new and not self.bonds.exit(new, day):  # the new bond gets the old one's weight (6.3.2)
                into = held.get(new) or Holding(
                    new, 0.0, day, self.entry_price(new, day, prices[new], alerts)
                )
                nominal = old.nominal * self._weighed(old, day) / self._weighed(into, day)
                held[new] = replace(into, nominal=into.nominal + nominal)
            message = f"removes {position.holding.code} at the close of {day}: {action.action}"
            alerts.append(self.alert("corporate_action", message + (f" into {new}" if new else ""), code))
        return [held[code] for code in sorted(held)]

    def _weighed(self, holding: Holding, day: dt.date) -> float:
        """What 100 nominal counts for in the next day's weights."""
        position = self.position(holding, day, day)
        return holding.price + position.accrued + position.coupons

    def calendar(self, first: dt.date, last: dt.date) -> list[CalendarEntry]:
        days, entries = self.trading_days, self.selection.special_events()
        month = month_end(add_months(first, -1))
        while month.replace(day=1) <= last:
            adjustment = self.selection.review_day(month)
            effective = days.add(adjustment, 1)
            entries += [  # section 6.1
                CalendarEntry(self.selection.cut_off(adjustment), CODE, "cut date"),
                CalendarEntry(days.add(adjustment, -3), CODE, "selection"),
                CalendarEntry(self.selection.announcement(adjustment), CODE, "announcement"),
                CalendarEntry(adjustment, CODE, "rebalancing", detail="the adjustment day"),
                CalendarEntry(effective, CODE, "effective", detail=f"the review of {adjustment}"),
            ]
            month = month_end(month + DAY)
        for code in self.selection.codes:
            bond = self.market.bonds[code]
            for period in coupons_after(bond, days.add(first, -1), self.bonds.settlement(last)):
                held_from = days.add(days.on_or_after(period.books_closed), -2)
                if self.selection.holds(code, held_from) and not self.bonds.exit(code, held_from):
                    paid, detail = days.on_or_after(period.next_coupon), f"coupon of {period.next_coupon}"
                    entries.append(CalendarEntry(held_from, CODE, "ex date", code, detail))
                    entries.append(CalendarEntry(paid, CODE, "reinvestment", code, detail))
            for action in self.selection.actions.get(code, ()):
                applied = days.on_or_after(action.date)
                entries.append(CalendarEntry(applied, CODE, "corporate action", code, action.action))
        return sorted(entry for entry in entries if first <= entry.date <= last)

    def files(self, before: State | None, after: State, day: dt.date, quotes: Quotes) -> dict[str, Rows]:
        return owner_files(self, self.selection, self.bonds, before, after) if after.day == day else {}
