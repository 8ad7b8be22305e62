"""What each route answers. An `Overview` may be of the running engine, or of one as a past day ended."""

import datetime as dt
from collections.abc import Sequence

from msgspec.structs import replace

from streamcalc.analysis.rows import row_of
from streamcalc.derivatives import hedge as hedging
from streamcalc.derivatives.futures import FairValue
from streamcalc.errors import InputError
from streamcalc.indices.contract import Constituent
from streamcalc.messages import Alert, Fixing, Level
from streamcalc.web import tracker
from streamcalc.web.overview import IndexNow, Overview
from streamcalc.web.tables import Answer, Row, columns_of

_CHANGES = ("previous_close", "change", "change_percent", "waiting", "stale")


def indices(body: object, latest: Sequence[IndexNow]) -> Answer:
    rows = (row_of(row) | row_of(row.level or Level(row.index)) for row in latest)
    return Answer(body, (*columns_of(Level), *_CHANGES), rows)


def detail(overview: Overview, index: str, fixings: list[Fixing] | None = None) -> Answer:
    """`fixings` replaces a past day's own, which may since have been revised."""
    whole = overview.detail(index)
    whole = whole if fixings is None else replace(whole, fixings=fixings)
    return Answer(whole, columns_of(Constituent), whole.constituents)


def constituents(overview: Overview, index: str) -> Answer:
    rows = overview.engine.constituents(index)
    return _listing(overview, index, "constituents", columns_of(Constituent), rows)


def alerts(overview: Overview, index: str) -> Answer:
    rows = overview.alerts(index, overview.detail(index).constituents)
    return _listing(overview, index, "alerts", columns_of(Alert), rows)


def fixings(overview: Overview, index: str, day: dt.date | None) -> Answer:
    """That day's, or the recent ones."""
    rows = [fixing for fixing in overview.recent_fixings(index, day) if day in (None, fixing.date)]
    return Answer({"index": index, "fixings": rows}, columns_of(Fixing), rows)


def closes(overview: Overview, index: str, day: dt.date | None) -> Answer:
    history = overview.closes(index, day)
    provisional = set(history.provisional)
    rows = (
        {"date": date, "total_return": level, "status": "provisional" if date in provisional else "official"}
        for date, level in history.closes
    )
    return Answer(history, ("date", "total_return", "status"), rows)


def futures(
    overview: Overview, index: str, rate: float | str | None, multiplier: float | None, price: float | None
) -> Answer:
    rows = overview.futures(index, rate, multiplier, price)
    return _listing(overview, index, "expiries", columns_of(FairValue), rows)


def hedge(overview: Overview, index: str, bonds: Sequence[str], size: float) -> Answer:
    engine = overview.engine
    rows = hedging.hedge(engine, index, bonds or hedging.suggested_bonds(engine, index), size)
    return _listing(overview, index, "rows", columns_of(hedging.Hedge), rows)


def review(overview: Overview, index: str, size: float) -> Answer:
    engine = overview.engine
    coming, listed = tracker.next_review(engine, engine.indices[index].composite)
    coming = replace(coming, index=index)
    try:
        return trades(tracker.with_trades(coming, tracker.index_positions(engine, coming, listed), size))
    except InputError as error:
        return trades(replace(coming, problem=str(error)))


def trades(coming: tracker.Review) -> Answer:
    return Answer(coming, columns_of(tracker.Position), coming.rows)


def _listing(
    overview: Overview, index: str, name: str, columns: Sequence[str], rows: Sequence[Row]
) -> Answer:
    return Answer({"index": index, "date": overview.engine.day(index), name: rows}, columns, rows)
