"""Monthly lists: computed from the amounts known by a cut-off, unless members.csv gives one."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import defaultdict
from datetime import date
from typing import NamedTuple

from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices.contract import CalendarEntry, ReviewRow
from streamcalc.indices.listing import change_of
from streamcalc.market import Action, Amount, Market
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.dates import DAY, add_months


class Verdict(NamedTuple):
    """What a review decides about one bond."""

    nominal: float  # 0 for a bond that is left out
    why: str


def takes_effect(action: Action) -> bool:
    """Whether enough of the bond took part for the action to count (Alpha 6.3.1, 6.3.2)."""
    match action.action:
        case "call":
            return action.percent >= 100
        case "tender":
            return action.mandatory or action.percent >= 90
        case "exchange":
            return action.percent >= 90
        case _:
            return action.action != "payment_in_kind"


class Selection(ABC):
    """A composite's lists through time. A methodology supplies the rules that judge a bond."""

    currency: str
    cut_off_days: int  # before the month's last trading day

    def __init__(self, index: str, market: Market, calendar: Calendar) -> None:
        self.index = index
        self.market = market
        self.calendar = calendar
        self.start = market.indices[index].start
        self.actions: dict[str, list[Action]] = defaultdict(list)  # those that count, by bond
        for action in filter(takes_effect, sorted(market.actions, key=lambda action: action.date)):
            self.actions[action.code].append(action)
        self._lists: dict[date, dict[str, float]] = {}
        given: dict[date, dict[str, float]] = defaultdict(dict)
        for member in market.members:
            if member.index == index:
                self.check_holdable("members.csv", member.code)
                given[member.date][member.code] = member.nominal
        for day in sorted(given):
            self._lists[self._rebalancing_for(day)] = given[day]
        self._list_days = sorted(self._lists)
        sovereign = {code for code, bond in market.bonds.items() if self.unfit(bond) is None}
        self.codes = frozenset(sovereign.union(*self._lists.values()))
        self._amounts: dict[str, list[Amount]] = defaultdict(list)
        for amount in sorted(market.amounts, key=lambda amount: amount.date):
            if amount.code in sovereign:
                self._amounts[amount.code].append(amount)
        self._first_amount = min((rows[0].date for rows in self._amounts.values()), default=date.max)
        self._launch = self.latest(self._rebalancing_for(self.start))  # the rebalancing that it opens with
        self._held: dict[date, frozenset[str]] = {}

    @abstractmethod
    def review_day(self, day: date) -> date:
        """The day of that month on whose close the review is applied."""

    @abstractmethod
    def judge(self, bond: Bond, amount: Amount, review_day: date, today: date) -> Verdict:
        """Apply the rules that depend on dates, with nothing that became known after `today`."""

    def unfit(self, bond: Bond) -> str | None:
        """Why no review could ever select this bond."""
        if bond.currency != self.currency:
            return f"not in {self.currency}"
        if bond.issuer_class != "government":
            return "not issued by the government"
        return None if bond.type == "fixed" else f"not a fixed or zero coupon: {bond.type}"

    def check_holdable(self, file: str, code: str) -> None:
        bond = self.market.bonds.get(code)
        if bond is None or bond.type != "fixed" or bond.currency != self.currency:
            raise InputError(
                f"{file}: {self.index} cannot hold {code!r}, which is not a fixed-rate {self.currency} "
                "bond of bonds.csv"
            )

    def action_by(self, code: str, day: date) -> Action | None:
        """The first that has retired the bond or stopped its interest, on or before that day."""
        return next((action for action in self.actions.get(code, ()) if action.date <= day), None)

    def cut_off(self, review_day: date) -> date:
        return self.calendar.add(self.calendar.last_trading_day(review_day), -self.cut_off_days)

    def _rebalancing_for(self, day: date) -> date:
        """A month's last trading day and the days after it all stand for that month's review."""
        return self.review_day(day) if day >= self.calendar.last_trading_day(day) else day

    def latest(self, day: date) -> date:
        """The last review day, or date of a list, on or before `day`."""
        review = self.review_day(day)
        if review > day:
            review = self.review_day(add_months(day, -1))
        given = bisect_right(self._list_days, day)
        return max(review, self._list_days[given - 1]) if given else review

    def verdicts(self, day: date, today: date = date.max) -> dict[str, Verdict] | None:
        """Every bond at the rebalancing of `day`; None if there is neither a list nor any amount."""
        if day in self._lists:
            return self._listed(day)
        known = min(self.cut_off(day), today)
        return self._computed(day, known, today) if known >= self._first_amount else None

    def opening(self) -> dict[str, Verdict]:
        """The list in force at the start. A folder's amounts may begin only then (ours)."""
        day = self._launch
        if (verdicts := self.verdicts(day)) is not None:
            return verdicts
        if given := bisect_right(self._list_days, day):
            return self._listed(self._list_days[given - 1])
        if not self._amounts and not self._lists:
            raise MissingDataError(
                f"{self.index} has nothing to hold: it needs {self.currency} government bonds in "
                "amounts.csv, or a list in members.csv"
            )
        return self._computed(day, self.start, date.max)

    def _listed(self, day: date) -> dict[str, Verdict]:
        given = {code: Verdict(nominal, "in members.csv") for code, nominal in self._lists[day].items()}
        return dict.fromkeys(sorted(self.market.bonds), Verdict(0.0, "not in members.csv")) | given

    def _computed(self, day: date, known: date, today: date) -> dict[str, Verdict]:
        verdicts = {}
        for code, bond in sorted(self.market.bonds.items()):
            amounts = self._amounts.get(code, [])
            count = bisect_right(amounts, known, key=lambda amount: amount.date)
            if why := self.unfit(bond):
                verdicts[code] = Verdict(0.0, why)
            elif not count:
                verdicts[code] = Verdict(0.0, f"no amount known by {known}")
            elif bond.listed and bond.listed > day:
                verdicts[code] = Verdict(0.0, f"not listed by {day}")
            else:
                verdicts[code] = self.judge(bond, amounts[count - 1], day, today)
        return verdicts

    def review(self, day: date, today: date = date.max) -> list[ReviewRow]:
        day = self._rebalancing_for(day)
        if self.latest(day) != day:
            return []
        if day == self._launch:
            verdicts, held = self.opening(), frozenset[str]()
        else:
            verdicts, held = self.verdicts(day, today) or {}, self._held_after(self.latest(day - DAY))
        rows = []
        for code, (nominal, why) in verdicts.items():
            change = change_of(code in held, bool(nominal))
            rows.append(ReviewRow(index=self.index, code=code, nominal=nominal, change=change, why=why))
        return rows

    def holds(self, code: str, day: date) -> bool:
        """Whether the bond is on the list that is in force during that day."""
        return day > self.start and code in self._held_after(max(self.latest(day - DAY), self._launch))

    def _held_after(self, rebalancing: date) -> frozenset[str]:
        if rebalancing not in self._held:
            day = rebalancing
            while (verdicts := self.verdicts(day)) is None and day > self._launch:  # its weights stayed
                day = self.latest(day - DAY)
            if day == self._launch and (self._amounts or self._lists):
                verdicts = self.opening()
            listed = (code for code, verdict in (verdicts or {}).items() if verdict.nominal)
            self._held[rebalancing] = frozenset(listed)
        return self._held[rebalancing]

    def special_events(self) -> list[CalendarEntry]:
        days = (day for day in self._list_days if day != self.review_day(day))
        return [CalendarEntry(day, self.index, "rebalancing", detail="a list in members.csv") for day in days]
