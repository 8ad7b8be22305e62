"""The iBoxx rating: the average of up to three agencies, without notches (section 2.3)."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from streamcalc.errors import InputError
from streamcalc.market import Rating
from streamcalc.pricing.bond import Bond

# Best first: a rating's score is its place.
_LETTERS = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C"
_DEFAULTED, _WITHDRAWN = ("D", "SD", "RD"), ("NR", "WR", "WD")
DEFAULT = "D"


class Ratings:
    """The rows of ratings.csv, by bond or issuer."""

    def __init__(self, rows: Iterable[Rating]) -> None:
        self._rows: dict[str, list[Rating]] = defaultdict(list)
        for row in sorted(rows, key=lambda row: row.date):
            rating = row.rating.strip().upper().replace("−", "-").replace("–", "-")
            if rating not in (*_scale(row.agency), *_DEFAULTED, *_WITHDRAWN):
                raise InputError(
                    f"ratings.csv: {row.rating!r}, for {row.code} on {row.date}, is not a long-term "
                    f"rating of {row.agency}, a default (D, SD, RD) or a withdrawal (NR, WR, WD)"
                )
            self._rows[row.code].append(Rating(row.date, row.code, row.agency, rating))
        self.first = min((rows[0].date for rows in self._rows.values()), default=None)

    def grade(self, bond: Bond, day: date) -> str | None:
        """As known on that day; None if no agency rates it. A bond's own rating wins over its issuer's."""
        rows = (*self._rows.get(bond.issuer, ()), *self._rows.get(bond.code, ()))
        latest = {row.agency: row.rating for row in rows if row.date <= day}
        if any(rating in _DEFAULTED for rating in latest.values()):
            return DEFAULT
        scores = [_scale(by).index(rating) for by, rating in latest.items() if rating not in _WITHDRAWN]
        if not scores:
            return None
        nearest = (2 * sum(scores) + len(scores)) // (2 * len(scores))  # a half goes to the lower rating
        return _LETTERS.split()[nearest].rstrip("+-")


def _scale(agency: str) -> list[str]:
    return (_MOODYS if agency == "moodys" else _LETTERS).split()
