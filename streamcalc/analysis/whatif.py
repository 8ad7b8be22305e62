"""Levels under a shift in yields, beside what duration and convexity predict (JSE 7.8.3)."""

from collections.abc import Collection, Mapping, Sequence

from msgspec import Struct

from streamcalc.engine import Engine
from streamcalc.errors import InputError
from streamcalc.indices.contract import Constituent, Valuation
from streamcalc.messages import Level
from streamcalc.pricing.names import bond_named

LARGEST_SHIFT_BP = 2000


class Scenario(Struct, frozen=True):
    """An index before and after the shift. `estimate` is what duration and convexity predict."""

    index: str
    level: float
    shifted: float
    change_bp: float
    estimate: float | None
    estimate_error_bp: float | None


def what_if(
    engine: Engine, indices: Sequence[str], parallel_bp: float, bonds: Collection[tuple[str, float]]
) -> list[Scenario]:
    """A bond's own shift is on top of the parallel one. Indices without bonds are left out."""
    by_bond = {bond_named(engine.market.bonds, code).code: shift for code, shift in bonds}
    if len(by_bond) < len(bonds):
        raise InputError("the list of shifts names a bond twice")
    shifts = {code: parallel_bp + by_bond.get(code, 0.0) for code in engine.market.bonds}
    if not all(abs(shift) <= LARGEST_SHIFT_BP for shift in shifts.values()):
        raise InputError(f"a shift is in basis points, and at most {LARGEST_SHIFT_BP} either way")
    valuations: dict[str, tuple[Valuation, Valuation]] = {}
    scenarios = []
    for index in indices:
        calculator, day = engine.calculator(index), engine.day(index)
        if not calculator.codes & shifts.keys():
            continue
        if calculator.code not in valuations:
            now = engine.valuation(index)
            held = {code for codes in now.exposures().values() for code in codes if shifts.get(code)}
            quotes = {
                code: calculator.shifted(quote, day, shifts[code] / 100) if code in held else quote
                for code, quote in engine.quotes(index).items()
            }
            valuations[calculator.code] = now, engine.valuation(index, quotes)
        now, then = valuations[calculator.code]
        if index not in now.exposures():
            continue
        level, shifted = now.level(index).total_return, then.level(index).total_return
        if level and shifted:
            estimate = _estimate(now, index, parallel_bp, shifts if by_bond else None)
            error = None if estimate is None else 1e4 * (estimate - shifted) / level
            scenarios.append(Scenario(index, level, shifted, 1e4 * (shifted / level - 1), estimate, error))
    if not scenarios:
        raise InputError(f"there are no bonds in {', '.join(indices)}, and so no yields to shift")
    return scenarios


def _estimate(
    now: Valuation, index: str, parallel_bp: float, shifts: Mapping[str, float] | None
) -> float | None:
    """On the index's published measures if the shift is parallel, and otherwise bond by bond."""

    def change(value: float, shift_bp: float, risk: Level | Constituent) -> float | None:
        if risk.modified_duration is None or risk.convexity is None:
            return None
        shift = shift_bp / 1e4
        return value * (-shift * risk.modified_duration + shift * shift * risk.convexity / 2)

    level = now.level(index)
    assert level.total_return is not None
    if shifts is None and (whole := change(level.total_return, parallel_bp, level)) is not None:
        return level.total_return + whole
    rows = now.constituents(index)
    changes = [change(row.bond_value, shifts[row.code] if shifts else parallel_bp, row) for row in rows]
    known = [one for one in changes if one is not None]
    return level.total_return + sum(known) if known else None
