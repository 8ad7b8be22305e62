"""A bond's published prices and risk, from a yield or from a price."""

from datetime import date

from msgspec import Struct, field

from streamcalc.errors import InputError
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.formula import Formula, round_price


class Price(Struct, frozen=True, omit_defaults=True):
    """Prices per 100 nominal, to five places; the yield in percent."""

    code: str
    settle: date
    yield_: float = field(name="yield")
    all_in: float
    clean: float
    accrued: float
    modified_duration: float
    convexity: float
    spread: float | None = None  # a floater's


def price_from_yield(bond: Bond, settlement: date, yield_: float, cpi_ratio: float = 1.0) -> Price:
    if not -100 < yield_ < 10_000:
        raise InputError(f"{yield_} is not a possible yield in percent")
    formula = Formula(bond, settlement)
    formula.at(yield_)
    all_in = round_price(formula.all_in(cpi_ratio))
    accrued = round_price(formula.rounded_accrued * cpi_ratio)
    return Price(
        code=bond.code,
        settle=settlement,
        yield_=yield_,
        all_in=all_in,
        clean=round_price(all_in - accrued),
        accrued=accrued,
        modified_duration=formula.slope / formula.price,
        convexity=formula.curve / formula.price,
    )


def yield_from_all_in(bond: Bond, settlement: date, all_in: float, cpi_ratio: float = 1.0) -> float:
    return Formula(bond, settlement).solve(all_in / cpi_ratio)


def yield_from_clean(bond: Bond, settlement: date, clean: float, cpi_ratio: float = 1.0) -> float:
    formula = Formula(bond, settlement)
    return formula.solve(clean / cpi_ratio + formula.accrued)
