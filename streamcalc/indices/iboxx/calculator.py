"""The iBoxx composite, its maturity buckets and its other currencies, on a base struck once a month."""

import datetime as dt
from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.indices.contract import CalendarEntry, Fixed, IndexInfo, Quotes, ReviewRow, Rows, Step
from streamcalc.indices.iboxx.files import COLUMNS, owner_files
from streamcalc.indices.iboxx.selection import IboxxSelection, workout_date
from streamcalc.indices.iboxx.sinking import SinkingFormula, accrued_on
from streamcalc.indices.launch import options_of
from streamcalc.indices.monthly.calculator import MonthlyCalculator, decimals
from streamcalc.indices.monthly.coupons import coupons_after
from streamcalc.indices.monthly.state import Holding, State
from streamcalc.indices.monthly.valuation import Portfolio, Position, Pricer
from streamcalc.market import Market
from streamcalc.messages import Alert, FixingKind, Tick
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.dates import DAY, add_months, month_end
from streamcalc.pricing.formula import Formula, round_price

CODE = "IBOXXZA"
NAME = "iBoxx South Africa Government"
ZONE = "Africa/Johannesburg"
# The guide names no buckets. Each of ours has its code's ending, its name and its lower bound in years.
BUCKETS = (
    ("1_3", "1-3", 1),
    ("3_5", "3-5", 3),
    ("5_7", "5-7", 5),
    ("7_10", "7-10", 7),
    ("10_PLUS", "10+", 10),
)
DECIMALS = decimals(4)


class Options(Struct, forbid_unknown_fields=True):
    """The settings of `[indices.IBOXXZA]`."""

    currencies: tuple[Annotated[str, Meta(pattern=r"\A[A-Z]{3}\Z")], ...] = ()


