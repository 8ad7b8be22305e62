"""Rate fixings and curves that are sent while the engine runs, on top of the market folder's.

The unit is one code's fixing or whole curve of one day, called a print here. Every table is sorted, and a
message bisects it: its cost must not grow with the history.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import Generic, TypeVar

from msgspec.structs import replace

from streamcalc.engine.quotes.alerts import shown
from streamcalc.limits import FIRST_YEAR, LAST_YEAR, YEARS, possible_rate
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Output, Rate
from streamcalc.screen.reference import fixing_or_curve

LONGEST_CURVE_DAYS = 100 * 366
LOOK_BACK_ROWS = 2000  # for the print before
Row = TypeVar("Row", Rate, CurvePoint)


def with_sent(market: Market, rates: Sequence[Rate], points: Sequence[CurvePoint]) -> Market:
    if not rates and not points:
        return market
    return replace(market, rates=_overlaid(market.rates, rates), curves=_overlaid(market.curves, points))


def prints(rows: Iterable[Row]) -> list[list[Row]]:
    """From sorted rows."""
    return [list(group) for _, group in groupby(rows, _key)]


def curves_of(points: Iterable[CurvePoint]) -> list[list[CurvePoint]]:
    return prints(sorted(set(points), key=_order))


def describe(rows: Sequence[Row]) -> str:
    return f"{'curve' if isinstance(rows[0], CurvePoint) else 'rate'} {shown(rows[0].code)} of {rows[0].date}"


class RateBook(Generic[Row]):
    """The rates, or the curves. It changes `sent` and `replaced` in place, as they are the engine's state."""

    def __init__(self, folder: Sequence[Row], sent: list[Row], replaced: list[Row]) -> None:
        self._folder: Sequence[Row] = folder
        self._sent: list[Row] = sent
        self._replaced: list[Row] = replaced  # so that a repeat of a corrected one does not bring it back

    def take(
        self, given: Iterable[list[Row]], last_fixed: date, restated: bool, out: list[Output]
    ) -> list[list[Row]]:
        """Returns those that were news. A day before `last_fixed` can be filled in, but only restated."""
        taken = []
        for rows in given:
            own = print_in(self._folder, rows)
            standing = print_in(self._sent, rows) or own
            if rows == standing or not (restated or self._accepts(rows, bool(standing), last_fixed, out)):
                continue
            self._retire(old for old in (standing, own) if old != rows)
            self._sent[_span(self._sent, rows)] = rows
            taken.append(rows)
        # An earlier day is closed to messages anyway. The folder's own tell a dispute from a correction.
        kept = (
            old for old in self._retired() if old[0].date >= last_fixed or old == print_in(self._folder, old)
        )
        self._replaced[:] = [row for old in kept for row in old]
        return taken

    def follow_folder(self, before: Sequence[Row], restated: bool) -> list[list[Row]]:
        """In a restatement its new prints replace sent ones. Otherwise returns those that wait for one."""
        waiting = []
        for rows in prints(self._folder) if before != self._folder else ():
            old, sent = print_in(before, rows), print_in(self._sent, rows)
            if rows == old:
                continue
            self._replaced[:] = [row for other in self._retired() if other != rows for row in other]
            if restated:
                self._retire(other for other in (old, sent) if other != rows)
                del self._sent[_span(self._sent, rows)]
            elif sent and sent != rows:
                waiting.append(rows)
        return waiting

    def disputed(self) -> list[list[Row]]:
        """The folder's prints that came after a different one was sent. They wait for `restate`."""
        retired = self._retired()
        pairs = ((sent, print_in(self._folder, sent)) for sent in prints(self._sent))
        return [own for sent, own in pairs if own and own != sent and own not in retired]

    def _accepts(self, rows: list[Row], replaces: bool, last_fixed: date, out: list[Output]) -> bool:
        reason, why = "impossible", _impossibility(rows)
        if why is None and replaces and rows in self._retired():
            reason, why = "old", "it has been corrected since; going back takes `streamcalc restate`"
        elif why is None and replaces and rows[0].date < last_fixed:
            reason, why = "old", "changing an earlier day's takes `streamcalc restate`"
        elif why is None and (found := fixing_or_curve(rows, self._before(rows))):
            what = f"{found[0].rate:g} {found[1].why}"
            if found[1].refused:
                why = f"{what}. If it is true, put it in the folder, with yes in a `confirmed` column"
                self._retire([rows])
            else:
                out.append(
                    Alert("doubtful", f"the {describe(rows)} counts, but {what}", code=shown(rows[0].code))
                )
        if why:
            out.append(Alert(reason, f"the {describe(rows)} is refused: {why}", code=shown(rows[0].code)))
        return why is None

    def _before(self, rows: list[Row]) -> float | None:
        """The code's fixing before this one, or the shortest rate of its curve before."""
        latest: list[Row] = []
        for table in (self._folder, self._sent):
            end = _span(table, rows).start
            nearest = (table[n] for n in range(end - 1, max(end - LOOK_BACK_ROWS, 0) - 1, -1))
            row = next((row for row in nearest if row.code == rows[0].code), None)
            if row is not None and (not latest or row.date >= latest[0].date):
                latest = print_in(table, [row])
        return latest[0].rate if latest else None

    def _retire(self, old: Iterable[list[Row]]) -> None:
        for rows in old:
            if rows not in self._retired():
                self._replaced += rows

    def _retired(self) -> list[list[Row]]:
        """They are stored end to end, and one ends where the next row could not belong to it."""
        found: list[list[Row]] = []
        for row in self._replaced:
            if found and _key(found[-1][-1]) == _key(row) and _order(found[-1][-1]) < _order(row):
                found[-1].append(row)
            else:
                found.append([row])
        return found


def spliced(table: tuple[Row, ...], newer: Iterable[list[Row]]) -> tuple[Row, ...]:
    for rows in newer:
        span = _span(table, rows)
        table = table[: span.start] + tuple(rows) + table[span.stop :]
    return table


def _overlaid(table: Sequence[Row], newer: Sequence[Row]) -> tuple[Row, ...]:
    replaced = set(map(_key, newer))
    kept = [row for row in table if _key(row) not in replaced]
    return tuple(sorted(kept + list(newer), key=_order))


def _key(row: Rate | CurvePoint) -> tuple[date, str]:
    return row.date, row.code


def _order(row: Rate | CurvePoint) -> tuple[date, str, int]:
    return row.date, row.code, row.days if isinstance(row, CurvePoint) else 0


def _span(table: Sequence[Row], rows: Sequence[Row]) -> slice:
    """Where the table has the print of the same day and code, or would have it."""
    key = _key(rows[0])
    return slice(bisect_left(table, key, key=_key), bisect_right(table, key, key=_key))


def print_in(table: Sequence[Row], rows: Sequence[Row]) -> list[Row]:
    """The table's print of the same day and code."""
    return list(table[_span(table, rows)])


def _impossibility(rows: Sequence[Row]) -> str | None:
    terms = [row.days for row in rows if isinstance(row, CurvePoint)]
    if bad := [row.rate for row in rows if not possible_rate(row.rate)]:
        return f"{bad[0]} is not a possible rate in percent"
    if not FIRST_YEAR <= rows[0].date.year <= LAST_YEAR:
        return f"its date is not {YEARS}"
    if len(set(terms)) < len(terms) or not all(0 <= term <= LONGEST_CURVE_DAYS for term in terms):
        return f"its days must differ, and lie from 0 to {LONGEST_CURVE_DAYS}"
    return None
