"""The demo day as a feed would send it: ticks, marks (the bonds' a few minutes late), and a last clock."""

from collections import defaultdict
from datetime import datetime, time, timedelta
from itertools import accumulate
from random import Random

from streamcalc.events import Clock, Event, Marks, Ticks
from streamcalc.market import Market
from streamcalc.messages import FixingKind, Tick
from streamcalc.sample.dates import DEMO_DAY
from streamcalc.sample.moves import JSE_BONDS, Moves

_SEED = 2
_STEP = timedelta(seconds=20)
_TICKS_A_STEP = 3  # at most, while every venue is open
_MARKS_DELAY = timedelta(minutes=6)


def sample_day(market: Market) -> list[Event]:
    """In time order, walking on from the market's last marks before the demo day."""
    random = Random(_SEED)
    moves = Moves(market.marks_on(max(day for day in market.marks if day < DEMO_DAY)), market.bonds, random)
    fixings = _fixings(market, moves)
    now = JSE_BONDS.on_demo_day(JSE_BONDS.opens)
    end = max(fixings) + _MARKS_DELAY
    share_of_day = _STEP / (end - now)
    codes = list(moves.instruments)
    activity = list(accumulate(instrument.activity for instrument in moves.instruments.values()))
    events: list[Event] = []
    late: dict[datetime, Marks] = {}
    while now <= end:
        moves.advance(share_of_day)
        if now in fixings:
            kind, marked = fixings[now]
            marks = Marks([moves.mark(code, DEMO_DAY, kind) for code in marked])
            if market.bonds.keys().isdisjoint(marked):  # a futures close without its settlement is an alert
                events.append(marks)
            else:
                late[now + _MARKS_DELAY] = marks
        if now in late:
            events += [Clock(now), late.pop(now)]  # the clock first, in case no tick has followed the fixing
        if ticks := _ticks(moves, random.choices(codes, cum_weights=activity, k=_TICKS_A_STEP), now, random):
            events.append(Ticks(ticks))
        now += _STEP
    return [*events, Clock(now)]


def _ticks(moves: Moves, codes: list[str], now: datetime, random: Random) -> list[Tick]:
    """One for each of these codes whose venue is open, within the step that starts now."""
    ticks = []
    for code, second in zip(codes, sorted(random.sample(range(_STEP.seconds), len(codes))), strict=True):
        venue, after_hours = moves.instruments[code].venue, moves.instruments[code].after_hours
        if venue.on_demo_day(venue.opens) <= now and (after_hours or now < venue.on_demo_day(venue.closes)):
            quote = moves.mark(code, DEMO_DAY)
            ticks.append(Tick(now + timedelta(seconds=second), code, quote.yield_, quote.price, quote.spread))
    return ticks


def _fixings(market: Market, moves: Moves) -> dict[datetime, tuple[FixingKind, list[str]]]:
    """Each instant at which marks are struck, with the codes that get one."""
    closes = defaultdict(list)
    for code, instrument in moves.instruments.items():
        closes[instrument.venue.on_demo_day(instrument.venue.closes)].append(code)
    tradable = [
        code for code, bond in market.bonds.items() if bond.currency == "ZAR" and bond.type != "floating"
    ]
    fixings: dict[datetime, tuple[FixingKind, list[str]]] = {
        JSE_BONDS.on_demo_day(time(12)): ("noon", tradable)
    }
    return fixings | {at: ("close", codes) for at, codes in closes.items()}
