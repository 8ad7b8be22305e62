"""The three composites. Each carries a total and an excess return, which makes six series (rule 4.1)."""

from calendar import FRIDAY, THURSDAY
from datetime import time
from typing import NamedTuple


class Definition(NamedTuple):
    """A composite's future, funding rate and trading hours."""

    name: str
    underlying: str
    currency: str
    rate: str  # a code of rates.csv
    calendar: str
    expiry_weekday: int
    zone: str
    opens: time  # the hours are ours: the rules give none
    closes: time


# fmt: off
SERIES = {
    "FTSE100SYN": Definition("FTSE 100 Synthetic Index", "FTSE100", "GBP", "SONIA", "XLON", FRIDAY,
                             "Europe/London", time(8), time(16, 30)),
    "FTSEMIBSYN": Definition("FTSE MIB Synthetic Index", "FTSEMIB", "EUR", "ESTR", "XMIL", FRIDAY,
                             "Europe/Rome", time(9), time(17, 30)),
    "TOP40SYN": Definition("FTSE/JSE Top 40 Synthetic Index", "TOP40", "ZAR", "SABOR", "XJSE", THURSDAY,
                           "Africa/Johannesburg", time(9), time(17)),
}
# fmt: on
