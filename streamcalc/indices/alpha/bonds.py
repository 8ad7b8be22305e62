"""What a holding is worth beside its price: accrued interest, coupons and the events of section 6.3."""

from datetime import date

from streamcalc.errors import InputError
from streamcalc.indices.alpha.selection import AlphaSelection
from streamcalc.indices.monthly.coupons import coupons_after
from streamcalc.indices.monthly.state import Holding
from streamcalc.indices.monthly.valuation import Position
from streamcalc.market import Action
from streamcalc.pricing.bond import Bond, coupon_period
from streamcalc.pricing.dates import DAY
from streamcalc.pricing.formula import Formula

SETTLEMENT_DAYS = 2  # section 5.9


class Bonds:
    """The bonds that Alpha may hold, valued by its conventions."""

    def __init__(self, selection: AlphaSelection) -> None:
        self._selection = selection
        self._bonds = selection.market.bonds
        self._sold_at: dict[tuple[str, date], float] = {}  # bonds paid in kind, by their coupon's date
        self.codes = set(selection.codes)
        for action in sorted(selection.market.actions, key=lambda action: action.date):
            if action.code in self.codes:
                self._read(action)

    def _read(self, action: Action) -> None:
        where = f"actions.csv: the {action.action} of {action.code} on {action.date}"
        if action.price is not None and action.price <= 0:
            raise InputError(f"{where} needs a price above zero, or none")
        if action.action == "tender" and action.price is None:
            raise InputError(f"{where} needs a price")
        if action.action == "exchange":
            if action.new_code in ("", action.code):
                raise InputError(f"{where} needs the new_code of another bond")
            self._selection.check_holdable(where, action.new_code)
            self.codes.add(action.new_code)
        if action.action == "payment_in_kind":
            due = coupon_period(self._bonds[action.code], action.date - DAY).next_coupon
            if due != action.date:
                raise InputError(f"{where} must bear the date of its coupon; the next is on {due}")
            self._sold_at[action.code, due] = action.price or 100.0

    def settlement(self, day: date) -> date:
        return self._selection.calendar.settlement(day, SETTLEMENT_DAYS)

    def pricer(self, bond: Bond, day: date) -> Formula | None:
        """The street yield of a half-yearly bond, with actual/actual accrued interest (12.2, 12.4)."""
        settlement = self.settlement(day)
        if settlement >= bond.maturity:
            return None
        formula, period = Formula(bond, settlement), coupon_period(bond, settlement)
        since = period.next_coupon if formula.ex else period.last_coupon  # negative when ex (6.3.6)
        formula.accrued = (settlement - since) / (period.next_coupon - period.last_coupon) * bond.coupon / 2
        return formula

    def coupon(self, bond: Bond, due: date, day: date) -> float:
        """In cash, per 100. One paid in kind counts at par until it is paid and sold (6.3.5)."""
        price = self._sold_at.get((bond.code, due), 100.0) if due <= day else 100.0
        return bond.coupon / 2 * (price / 100)

    def exit(self, code: str, day: date) -> Action | None:
        """What removes the bond at that day's close. It may be overdue, if prices were lacking (9.2.3)."""
        for action in self._selection.actions.get(code, ()):
            if action.date <= day and action.action != "flat":
                return action
        maturity = self._bonds[code].maturity  # only members.csv can keep a bond this long
        return Action(maturity, code, "call") if self.settlement(day) >= maturity else None

    def position(self, holding: Holding, last_close: date, day: date) -> Position:
        bond = self._bonds[holding.code]
        actions = self._selection.actions.get(bond.code, ())
        # Trading flat or in default, it has no accrued interest, and pays no more (6.3.3, 6.3.4).
        stopped = next((a.date for a in actions if a.action in ("flat", "default") and a.date <= day), None)
        entered = self.settlement(holding.entered)
        coupons = sum(
            self.coupon(bond, period.next_coupon, day)
            for period in coupons_after(bond, last_close, self.settlement(day))
            if period.books_closed > entered and (stopped is None or period.next_coupon < stopped)
        )
        pricer = None if stopped else self.pricer(bond, day)
        accrued = pricer.accrued if pricer else 0.0
        action = self.exit(bond.code, day)
        if action is None or action.action == "exchange":
            return Position(holding, accrued, coupons, pricer=pricer)
        if action.action == "default" and action.price is None:  # it leaves at its last available price
            return Position(holding, coupons=coupons)
        return Position(holding, coupons=coupons + accrued, outstanding=0.0, redeemed=action.price or 100.0)
