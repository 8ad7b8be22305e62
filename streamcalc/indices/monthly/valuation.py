"""A portfolio valued on one day: its level has grown since the base as Σ nominal × value has.

The sums are of integers, so the order and number of quotes cannot move a level by a bit.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Final, NamedTuple, Protocol

from msgspec import Struct

from streamcalc.errors import InputError
from streamcalc.indices.contract import Constituent
from streamcalc.indices.monthly.state import Base, Conversion, Holding
from streamcalc.messages import Level, Tick

SCALE: Final = 2**64


class Pricer(Protocol):
    """A bond's cash flows for one settlement date, as `pricing.formula.Formula` has them."""

    accrued: float
    price: float
    slope: float
    curve: float

    def at(self, yield_: float) -> None: ...

    def solve(self, all_in: float) -> float: ...


class Position(Struct, frozen=True):
    """All that the date alone decides about a holding. Amounts are per 100 of its nominal at the base."""

    holding: Holding
    accrued: float = 0.0  # per 100 outstanding
    coupons: float = 0.0  # earned and not yet reinvested
    outstanding: float = 1.0  # the share that has not been redeemed
    redeemed: float = 0.0  # the cash for the rest, without its accrued interest
    pricer: Pricer | None = None  # none where a yield has no meaning


class Risk(NamedTuple):
    """The yield that a price gives, and the price's sensitivity to it."""

    yield_: float
    modified_duration: float
    convexity: float


class Terms(NamedTuple):
    """A holding's part in each sum, times SCALE."""

    bonds: int
    cash: int
    clean: int
    duration: int  # of market value × duration, and so on
    duration_yield: int
    convexity: int


def risk_of(pricer: Pricer | None, all_in: float) -> Risk | None:
    """None for a price that no yield gives: the level must not depend on the analytics."""
    if pricer is None:
        return None
    try:
        yield_ = pricer.solve(all_in)
        pricer.at(yield_)
        return Risk(yield_, pricer.slope / pricer.price, pricer.curve / pricer.price)
    except (InputError, ArithmeticError):
        return None


def terms_of(position: Position, price: float) -> Terms:
    nominal = position.holding.nominal * SCALE
    all_in = price + position.accrued
    bonds = nominal * position.outstanding * all_in
    yield_, duration, convexity = risk_of(position.pricer, all_in) or (0.0, 0.0, 0.0)
    return Terms(
        int(bonds),
        int(nominal * (position.coupons + position.redeemed)),
        int(nominal * (position.outstanding * price + position.redeemed)),
        int(bonds * duration),
        int(bonds * duration * yield_),
        int(bonds * convexity),
    )


def strike(total_return: float, clean_price: float, positions: Sequence[Position]) -> Base:
    """The base at which these positions, at their holdings' prices, are worth these levels."""
    bare = (Position(p.holding, p.accrued, p.coupons, p.outstanding, p.redeemed) for p in positions)
    terms = [terms_of(position, position.holding.price) for position in bare]
    value, clean = sum(t.bonds + t.cash for t in terms), sum(t.clean for t in terms)
    return Base(total_return, clean_price, value / SCALE, clean / SCALE)


class Portfolio:
    """A composite's positions on one day. `prices` has their clean prices, and the exchange rates."""

    def __init__(
        self,
        composite: str,
        positions: Sequence[Position],
        bases: Mapping[str, Base],
        conversions: Mapping[str, Conversion],
        prices: Mapping[str, float],
        price_of: Callable[[Tick], float],
        is_open: Callable[..., bool],
    ) -> None:
        self.positions = {position.holding.code: position for position in positions}
        self.prices = dict(prices)
        self._composite = composite
        self._bases = bases
        self._conversions = conversions
        self._price_of = price_of
        self.is_open = is_open
        self._sums = {index: [0] * len(Terms._fields) for index in bases}
        self._terms: dict[str, Terms] = {}
        for position in positions:
            self._reprice(position)

    def _reprice(self, position: Position) -> None:
        code, bucket = position.holding.code, position.holding.bucket
        old = self._terms.get(code, (0,) * len(Terms._fields))
        new = self._terms[code] = terms_of(position, self.prices[code])
        for index in (self._composite, bucket) if bucket else (self._composite,):
            parts = zip(self._sums[index], new, old, strict=True)
            self._sums[index] = [total + plus - minus for total, plus, minus in parts]

    def held(self, index: str) -> list[Position]:
        whole = index == self._composite or index in self._conversions
        return [position for position in self.positions.values() if whole or position.holding.bucket == index]

    def exposures(self) -> Mapping[str, Mapping[str, float]]:
        exposures = {
            index: {
                p.holding.code: p.holding.nominal * p.outstanding for p in self.held(index) if p.outstanding
            }
            for index in (*self._bases, *self._conversions)
        }
        for index, conversion in self._conversions.items():
            exposures[index][conversion.rate_code] = 0.0
        return exposures

    def move(self, quote: Tick) -> None:
        self.prices[quote.code] = self._price_of(quote)
        if quote.code in self.positions:
            self._reprice(self.positions[quote.code])

    def levels(self, index: str) -> tuple[float, float]:
        """The total return and clean price levels. An empty index holds them, in every currency."""
        if index in self._conversions:
            then = self._conversions[index]
            total_return, clean_price = self.levels(self._composite)
            currency_gain = then.rate / self.prices[then.rate_code] if self.positions else 1.0
            return (
                then.total_return * (total_return / then.local_total_return * currency_gain),
                then.clean_price * (clean_price / then.local_clean_price * currency_gain),
            )
        base = self._bases[index]
        if not base.value:
            return base.total_return, base.clean_price
        bonds, cash, clean, *_ = self._sums[index]
        return (
            base.total_return * ((bonds + cash) / SCALE / base.value),
            base.clean_price * (clean / SCALE / base.clean_value),
        )

    def level(self, index: str) -> Level:
        total_return, clean_price = self.levels(index)
        level = Level(index, total_return=total_return, clean_price=clean_price)
        bonds, cash, _, duration, duration_yield, convexity = self._sums_of(index)
        if value := bonds + cash:
            level.bond_portion = total_return * (bonds / value)
            level.ex_coupon_portion = total_return * (cash / value)
            if duration:
                level.average_yield = duration_yield / duration
                level.modified_duration = duration / value
                level.convexity = convexity / value
        return level

    def _sums_of(self, index: str) -> list[int]:
        return self._sums[self._composite if index in self._conversions else index]

    def constituents(self, index: str) -> list[Constituent]:
        if index not in self._bases and index not in self._conversions:  # it has not started
            return []
        total_return, _ = self.levels(index)
        value = sum(self._sums_of(index)[:2]) or 1
        rows = []
        for position in self.held(index):
            code = position.holding.code
            all_in = self.prices[code] + position.accrued
            row = Constituent(
                code=code,
                nominal=position.holding.nominal * position.outstanding,
                price=all_in,
                bond_value=total_return * (self._terms[code].bonds / value),
                ex_coupon_value=total_return * (self._terms[code].cash / value),
            )
            if risk := risk_of(position.pricer, all_in):
                row.yield_, row.modified_duration, row.convexity = risk
                row.rand_per_bp = all_in * risk.modified_duration  # a million / 100 / 10,000 = 1
            rows.append(row)
        return rows
