"""The one way to build a market for a test, `make_market`, and ready-made simulated markets built with it.

`jse`, `reviews`, `iboxx` and `alpha` serve the tests of those methodologies, `priced` any family that is
quoted by price, `live` the service's tests and `web` the page's. For a folder, give a market to the
product's `write_market`. `tests.runs` runs one through the engine.
"""

from collections import defaultdict
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from streamcalc.files.market.folder import read_market
from streamcalc.market import IndexSettings, Market, Member, pack_marks

SAST = ZoneInfo("Africa/Johannesburg")


def D(day):
    """A date, from itself or its ISO text."""
    return date.fromisoformat(day) if isinstance(day, str) else day


def days(first, last):
    return [D(first) + timedelta(days=n) for n in range((D(last) - D(first)).days + 1)]


def weekdays(first, last):
    return [day for day in days(first, last) if day.weekday() < 5]


def make_market(index, start, *, bonds=(), marks=(), lists=None, ranked=True, options=None, **fields):
    """A market of one composite. `fields` are any others of `Market`; a table may be a list.

    `lists` has, by date, each member's nominal in rank order.
    """
    if lists:
        fields["members"] = [
            Member(D(day), index, code, nominal, rank if ranked else None)
            for day, nominals in lists.items()
            for rank, (code, nominal) in enumerate(nominals.items(), 1)
        ]
    return Market(
        {index: IndexSettings(D(start), options or {})},
        bonds={bond.code: bond for bond in bonds},
        marks=packed(marks),
        **{name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()},
    )


def packed(marks):
    """As `Market.marks` holds them. Of two for one fixing of a code, the later in the list stands."""
    by_day = defaultdict(dict)
    for mark in marks:
        by_day[mark.date][mark.fixing, mark.code] = mark
    return {day: pack_marks(by_day[day].values()) for day in sorted(by_day)}


def all_marks(market):
    return [mark for day in sorted(market.marks) for mark in market.marks_on(day)]


def load(folder):
    return read_market(folder, lambda warning: None)
