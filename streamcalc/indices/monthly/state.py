"""A portfolio after a close. Prices are clean, per 100; values are nominal × price."""

from datetime import date

from msgspec import Struct


class Holding(Struct, frozen=True, array_like=True):
    """One bond in the portfolio."""

    code: str
    nominal: float  # at the base
    entered: date
    price: float  # in the last close's level: the bid, or the ask at which it has just entered
    bucket: str = ""  # its sub-index


class Price(Struct, frozen=True, array_like=True):
    """A bond's or an exchange rate's closing quote."""

    bid: float
    ask: float | None
    marked: bool


class Base(Struct, frozen=True, array_like=True):
    """An index's levels at the base, and the values that they stand for. An empty index has none."""

    total_return: float
    clean_price: float
    value: float = 0.0
    clean_value: float = 0.0


class Conversion(Struct, frozen=True, array_like=True):
    """An index in another currency at the last close, beside the composite and the exchange rate."""

    total_return: float
    clean_price: float
    local_total_return: float
    local_clean_price: float
    rate_code: str
    rate: float  # units of the bonds' currency for one of the other


class State(Struct, frozen=True):
    """What a composite carries from one close to the next. Stored in snapshots."""

    day: date  # the last close that was published
    base_day: date
    holdings: tuple[Holding, ...]  # in the order of their codes
    bases: dict[str, Base]  # the composite, then its buckets
    conversions: dict[str, Conversion]  # an index is absent until its rate has been quoted
    prices: dict[str, Price]  # the last trading day's
