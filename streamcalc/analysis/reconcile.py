"""Our closing levels against published ones."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import groupby

from msgspec import Struct

from streamcalc.analysis.jumps import Jump, jumps
from streamcalc.engine import Engine
from streamcalc.market import PublishedLevel
from streamcalc.messages import Fixing
from streamcalc.pricing.dates import DAY
from streamcalc.text import listed

MEASURES = ("total_return", "clean_price", "all_in_price", "excess_return")
NAMES_SHOWN = 6


class Comparison(Struct, frozen=True):
    """One measure of one close, ours beside the published one."""

    date: date
    index: str
    measure: str
    ours: float
    published: float
    difference_bp: float
    differs: bool


class Summary(Struct, frozen=True):
    """One measure over all the days compared, and where it first differs."""

    index: str
    measure: str
    days: int
    last_bp: float
    largest_bp: float
    first_difference: date | None = None
    first_bp: float | None = None
    what_happened: str | None = None


def compare(
    engine: Engine, published: Iterable[PublishedLevel], tolerance_bp: float, warn: Callable[[str], None]
) -> list[Comparison]:
    """By index, measure and date. A level differs when the gap passes the tolerance and its own rounding."""
    by_index: dict[str, list[PublishedLevel]] = {}
    for row in sorted(published, key=lambda row: row.date):
        by_index.setdefault(row.index, []).append(row)
    if unknown := sorted(by_index.keys() - engine.indices.keys()):
        warn(f"the market does not run {', '.join(unknown)}, so their published levels are skipped")
    comparisons: list[Comparison] = []
    for index in [index for index in engine.indices if index in by_index]:
        closes = {fixing.date: fixing for fixing in engine.fixings(index) if fixing.kind == "close"}
        rows = [row for row in by_index[index] if row.date in closes]
        if skipped := len(by_index[index]) - len(rows):
            reason = "are for days without a close of ours, and are skipped"
            warn(f"{skipped} published levels of {index} {reason}")
        for measure in MEASURES:
            comparisons += _compare(engine, closes, rows, measure, tolerance_bp, warn)
    return comparisons


def summarise(engine: Engine, comparisons: list[Comparison]) -> list[Summary]:
    summaries = []
    far = list(jumps(engine.market)) if any(one.differs for one in comparisons) else []
    for (index, measure), group in groupby(comparisons, lambda one: (one.index, one.measure)):
        days = list(group)
        gaps = [day.difference_bp for day in days]
        overall = index, measure, len(days), gaps[-1], max(gaps, key=abs)
        first = next((day for day in days if day.differs), None)
        if first is None:
            summaries.append(Summary(*overall))
            continue
        agreed = max((day.date for day in days if day.date < first.date), default=first.date - DAY)
        happened = "; ".join(_events(engine, index, agreed, first.date, far))
        summaries.append(Summary(*overall, first.date, first.difference_bp, happened))
    return summaries


def _compare(
    engine: Engine,
    closes: dict[date, Fixing],
    rows: list[PublishedLevel],
    measure: str,
    tolerance_bp: float,
    warn: Callable[[str], None],
) -> Iterator[Comparison]:
    levels = [(row, getattr(closes[row.date], measure), getattr(row, measure)) for row in rows]
    levels = [(row, ours, theirs) for row, ours, theirs in levels if ours and theirs]
    if not levels:
        return
    (first, ours, theirs), scale = levels[0], 1.0
    index, start = first.index, engine.calculator(first.index).start
    joined = any(
        (row.date, row.index) == (start, index) and getattr(row, measure) for row in engine.market.levels
    )
    if not joined and abs(ours / theirs - 1) > 0.01:
        if len(levels) == 1:  # scaled to its only level, it could not differ
            warn(f"{index}'s {measure} starts at 100, not from levels.csv, so one level cannot be compared")
            return
        scale = theirs / ours
        warn(
            f"{index}'s {measure} starts at 100, not from levels.csv, so ours is scaled to the published "
            f"level of {first.date}"
        )
    rounding = 0.5 * 10 ** -engine.indices[index].decimals.get(measure, 3)
    for row, ours, theirs in levels:
        gap = ours * scale - theirs
        differs = abs(gap) > rounding + theirs * tolerance_bp / 1e4
        yield Comparison(row.date, index, measure, ours * scale, theirs, 1e4 * gap / theirs, differs)


def _events(engine: Engine, index: str, agreed: date, day: date, far: list[Jump]) -> list[str]:
    """Since the last day that agreed, whose rebasing first shows in the level after it."""
    quoted = engine.calculator(index).codes
    scheduled = [
        entry
        for entry in engine.calculator(index).calendar(agreed, day)
        if entry.event != "cut date" and (entry.date > agreed or entry.event not in ("ex date", "term move"))
    ]
    events = []
    for (when, event), entries in groupby(sorted(scheduled), lambda entry: (entry.date, entry.event)):
        codes = [entry.code for entry in entries if entry.code]
        events.append(f"{event} on {when}" + (f" ({listed(codes, NAMES_SHOWN)})" if codes else ""))
    fixing = next(one for one in engine.fixings(index, day) if one.kind == "close")
    if fixing.status == "provisional":
        marked = {mark.code for mark in engine.market.marks_on(day) if mark.fixing == "close"}
        earlier = max((other for other in engine.market.marks if other < day), default=day)
        lacking = {mark.code for mark in engine.market.marks_on(earlier)} & quoted - marked
        which = f" ({listed(sorted(lacking), NAMES_SHOWN)})" if marked and lacking else ""
        events.append(f"marks are missing{which}")
    events += [str(jump) for jump in far if agreed < jump.day <= day and jump.code in quoted][:NAMES_SHOWN]
    return events or ["nothing was scheduled, so check that day's marks and the nominals"]
