"""A composite's daily factsheet: one printable HTML page that needs no script and no other file."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from html import escape
from itertools import pairwise
from pathlib import Path
from string import Template

from streamcalc.engine import Engine
from streamcalc.indices.contract import Constituent
from streamcalc.indices.history import Histories
from streamcalc.messages import Fixing
from streamcalc.pricing.dates import DAY, add_months

_TEMPLATE = Path(__file__).parent / "templates/factsheet.html"
_WIDTH, _HEIGHT = 680, 200  # of the chart's plotting area
_NONE = "–"


def factsheet(engine: Engine, composite: str, history: Mapping[str, Sequence[Fixing]]) -> str:
    """`history` has each index's closes in order, up to the close that the engine stands at."""
    info, closes = engine.indices[composite], history[composite]
    held = sorted(
        (row for row in engine.constituents(composite) if row.nominal),
        key=lambda row: (-(row.weight or 0), row.code),
    )
    return Template(_TEMPLATE.read_text(encoding="utf-8")).substitute(
        name=escape(info.name),
        code=escape(composite),
        day=_long(closes[-1].date),
        status="on official marks" if closes[-1].status == "official" else "provisional",
        level=_number(closes[-1].total_return, info.decimals.get("total_return", 2)),
        change=_percent(_return(closes, closes[-1].date - DAY)),
        chart=_chart(closes),
        performance=_performance(engine, history),
        statistics=_facts(_statistics(engine, closes, held)),
        features=_facts(_features(engine, composite, closes[-1].date)),
        constituents=_constituents(engine, held),
    )


def _return(closes: Sequence[Fixing], since: date) -> float | None:
    """In percent, from the last close on or before `since`."""
    base = next((close.total_return for close in reversed(closes) if close.date <= since), None)
    level = closes[-1].total_return
    return 100 * (level / base - 1) if base and level else None


def _performance(engine: Engine, history: Mapping[str, Sequence[Fixing]]) -> str:
    rows = []
    for code, closes in history.items():
        info, last = engine.indices[code], closes[-1]
        places, day = info.decimals.get("total_return", 2), last.date
        starts = [
            day - DAY,
            day.replace(day=1) - DAY,
            date(day.year - 1, 12, 31),
            add_months(day, -12),
            closes[0].date,
        ]
        levels = [
            _number(level, places) for level in (last.total_return, last.clean_price, last.excess_return)
        ]
        rows.append([code, info.currency, *levels, *(_percent(_return(closes, start)) for start in starts)])
    levels = ["Total return", "Clean price", "Excess return"]
    return _table(
        ["Index", "Currency", *levels, "Day", "Month to date", "Year to date", "1 year", "Since start"], rows
    )


def _statistics(engine: Engine, closes: Sequence[Fixing], held: Sequence[Constituent]) -> dict[str, str]:
    last, bonds = closes[-1], engine.market.bonds
    facts = {"Constituents": str(len(held))}
    if held and all(row.code in bonds for row in held):
        currency = engine.indices[last.index].currency
        nominal = math.fsum(row.nominal for row in held)
        years = math.fsum(row.nominal * (bonds[row.code].maturity - last.date).days for row in held) / 365.25
        value = math.fsum(row.nominal * (row.price or 0) / 100 for row in held)
        facts[f"Nominal, {currency} million"] = _number(nominal, 0)
        facts[f"Market value, {currency} million"] = _number(value, 0)
        if all(bonds[row.code].type != "floating" for row in held):  # a floater's `coupon` is its margin
            histories = Histories(engine.market)
            paying = [row for row in held if not histories[row.code].is_flat(last.date)]
            coupons = math.fsum(row.nominal * bonds[row.code].coupon for row in paying)
            facts["Average coupon, %"] = _number(coupons / nominal, 3)
        facts["Average life, years"] = _number(years / nominal, 2)
    level = engine.valuation(last.index).level(last.index)  # after the close, like the constituents
    facts["Yield, %"] = _number(level.average_yield, 3)
    facts["Modified duration"] = _number(level.modified_duration, 2)
    facts["Convexity"] = _number(level.convexity, 1)
    facts["Volatility, % a year"] = _number(_volatility(closes), 2)
    return {name: value for name, value in facts.items() if value != _NONE}


