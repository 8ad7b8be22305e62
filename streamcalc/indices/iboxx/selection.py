"""Which bonds the index holds for a month (sections 2, 3.2 and 3.5)."""

from datetime import date

from streamcalc.indices.iboxx.ratings import DEFAULT, Ratings
from streamcalc.indices.iboxx.sinking import check_schedules
from streamcalc.indices.monthly.selection import Selection, Verdict
from streamcalc.market import Amount, Market
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.dates import add_months, month_end

MINIMUM_AMOUNT = 10_000.0
SINKING_ALLOWED = date(2016, 12, 31)  # section 5
# A feature that section 2.2 does not name is for the owner's committee, so we leave the bond out.
_SINKING = {"sinking", "amortising"}
_ADMITTED = _SINKING | {"not_electronic", "unlisted"}


def workout_date(bond: Bond, day: date) -> date:
    """When the bond is expected to be repaid, seen from that day (section 3.5)."""
    workout = bond.first_call
    if workout is None or (workout <= day and "perpetual" not in bond.features):
        return bond.maturity
    while workout <= day:
        workout = add_months(workout, 60)
    return workout


class IboxxSelection(Selection):
    """iBoxx's tests of type, credit, life and size."""

    currency = "ZAR"
    cut_off_days = 3

    def __init__(self, index: str, market: Market, calendar: Calendar) -> None:
        super().__init__(index, market, calendar)
        self.ratings = Ratings(market.ratings)
        check_schedules(market.sinking)

    def review_day(self, day: date) -> date:
        return month_end(day)

    def closes_on(self, day: date) -> bool:
        """Every weekday, holidays too, and each month's last day (section 1.1)."""
        return day.weekday() < 5 or day == month_end(day) or self.calendar.is_trading_day(day)

    def rating_cut_off(self, review_day: date) -> date:
        return self.calendar.add(self.calendar.last_trading_day(review_day), -2)

    def judge(self, bond: Bond, amount: Amount, review_day: date, today: date) -> Verdict:
        nominal, history = amount.nominal, self.histories[bond.code]
        if history.sinking:  # other redemptions are known from the schedule
            nominal *= history.left(amount.date, review_day)
        why = self._type(bond, review_day) or self._credit(bond, review_day, today) or _life(bond, review_day)
        if not why and round(nominal, 6) < MINIMUM_AMOUNT:
            why = f"less than R10 billion outstanding on {self.cut_off(review_day)} (2.5)"
        return Verdict(0.0, why) if why else Verdict(nominal, "meets every rule")

    def _type(self, bond: Bond, day: date) -> str | None:
        if bond.first_call and bond.first_call <= day:
            expected = workout_date(bond, day)
            return f"extended: not called on {bond.first_call}, now expected on {expected} (3.5)"
        if bond.first_call:
            return f"callable on {bond.first_call} (2.2)"
        if features := sorted(set(bond.features) - _ADMITTED):
            return f"{', '.join(features)} (2.2)"
        schedule = self.histories[bond.code].sinking
        if schedule or _SINKING.intersection(bond.features):
            if day < SINKING_ALLOWED:
                return f"sinking and amortising bonds are allowed only from {SINKING_ALLOWED} (5)"
            if not schedule:
                return "repays in parts, but sinking.csv has no schedule for it"
        return None

    def _credit(self, bond: Bond, day: date, today: date) -> str | None:
        amounts_known, known = min(self.cut_off(day), today), min(self.rating_cut_off(day), today)
        if why := self.histories[bond.code].obstacle(known):
            return why
        if self.ratings.first is None:  # a folder with no ratings at all leaves the rule out
            return None
        if amounts_known < self.ratings.first <= self.start:  # its ratings begin only with the index (ours)
            amounts_known, known = self.start, max(known, self.start)
        grade = self.ratings.grade(bond, known)
        if grade == DEFAULT:
            return f"rated in default on {known} (2.3)"
        if grade is None:
            return f"not rated on {known} (2.3)"
        new = bond.listed is not None and bond.listed >= day.replace(day=1)
        if new and self.ratings.grade(bond, amounts_known) is None:
            return f"a new bond that was not rated by {amounts_known} (3.2)"
        return None


def _life(bond: Bond, day: date) -> str | None:
    if bond.maturity < add_months(day, 12):
        return f"less than a year of life from {day} (2.4)"
    if bond.listed and bond.maturity < add_months(bond.listed, 18):
        return "less than 18 months of life at its listing (2.4)"
    return None
