"""Who moved an index since its previous close (FTSE/JSE 7.16, and alike for every family).

The day is cut at its fixings. Within each part the holdings stand still, and a rebasing keeps the
level, so the holdings' changes in value add up to the level's.
"""

import math
from collections import defaultdict
from datetime import date

from streamcalc.engine.fixings.checkpoints import FixingHistory
from streamcalc.engine.timetable import slot
from streamcalc.indices.contract import Constituent, Quotes, Valuation


def constituents(history: FixingHistory, day: date, quotes: Quotes, index: str) -> list[Constituent]:
    calculator, noon = history.calculator, slot(day, "noon")
    rows = {row.code: row for row in calculator.value(history.state, day, quotes).constituents(index)}
    level = sum(row.bond_value + row.ex_coupon_value for row in rows.values())
    for row in rows.values():
        row.weight = 100 * (row.bond_value + row.ex_coupon_value) / level if level else None
    earlier = [point for point in history.checkpoints if point.slot < noon]
    if not earlier:  # the day of the launch
        return list(rows.values())

    bonds: dict[str, float] = defaultdict(float)
    coupons: dict[str, float] = defaultdict(float)

    def add(valuation: Valuation, sign: int) -> None:
        for row in valuation.constituents(index):
            bonds[row.code] += sign * row.bond_value
            coupons[row.code] += sign * row.ex_coupon_value

    # A weekend's close was published on Friday, so on Friday's quotes.
    closing = next((point for point in reversed(earlier) if point.published), earlier[-1])
    state = earlier[-1].state
    closing_quotes = history.quotes_at(closing)
    opening = calculator.opening(state, day, closing_quotes)
    add(opening, -1)
    closed_at = {row.code: row.yield_ for row in opening.constituents(calculator.code)}
    yields = history.inputs.yields(day)
    for code, row in rows.items():
        before = closed_at.get(code)
        if before is None and code in yields.bonds:  # it came in at noon
            before = yields.yield_of(closing_quotes.get(code), closing_quotes)
        if before is not None and row.yield_ is not None and not math.isnan(before):
            row.change_bp = (row.yield_ - before) * 100.0
    for point in history.checkpoints[len(earlier) :]:
        if point.published or point.state != state:
            add(calculator.at_fixing(state, day, history.quotes_at(point)), 1)
            state = point.state
            add(calculator.at_fixing(state, day, history.quotes_at(point)), -1)
    add(calculator.value(state, day, quotes), 1)

    for code in bonds:
        row = rows.setdefault(code, Constituent(code=code, nominal=0.0, bond_value=0.0, weight=0.0))
        row.bond_contribution, row.ex_coupon_contribution = bonds[code], coupons[code]
        row.contribution = bonds[code] + coupons[code]
    return list(rows.values())
