"""The files of section 12.3. The guide describes them; their columns are ours."""

from datetime import date, timedelta
from typing import Any

from streamcalc.indices.alpha.bonds import Bonds
from streamcalc.indices.alpha.selection import AlphaSelection
from streamcalc.indices.contract import Rows
from streamcalc.indices.history import takes_effect
from streamcalc.indices.monthly.calculator import MonthlyCalculator
from streamcalc.indices.monthly.rows import BOND_COLUMNS, bond_rows, converted_divisors
from streamcalc.indices.monthly.state import Base, State
from streamcalc.indices.monthly.valuation import Portfolio

NOTICE = timedelta(days=30)  # how far ahead the corporate action file looks
_DOLLARS = ("usd_divisor", "usd_clean_divisor", "fx_rate")
COLUMNS = {
    **dict.fromkeys(("close", "open"), (*(name for name in BOND_COLUMNS if name != "bucket"), *_DOLLARS)),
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
    opening = calculator.opening(after, next_day, {})
    closing = calculator.closing(before, day, after.prices) if before else opening

    def rows(portfolio: Portfolio, base: Base, dated: date) -> Rows:
        dollars = dict.fromkeys(_DOLLARS)
        for conversion in after.conversions.values():
            dollars = dict(zip(_DOLLARS, converted_divisors(base, conversion).values(), strict=True))
        return [row | dollars for row in bond_rows(market, portfolio, code, base, dated)]

    files = {
        "close": rows(closing, (before or after).bases[code], day),
        "open": rows(opening, after.bases[code], next_day),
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

    for code, holding in held.items():
        history, ended = selection.histories[code], selection.exit(code, after.day)
        for action in history.actions:
            waiting = ended and (ended.date, ended.reason) == (action.date, action.action)
            if waiting or before.day < action.date <= last:
                terms = {
                    "price": action.price,
                    "percent": action.percent,
                    "new_code": action.new_code or None,
                }
                add(action.date, code, action.action, takes_effect(action), **terms)
        for period in history.coupons(before.day, last):
            if (due := period.next_coupon) <= last:
                gone = history.exit(due)
                sold = gone and selection.settlement(gone.date) < period.books_closed
                earned = period.books_closed > selection.settlement(holding.entered) and not sold
                amount = bonds.coupon(history.bond, period, after.day)
                add(due, code, "coupon", earned and history.pays(period, due), amount=amount)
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
