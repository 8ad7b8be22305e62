"""The slips that turn a right number into a wrong one that still parses, known by the number before."""

from typing import NamedTuple


class Objection(NamedTuple):
    """What is wrong with a value, worded to follow it: "a yield of 0" + "looks like a blank cell"."""

    why: str
    refused: bool = True  # else it is only doubtful


def near(value: float, other: float, share: float) -> bool:
    return abs(value - other) <= share * abs(other)


def rate_slip(rate: float, before: float) -> str | None:
    """For a yield, spread or rate in percent."""
    if abs(rate - before) <= 0.5 or abs(before) < 0.2:
        return None
    if rate == 0:
        return "a blank cell"
    if near(rate * 100, before, 0.25):
        return "a fraction, not a percent"
    if near(rate / 100, before, 0.25):
        return "basis points, not a percent"
    # Ten times the yield is also what a default can look like, so that match must be close.
    if near(rate * 10, before, 0.05) or near(rate / 10, before, 0.02):
        return "a slipped decimal point"
    if abs(before) > 1 and abs(rate + before) <= 0.3:
        return "a wrong sign"
    return None


def price_slip(price: float, before: float) -> str | None:
    """For a price, an exchange rate or an index."""
    if any(near(price * scale, before, 0.25) for scale in (100, 1000, 0.01, 0.001)):
        return "a number in other units"
    if near(price / 10, before, 0.1) or near(price * 10, before, 0.015):
        return "a slipped decimal point"
    return None
