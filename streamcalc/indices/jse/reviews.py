"""A composite's list through time. One in members.csv wins; otherwise each review day computes its own."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import cached_property

from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices.contract import ReviewRow
from streamcalc.indices.jse import schedule
from streamcalc.indices.jse.definitions import Definition
from streamcalc.indices.jse.eligibility import TYPE_NAMES
from streamcalc.indices.jse.review_data import NoReview, ReviewData
from streamcalc.indices.jse.selection import Holding, Outcome, due_splits, reconstitute, reweight
from streamcalc.indices.listing import change_of
from streamcalc.market import Market, Member
from streamcalc.pricing.dates import DAY

__all__ = ["Holding", "NoReview", "Reviews"]


class Reviews:
    """One composite's reviews and special events."""

    def __init__(
        self, code: str, definition: Definition, market: Market, data: ReviewData | None = None
    ) -> None:
        self.code = code
        self.definition = definition
        self.start = market.indices[code].start
        self._market = market
        self._data = data or ReviewData(market)
        self._calendar = self._data.calendar
        self._lists: dict[date, list[Member]] = defaultdict(list)
        for member in market.members:
            if member.index == code:
                self._check(member)
                self._lists[member.date].append(member)

    def opening(self, start: date) -> dict[str, Holding]:
        """The list in force after that day's close, for an index that starts then."""
        given = max((day for day in self._lists if day <= start), default=None)
        reconstitution = schedule.latest_reconstitution(self._calendar, start)
        since = given
        if given is None or self._calendar.on_or_after(given) < reconstitution:
            try:
                depends = due_splits(self.definition, self._data, reconstitution)
                before = self.opening(reconstitution - DAY) if depends else {}
                held, since = self._review(reconstitution, before).holdings, reconstitution
            except NoReview as error:
                if given is None or error.partial:
                    raise self._no_opening(start, error) from None
        assert since is not None
        if since == given:
            held = self._given(given).holdings
        for day in schedule.review_days(self._calendar, self._calendar.on_or_after(since) + DAY, start):
            try:
                held = self._review(day, held).holdings
            except NoReview as error:
                if error.partial:  # a launch has no earlier weights to warn about, so it must not guess
                    raise self._no_opening(start, error) from None
        return held

    def on(self, day: date, held: Mapping[str, Holding]) -> dict[str, Holding] | None:
        """The new list from that day's rebasing, or None if nothing changes."""
        if not self._has_review(day):
            return None
        holdings = self._review(day, held).holdings
        return None if holdings == held else holdings

    def explain(self, day: date) -> list[ReviewRow]:
        """The list in rank order, then what goes out, then the other bonds that were considered."""
        if not self._has_review(day):
            return []
        held = self._held_before(day)
        outcome = self._review(day, held)
        leaving = [code for code in held if code not in outcome.holdings]
        codes = dict.fromkeys([*outcome.holdings, *leaving, *outcome.why])
        return [self._row(code, outcome, code in held) for code in codes]

    @cached_property
    def list_days(self) -> dict[date, date]:
        """The trading days on which a list of members.csv takes effect, each with that list's date."""
        return {self._calendar.on_or_after(day): day for day in sorted(self._lists)}

    def _has_review(self, day: date) -> bool:
        return day in self.list_days or schedule.is_review_day(self._calendar, day)

    def _review(self, day: date, held: Mapping[str, Holding]) -> Outcome:
        if day in self.list_days:
            return self._given(self.list_days[day])
        full = schedule.is_reconstitution(self._calendar, day)
        try:
            return (reconstitute if full else reweight)(self.definition, self._data, day, held)
        except NoReview as error:
            review = "reconstitution" if full else "reweighting"
            message = f"members.csv has no list for {self.code}'s {review} of {day}, and {error}"
            raise NoReview(message, partial=error.partial) from None

    def _given(self, day: date) -> Outcome:
        """Rows without a rank follow those with one, largest nominal first."""
        members = [member for member in self._lists[day] if member.nominal > 0]
        holdings = {m.code: Holding(m.nominal, m.rank) for m in members if m.rank is not None}
        unranked = sorted((m for m in members if m.rank is None), key=lambda m: (-m.nominal, m.code))
        last = max((holding.rank for holding in holdings.values()), default=0)
        holdings |= {m.code: Holding(m.nominal, rank) for rank, m in enumerate(unranked, last + 1)}
        in_order = dict(sorted(holdings.items(), key=lambda item: (item[1].rank, item[0])))
        return Outcome(in_order, dict.fromkeys(in_order, f"in members.csv for {day}"))

    def _held_before(self, day: date) -> dict[str, Holding]:
        """What the running index holds; before its start, what it would open with."""
        if self.start < day:
            with suppress(MissingDataError):
                return self._run(self.start, day - DAY)
        try:
            return self.opening(day - DAY)
        except MissingDataError:
            full = schedule.is_reconstitution(self._calendar, day)
            if day in self.list_days or (full and not due_splits(self.definition, self._data, day)):
                return {}  # the list does not depend on the one before, so every bond comes in
            raise

    def _run(self, start: date, last: date) -> dict[str, Holding]:
        held = self.opening(start)
        days = {*schedule.review_days(self._calendar, start, last), *self.list_days}
        for day in sorted(day for day in days if start < day <= last):
            with suppress(NoReview):  # weights stay
                held = self._review(day, held).holdings
        return held

    def _row(self, code: str, outcome: Outcome, was_held: bool) -> ReviewRow:
        holding, ranks = outcome.holdings.get(code), outcome.ranks.get(code)
        return ReviewRow(
            index=self.code,
            code=code,
            nominal=holding.nominal if holding else 0.0,
            rank=holding.rank if holding else None,
            change=change_of(was_held, holding is not None),
            why=outcome.why.get(code, "not in the list in members.csv"),
            size_rank=ranks.size if ranks else None,
            liquidity_rank=ranks.liquidity if ranks else None,
            dual_rank=ranks.dual if ranks else None,
            cap_factor=outcome.cap_factors.get(code),
        )

    def _check(self, member: Member) -> None:
        bond = self._market.bonds.get(member.code)
        if bond is None:
            fault = "is not in bonds.csv"
        elif bond.type != self.definition.type:
            fault = f"is {TYPE_NAMES[bond.type]}, not {TYPE_NAMES[self.definition.type]}"
        elif bond.currency != "ZAR":
            fault = f"is in {bond.currency}, not rand"
        else:
            return
        raise InputError(f"members.csv: {member.code}, in {self.code}'s list of {member.date}, {fault}")

    def _no_opening(self, start: date, cause: NoReview) -> MissingDataError:
        return MissingDataError(f"{self.code} has no list to hold on {start}: {cause}")
