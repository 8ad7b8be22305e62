"""Which bonds' values can reach a level. An odd value of any other bond stops nothing."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from streamcalc.errors import InputError
from streamcalc.indices.contract import REVIEW_EVENTS, Calculator
from streamcalc.market import Market

# An entrant may be bought at an earlier mark, and a leaver's yield still values its last coupon.
MARGIN = timedelta(days=14)
LONGEST_BETWEEN_REVIEWS = timedelta(days=100)


def candidates(market: Market) -> set[str]:
    """The bonds that a list names or a review may pick, those that they turn into, and their companions."""
    codes = {row.code for row in market.members if row.nominal} | {row.code for row in market.amounts}
    return _with_dependants(market, codes) & market.bonds.keys()


def _with_dependants(market: Market, codes: set[str]) -> set[str]:
    codes = codes | {action.new_code for action in market.actions if action.code in codes}
    codes |= {bond.code for bond in market.bonds.values() if bond.split_from in codes}
    return codes | {market.bonds[code].companion for code in codes if code in market.bonds}


class Holdings:
    """Who is held when. That takes every review, so it is worked out only when a value is refused."""

    def __init__(self, market: Market, calculators: Sequence[Calculator[Any]]) -> None:
        self._market, self._calculators = market, calculators
        self.candidates = candidates(market)

    def holds(self, code: str, day: date | None = None) -> bool:
        """On or near that day, or ever. Futures and exchange rates always count."""
        if code not in self._market.bonds:
            return True
        if code not in self.candidates or (day is not None and day > self._gone.get(code, date.max)):
            return False
        return any(day is None or first <= day <= last for first, last in self._spans[code])

    @cached_property
    def _gone(self) -> dict[str, date]:
        whole = (action for action in self._market.actions if action.percent == 100)
        return {action.code: action.date for action in whole if action.action == "call"}

    @cached_property
    def _spans(self) -> dict[str, list[tuple[date, date]]]:
        spans = defaultdict(list)
        for calculator in self._calculators:
            lists = self._lists(calculator)
            days = sorted(lists)
            for day, following in zip(days, [*days[1:], date.max - MARGIN], strict=False):
                if following <= calculator.start:
                    continue
                # The launch takes each bond's last mark, however old.
                first = self._launch_marks(calculator.start) if day <= calculator.start else day - MARGIN
                for code in _with_dependants(self._market, lists[day]):
                    spans[code].append((first, following + MARGIN))
        return spans

    def _launch_marks(self, start: date) -> date:
        return max((day for day in self._market.marks if day <= start), default=start) - MARGIN

    def _lists(self, calculator: Calculator[Any]) -> dict[date, set[str]]:
        lists: dict[date, set[str]] = defaultdict(set)
        for member in self._market.members:
            if member.index == calculator.code and member.nominal:
                lists[member.date].add(member.code)
        if not self._market.amounts:
            return lists
        first, last = calculator.start - LONGEST_BETWEEN_REVIEWS, self._market.last_day() + MARGIN
        with suppress(InputError):  # the run reports what a review lacks
            days = {entry.date for entry in calculator.calendar(first, last) if entry.event in REVIEW_EVENTS}
            for day in sorted({calculator.start, *days} - lists.keys()):
                with suppress(InputError):
                    if picked := {row.code for row in calculator.review(day) if row.nominal}:
                        lists[day] = picked
        if not any(day <= calculator.start for day in lists):  # its opening list is unknown: it may be any
            lists[calculator.start] = self.candidates & set(calculator.codes)
        return lists
