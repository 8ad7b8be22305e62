"""The files of section 12.3. The guide describes them; their columns are ours."""

from datetime import date, timedelta
from typing import Any

from streamcalc.indices.alpha.bonds import Bonds
from streamcalc.indices.alpha.selection import AlphaSelection
from streamcalc.indices.contract import Rows
from streamcalc.indices.monthly.calculator import MonthlyCalculator
from streamcalc.indices.monthly.coupons import coupons_after
from streamcalc.indices.monthly.rows import BOND_COLUMNS, bond_rows
from streamcalc.indices.monthly.selection import takes_effect
from streamcalc.indices.monthly.state import State

NOTICE = timedelta(days=30)  # how far ahead the corporate action file looks
COLUMNS = {
    **dict.fromkeys(("close", "open"), tuple(name for name in BOND_COLUMNS if name != "bucket")),
    "corporate_actions": (
        "date", "index", "code", "action", "price", "percent", "new_code", "amount", "applied",
    ),
    "review": ("adjustment", "effective", "index", "code", "change", "old_nominal", "new_nominal", "why"),
}  # fmt: skip


def owner_files(
    calculator: MonthlyCalculator, selection: AlphaSelection, bonds: Bonds, before: State | None, after: State
) -> dict[str, Rows]:
    day, market, code = after.day, calculator.market, calculator.code
    next_day = selection.calendar.add(day, 1)
    files = {
        "close": bond_rows(market, calculator.closing(before or after, day, after.prices), code, day),
        "open": bond_rows(market, calculator.opening(after, next_day, {}), code, next_day),
        "corporate_actions": _corporate_actions(selection, bonds, before or after, after),
    }
    review_day = selection.latest(day)
    if before is not None and review_day > before.day:
        files["review"] = _review(selection, review_day, next_day, before)
    elif selection.announcement(review_day := selection.review_day(day)) <= day < review_day:
        files["review"] = _review(selection, review_day, selection.calendar.add(review_day, 1), after)
    return files


def _corporate_actions(selection: AlphaSelection, bonds: Bonds, before: State, after: State) -> Rows:
    """What the close applied and what is coming, for the bonds held on either side of it."""
    rows = []
    last = after.day + NOTICE
    held = {holding.code: holding for holding in (*before.holdings, *after.holdings)}

    def add(day: date, code: str, action: str, applied: bool, **terms: Any) -> None:
        blank = dict.fromkeys(["price", "percent", "new_code", "amount"])
        row = {"date": day, "index": selection.index, "code": code, "action": action}
        rows.append(row | blank | terms | {"applied": "yes" if applied else "no"})

    for action in selection.market.actions:
        waiting = action.code in held and action == bonds.exit(action.code, after.day)
        if action.code in held and (waiting or before.day < action.date <= last):
            applied = takes_effect(action) or action.action == "payment_in_kind"
            terms = {"price": action.price, "percent": action.percent, "new_code": action.new_code or None}
            add(action.date, action.code, action.action, applied, **terms)
    for code, holding in held.items():
        bond, actions = selection.market.bonds[code], selection.actions.get(code, ())
        for period in coupons_after(bond, before.day, last):
            if period.next_coupon <= last:
                earned = period.books_closed > bonds.settlement(holding.entered) and not any(
                    action.date <= period.next_coupon
                    and (
                        action.action in ("flat", "default")
                        or bonds.settlement(action.date) < period.books_closed
                    )
                    for action in actions
                )
                amount = bonds.coupon(bond, period.next_coupon, after.day)
                add(period.next_coupon, code, "coupon", earned, amount=amount)
    return sorted(rows, key=lambda row: (row["date"], row["code"], row["action"]))


def _review(selection: AlphaSelection, review_day: date, effective: date, held: State) -> Rows:
    """The list and its deletions, against what the index holds before the review."""
    nominals = {holding.code: holding.nominal for holding in held.holdings}
    rows = []
    for code, (nominal, why) in (selection.verdicts(review_day) or {}).items():
        old = nominals.get(code, 0.0)
        if nominal or old:
            kept = "unchanged" if nominal == old else "amount"
            rows.append(
                {
                    "adjustment": review_day,
                    "effective": effective,
                    "index": selection.index,
                    "code": code,
                    "change": kept if old and nominal else "addition" if nominal else "deletion",
                    "old_nominal": round(old, 6),
                    "new_nominal": round(nominal, 6),
                    "why": why,
                }
            )
    return rows
