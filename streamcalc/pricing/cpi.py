"""The lagged CPI ratio of an inflation-linked bond (FTSE/JSE 7.2)."""

from collections.abc import Mapping
from datetime import date

from streamcalc.errors import MissingDataError
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.dates import add_months, month_end, month_of


def reference_cpi(cpi: Mapping[str, float], day: date) -> float:
    def published(lag: int) -> float:
        month = month_of(add_months(day, -lag))
        if month not in cpi:
            raise MissingDataError(f"cpi.csv has no CPI for {month}, which a price for {day} needs")
        return cpi[month]

    if day.day == 1:  # the later month has no weight yet, so it need not be known
        return published(4)
    days = month_end(day).day
    return ((days - day.day + 1) * published(4) + (day.day - 1) * published(3)) / days


def cpi_ratio(bond: Bond, cpi: Mapping[str, float], day: date) -> float:
    """1 for a bond that is not inflation-linked."""
    if bond.type != "inflation":
        return 1.0
    if not bond.base_cpi:
        raise MissingDataError(f"bonds.csv gives no base_cpi for the inflation-linked bond {bond.code}")
    return reference_cpi(cpi, day) / bond.base_cpi
