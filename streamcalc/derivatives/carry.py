"""Simple interest on actual/365, which funds both futures and forwards. Rates are in percent."""

from streamcalc.errors import InputError
from streamcalc.limits import possible_rate


def growth(rate: float, days: int) -> float:
    """What 1 grows to."""
    return 1 + rate / 100 * days / 365


def rate_of(grown: float, days: int) -> float:
    """The rate at which 1 grows to `grown`."""
    return 100 * (grown - 1) * 365 / days


def checked_rate(rate: float, name: str) -> float:
    if not possible_rate(rate):
        raise InputError(f"{rate:g} is not a possible {name} in percent")
    return rate
