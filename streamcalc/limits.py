"""What a yield, a rate and a date can be, wherever they come from: a file, a message or the command line."""

from typing import Final

LOWEST_YIELD: Final = -20.0  # in percent; also of a spread or a rate
HIGHEST_YIELD: Final = 5000.0  # or spread: a short bond in default yields hundreds of percent
HIGHEST_RATE: Final = 100.0
FIRST_YEAR: Final = 1901
LAST_YEAR: Final = 2199
YEARS: Final = f"between {FIRST_YEAR} and {LAST_YEAR}"


def possible_yield(yield_: float) -> bool:
    return LOWEST_YIELD <= yield_ <= HIGHEST_YIELD  # false for NaN


def possible_rate(rate: float) -> bool:
    return LOWEST_YIELD <= rate <= HIGHEST_RATE