def _volatility(closes: Sequence[Fixing]) -> float | None:
    """Of up to a year's daily log returns, annualised by how often the index closes."""
    year = [close for close in closes if close.date >= add_months(closes[-1].date, -12)]
    returns = [math.log(b / a) for a, b in pairwise(close.total_return for close in year) if a and b]
    if len(returns) < 20:
        return None
    closes_a_year = len(returns) * 365.25 / (year[-1].date - year[0].date).days
    return 100 * statistics.stdev(returns) * math.sqrt(closes_a_year)


def _features(engine: Engine, composite: str, day: date) -> dict[str, str]:
    info, calculator = engine.indices[composite], engine.calculator(composite)
    features = {
        "Family": info.family,
        "Currency": info.currency,
        "Calculated from": _long(calculator.start),
        "Close": f"{calculator.timetable(day)[-1].time:%H:%M} {info.zone}",
    }
    for entry in sorted(calculator.calendar(day + DAY, add_months(day, 4))):
        if entry.event in ("rebalancing", "reconstitution", "reweighting", "roll"):
            features.setdefault(f"Next {entry.event}", _long(entry.date))
    return features


def _constituents(engine: Engine, held: Sequence[Constituent]) -> str:
    rows = []
    for row in held:
        bond = engine.market.bonds.get(row.code)
        terms = (
            [str(bond.maturity), _number(bond.coupon, 3), _number(row.nominal, 0)] if bond else [_NONE] * 3
        )
        figures = [(row.price, 3), (row.yield_, 3), (row.modified_duration, 2), (row.weight, 2)]
        rows.append([row.code, *terms, *(_number(*figure) for figure in figures)])
    price = "All-in price" if any(row.code in engine.market.bonds for row in held) else "Price"
    return _table(
        ["Code", "Maturity", "Coupon, %", "Nominal, million", price, "Yield, %", "Duration", "Weight, %"],
        rows,
    )


def _chart(closes: Sequence[Fixing]) -> str:
    points = [(close.date, close.total_return) for close in closes if close.total_return is not None]
    if len(points) < 2:
        return "<p>There is only one close so far.</p>"
    first, days = points[0][0], (points[-1][0] - points[0][0]).days
    low, high = min(level for _, level in points), max(level for _, level in points)
    rough = max(high - low, 0.02) / 4
    power = 10.0 ** math.floor(math.log10(rough))
    step = next((n * power for n in (1, 2, 5) if n * power >= rough), 10 * power)
    rules = [n * step for n in range(math.floor(low / step), math.floor(high / step) + 2)]

    def x(day: date) -> float:
        return round(_WIDTH * (day - first).days / days, 1)

    def y(level: float) -> float:
        return round(_HEIGHT * (rules[-1] - level) / (rules[-1] - rules[0]), 1)

    parts = [
        f'<line x1="0" x2="{_WIDTH}" y1="{y(level)}" y2="{y(level)}"/>'
        f'<text x="{_WIDTH + 8}" y="{y(level) + 4}">{round(level, 6):g}</text>'
        for level in rules
    ]
    for day in sorted({first + DAY * (days * n // 4) for n in range(5)}):
        anchor = "start" if day == first else "end" if day == points[-1][0] else "middle"
        parts.append(f'<text x="{x(day)}" y="{_HEIGHT + 18}" text-anchor="{anchor}">{day:%d %b %Y}</text>')
    parts.append(f'<polyline points="{" ".join(f"{x(day)},{y(level)}" for day, level in points)}"/>')
    box = f"0 -10 {_WIDTH + 52} {_HEIGHT + 36}"
    return f'<svg viewBox="{box}" role="img" aria-label="Total return at each close">{"".join(parts)}</svg>'


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A column with nothing in it is left out."""
    if not rows:
        return "<p>None.</p>"
    used = [n for n in range(len(header)) if any(row[n] != _NONE for row in rows)]
    lines = [_row("th", (header[n] for n in used)), *(_row("td", (row[n] for n in used)) for row in rows)]
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _facts(facts: Mapping[str, str]) -> str:
    return f"<table>{''.join(_row('td', fact) for fact in facts.items())}</table>"


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"


def _number(value: float | None, places: int) -> str:
    return _NONE if value is None else f"{value:z,.{places}f}"


def _percent(value: float | None) -> str:
    return _NONE if value is None else f"{value:+z.2f}%"


def _long(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