class IboxxCalculator(MonthlyCalculator):
    """The iBoxx composite, whose cash waits for the month end."""

    code = CODE
    file_columns = COLUMNS
    buckets = tuple(f"{CODE}_{ending}" for ending, _, _ in BUCKETS)
    selection: IboxxSelection

    def __init__(self, market: Market) -> None:
        currencies = sorted(set(options_of(market, CODE, Options).currencies))
        if "ZAR" in currencies:
            raise InputError(f"market.toml: [indices.{CODE}] currencies lists those other than ZAR")
        super().__init__(market, ZONE, "XJSE")
        self.selection = IboxxSelection(CODE, market, self.trading_days)
        self.rate_codes = {f"{CODE}_{currency}": f"{currency}ZAR" for currency in currencies}
        self.yield_codes = self.selection.codes
        self.codes = self.selection.codes | set(self.rate_codes.values())
        named = [(CODE, NAME, "ZAR")]
        named += [(f"{CODE}_{ending}", f"{NAME} {years} years", "ZAR") for ending, years, _ in BUCKETS]
        named += [(f"{CODE}_{currency}", f"{NAME} in {currency}", currency) for currency in currencies]
        self.indices = [
            IndexInfo(code, name, "iBoxx", CODE, currency, ZONE, DECIMALS) for code, name, currency in named
        ]
        self._pricers = lru_cache(maxsize=4 * len(self.codes))(self._pricer)

    def timetable(self, day: dt.date) -> Sequence[Step]:
        return [Step(self.closes, "close")]

    def publishes(self, day: dt.date, kind: str = "close") -> bool:
        """Every weekday, holidays too, and each month's last day (section 1.1)."""
        return day.weekday() < 5 or day == month_end(day) or self.trading_days.is_trading_day(day)

    def valued_on(self, state: State, day: dt.date) -> dt.date:
        return day if self.publishes(day) else state.day

    def at_fixing(self, state: State, day: dt.date, quotes: Quotes) -> Portfolio:
        """A close on a day off is on the last trading day's prices, whatever has ticked since (3.10)."""
        return self.value(state, day, quotes if self.trading_days.is_trading_day(day) else {})

    def is_open(self, at: dt.datetime) -> bool:
        return self.trading_days.is_trading_day(at.astimezone(self.zone).date())

    def pricer(self, bond: Bond, day: dt.date) -> Pricer | None:
        return self._pricers(bond.code, day)

    def _pricer(self, code: str, day: dt.date) -> Pricer | None:
        bond, schedules = self.market.bonds[code], self.selection.schedules
        if not schedules.outstanding(bond, day):
            return None
        return SinkingFormula(bond, schedules, day) if code in schedules else Formula(bond, day)  # T+0 (3.8)

    def price_of(self, quote: Tick) -> float:
        """A yield is priced for the day of its quote, so that it is a price that is carried (3.3)."""
        if quote.price is not None or quote.yield_ is None or quote.code not in self.yield_codes:
            return super().price_of(quote)
        pricer = self._pricers(quote.code, self.day_of(quote))
        if pricer is None:
            return 100.0  # it has been repaid
        pricer.at(quote.yield_)
        return round_price(pricer.price - pricer.accrued)

    def position(self, holding: Holding, base_day: dt.date, day: dt.date) -> Position:
        bond, schedules = self.market.bonds[holding.code], self.selection.schedules
        earned = (p for p in coupons_after(bond, base_day, day) if p.books_closed > holding.entered)
        coupons = sum(schedules.coupon(bond, base_day, period) for period in earned)
        redemptions = schedules.redemptions(bond, base_day, day)
        pricer = self.pricer(bond, day)
        return Position(
            holding,
            accrued=pricer.accrued if pricer else 0.0,
            coupons=coupons + sum((share * accrued_on(bond, paid) for paid, share in redemptions), 0.0),
            outstanding=schedules.left(bond, base_day, day),
            redeemed=100.0 * sum(share for _, share in redemptions),
            pricer=pricer,
        )

    def admit(self, holding: Holding, day: dt.date) -> Holding | None:
        bond = self.market.bonds[holding.code]
        if not self.selection.schedules.outstanding(bond, day):
            return None
        return replace(holding, bucket=self.bucket(bond, day))

    def bucket(self, bond: Bond, day: dt.date) -> str:
        """By its life from the base, and so for the whole month (3.3). The shortest has no lower bound."""
        workout = workout_date(bond, day)
        return self.buckets[sum(workout >= add_months(day, 12 * years) for _, _, years in BUCKETS[1:])]

    def allotted(self, index: str, day: dt.date, review: Sequence[ReviewRow]) -> list[ReviewRow]:
        listed = super().allotted(index, day, review)
        if index not in self.buckets:
            return listed
        return [row for row in listed if self.bucket(self.market.bonds[row.code], day) == index]

    def fix(
        self, state: State | None, day: dt.date, kind: FixingKind, quotes: Quotes, marked: AbstractSet[str]
    ) -> Fixed[State]:
        if state is None:
            return self.launch(day, quotes, marked)
        if not self.publishes(day):
            return Fixed(state)
        trades = self.trading_days.is_trading_day(day)
        prices = self.closing_prices(quotes, marked) if trades else state.prices  # 1.1, 3.10
        portfolio = self.closing(state, day, prices)
        holdings = [replace(holding, price=portfolio.prices[holding.code]) for holding in state.holdings]
        alerts: list[Alert] = []
        base_day, bases = state.base_day, state.bases
        if rebalanced := self.selection.latest(day) > state.day:
            left = [replace(h, nominal=h.nominal * portfolio.positions[h.code].outstanding) for h in holdings]
            holdings = self.reviewed(left, day, prices, alerts)
            levels = {index: portfolio.levels(index) for index in bases}
            base_day, bases = day, self.bases(levels, holdings, day)
        conversions = self.conversions(state, portfolio, day, prices)
        after = State(day, base_day, tuple(holdings), bases, conversions, prices)
        alerts += self.notices(after, day, quotes, rebalanced=rebalanced)
        return Fixed(after, self.published(portfolio, after), alerts)

    def calendar(self, first: dt.date, last: dt.date) -> list[CalendarEntry]:
        entries = []
        month = month_end(first)
        while month.replace(day=1) <= last:
            cut_off = self.selection.cut_off(month)
            entries += [
                CalendarEntry(cut_off, CODE, "cut date", detail="amounts and new bonds"),
                CalendarEntry(self.selection.rating_cut_off(month), CODE, "cut date", detail="ratings"),
                CalendarEntry(month, CODE, "rebalancing", detail="cash is reinvested"),
            ]
            month = month_end(month + DAY)
        for code in self.selection.codes:
            bond = self.market.bonds[code]
            for period in coupons_after(bond, first - DAY, last):
                if self.selection.holds(code, period.books_closed):
                    detail = f"coupon of {period.next_coupon}"
                    entries.append(CalendarEntry(period.books_closed, CODE, "ex date", code, detail))
            for day, _ in self.selection.schedules.redemptions(bond, first - DAY, last):
                if self.selection.holds(code, day):
                    entries.append(CalendarEntry(day, CODE, "redemption", code))
        entries += self.selection.special_events()
        return sorted(entry for entry in entries if first <= entry.date <= last)

    def files(self, before: State | None, after: State, day: dt.date, quotes: Quotes) -> dict[str, Rows]:
        return owner_files(self, self.selection, before, after) if after.day == day else {}
