"""The quote book: each code's quote in one composite, and the open group of ticks that share a stamp.

- A tick joins the group unless the screen refuses it, or its code has a later quote. A mark wins a tie.
- A tick goes to the model, if that covers its bond, and else it counts.
- One past the jump limit is held until something bears it out. The model judges that for the bonds that make
  its curve, and `jumps` for every other code.
- The group is judged as a whole, in the order of its codes, and can be undone when more of it comes.
"""

import math
from collections.abc import Callable
from typing import Any, Final

from streamcalc.engine.estimates.estimates import Estimates
from streamcalc.engine.estimates.yields import Yields
from streamcalc.engine.model import constants as c
from streamcalc.engine.model.band import dispute
from streamcalc.engine.model.belief import COUNTS, HELD, NO_NEWS, PLAIN, SUSPECT, VOUCHED, WAITS, Quote
from streamcalc.engine.model.curve import Point
from streamcalc.engine.quotes.entry import Entry
from streamcalc.engine.quotes.jumps import Jumps
from streamcalc.engine.quotes.precedence import repeats, same_values, sent_before, supersedes
from streamcalc.engine.quotes.sides import paired, width_of
from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.market import Market
from streamcalc.messages import Alert, Output, Tick
from streamcalc.screen.quotes import QuoteScreen

ALONE: Final = "counts for that bond alone, so check it"
BORNE_OUT: Final = "now counts: the market has moved as far"
NEAR_THE_HELD: Final = "counts: it is near the one that was held"
# Shared, and so never added to: making new ones slows every tick.
_NO_TICKS: Final[list[Tick]] = []
_NO_ENTRIES: Final[list[Entry]] = []


def _source(tick: Tick) -> str:
    return tick.source or ""


class QuoteBook:
    """The entries of all the codes that a composite could want."""

    def __init__(
        self,
        calculator: Calculator[Any],
        market: Market,
        yields: Yields,
        estimates: Estimates | None,
        constituents: Callable[[], set[int]],
    ) -> None:
        settings = market.settings
        self._calculator, self._estimates = calculator, estimates
        self._constituents, self._offers = constituents, list[tuple[Entry, Tick, Quote]]()
        self._screen = QuoteScreen(market, calculator)
        self._skew: float = settings.skew_seconds
        self._fresh: float = settings.fresh_minutes * 60.0
        self._pairs: bool = settings.unquoted == "curve"  # "last" takes each tick as it stands
        self.entries: dict[str, Entry] = {code: Entry(code) for code in sorted(calculator.codes)}
        self.jumps = Jumps(market, self.entries, yields, self._estimate)
        # A smaller move is past no limit, and is no slip.
        self.plain_move: float = min(self.jumps.limit, c.LONE_MOVE)
        self.plain_price_move: float = (
            0.0 if self._pairs else min(settings.price_jump_percent / 100.0, c.PLAIN_PRICE_MOVE)
        )
        self.held: dict[str, Entry] = {}
        self.group: list[Entry] = []
        self.changed: list[Entry] = []  # by the group, as it was last judged
        self.modelled = False  # whether the model has taken any of it, even if that was then undone

    def quotes(self) -> dict[str, Tick]:
        return {code: entry.quote for code, entry in self.entries.items() if entry.quote is not None}

    def _estimate(self, code: str) -> float:
        return math.nan if self._estimates is None else self._estimates.estimate(code)

    # Gathering a group.

    def gather(self, entry: Entry, tick: Tick, at: float, plain: bool, out: list[Output]) -> bool:
        """Whether the tick has changed the group."""
        if plain and not entry.offers:
            entry.offers, entry.plain = [tick], True
            self.group.append(entry)
            return True
        standing = next((one for one in entry.offers if one.source == tick.source), None)
        if standing is not None and sent_before(tick, standing):
            return False
        admitted = tick if plain else self._admitted(entry, tick, at, out)
        if admitted is None:
            return False
        if standing is not None and repeats(admitted, standing):  # only its number is new
            entry.offers = [admitted if one is standing else one for one in entry.offers]
            return False
        if not entry.offers:
            self.group.append(entry)
        entry.offers, entry.plain = [*[one for one in entry.offers if one is not standing], admitted], False
        if len(entry.offers) > c.MOST_SOURCES:  # some senders give each trade a source of its own
            entry.offers = self.in_order(entry)[1:]
        return True

    def _admitted(self, entry: Entry, tick: Tick, at: float, out: list[Output]) -> Tick | None:
        quote, newest, sent = entry.quote, entry.pending or entry.quote, tick
        tick = entry.without_placeholders(sent)
        if newest is not None and not supersedes(tick, newest):
            if not repeats(self._calculator.one_way(tick), newest):
                what = f"is older than its quote of {newest.ts.isoformat()}"
                self._alert_old(entry, tick, newest, what, out)
            return None
        if newest is not None and tick.ts == newest.ts and sent_before(tick, newest):
            return None
        sides = None
        if self._pairs and width_of(tick, 1.0) < 0.0:
            entry.alert("impossible", tick, "is refused: its bid and ask are crossed", out)
            return None
        if self._pairs and tick.yield_ is None and tick.spread is None:
            tick, sides = paired(tick, sent, at, entry.sides.get(_source(tick)), self._fresh)
        one_way, held = self._calculator.one_way(tick), entry.held
        if repeats(one_way, newest) or (held and held.source == tick.source and repeats(one_way, held)):
            return None
        usable = one_way.yield_ is not None or one_way.price is not None or one_way.spread is not None
        if usable and (why := self._screen.tick_refusal(one_way, quote)) is not None:
            entry.alert("impossible", tick, f"is refused: {why}", out)
            return None
        if (
            not usable
            and one_way.ask is not None
            and (sent.price, sent.ask, sent.bid_yield, sent.ask_yield).count(None) < 3
        ):
            entry.alert("impossible", tick, "is refused: it has only an ask, and this index needs a bid", out)
        if sides is not None:
            others = [item for item in entry.sides.items() if item[0] != _source(tick)]
            entry.sides = dict([*others[1 - c.MOST_SOURCES :], (_source(tick), sides)])
        return tick if usable else None

    def _alert_old(self, entry: Entry, tick: Tick, newer: Tick, what: str, out: list[Output]) -> None:
        skewed = tick.source != newer.source and entry.latest() is not None
        if not (skewed and (newer.ts - tick.ts).total_seconds() <= self._skew):
            entry.alert("old", tick, what, out)

    def in_order(self, entry: Entry) -> list[Tick]:
        """A code's ticks in the group. Under "last" the later arrival wins; the model goes by contents."""
        return sorted(entry.offers, key=_source) if self._pairs and len(entry.offers) > 1 else entry.offers

    def undo(self) -> None:
        """Back to before the group was judged."""
        for entry in self.changed:
            page, entry.before = entry.page(), None
            self.hold(entry, page.held)
            entry.tick, entry.pending = page.tick, page.pending
            entry.set(page.quote)
        self.changed = _NO_ENTRIES
        if self._estimates is not None:
            self._estimates.undo()

    def commit(self) -> None:
        """The group is over."""
        for entry in self.changed:
            entry.before = None
        for entry in self.group:
            entry.offers = _NO_TICKS
        self.group, self.changed, self.modelled = [], _NO_ENTRIES, False
        if self._estimates is not None:
            self._estimates.commit()

    # Judging it.

    def judge(self, at: float, out: list[Output]) -> None:
        self.changed = group = self.group if len(self.group) == 1 else sorted(self.group, key=self._rank)
        for entry in group:
            entry.before = entry.page()
        for entry in group:
            if entry.plain:
                self._offer(entry, entry.offers[0], at, 0.0, PLAIN, out)
                continue
            for tick in self.in_order(entry):
                self._screen_jump(entry, tick, at, out)
        if self.held:
            self._release(self._is_borne_out, out)
        self._weigh(at, out)
        self.release_near(at, out)
        for entry in group:
            if not entry.plain:
                self.jumps.alert(entry, entry.page(), out)

    def _rank(self, entry: Entry) -> tuple[bool, str]:
        """A spread comes last, as it is over its companion's newest yield."""
        return not entry.plain and any(self.jumps.yields.by_spread(tick) for tick in entry.offers), entry.code

    def _screen_jump(self, entry: Entry, sent: Tick, at: float, out: list[Output]) -> None:
        jumps, held, tick, point = self.jumps, entry.held, self._calculator.one_way(sent), self._point(entry)
        if jumps.yields.by_spread(tick) and math.isnan(jumps.rate(entry, tick)):
            what = "is refused: it is a spread, and its companion has no quote"
            return entry.alert("impossible", tick, what, out)
        trust = SUSPECT if point is not None and jumps.is_wild(entry, tick) else PLAIN
        width = 0.0 if point is None else width_of(sent, point.term * c.LONGEST_DURATION)
        if (why := jumps.past_limit(entry, tick)) is not None and entry.quote is None and not self._pairs:
            entry.alert("outlier", tick, f"{why}: it counts, but check it", out)
        elif why is not None:
            if held is not None and tick.ts < held.ts and not jumps.is_near(entry, held, tick):
                return self._alert_old(entry, tick, held, "is older than the tick that is held", out)
            if held is not None and not self._speaks(entry) and jumps.confirms(entry, held, tick):
                return self._offer(entry, tick, at, width, VOUCHED, out)
            self.hold(entry, held if held and (tick.ts < held.ts or same_values(tick, held)) else tick)
            if not self._speaks(entry):
                return None
            trust = min(trust, HELD)
        return self._offer(entry, tick, at, width, trust, out)

    def _point(self, entry: Entry) -> Point | None:
        return None if self._estimates is None else self._estimates.point(entry.code)

    def _speaks(self, entry: Entry) -> bool:
        """If so, whether its jump is real is the model's question."""
        point = self._point(entry)
        return point is not None and point.speaks and entry.quote is not None

    def _offer(
        self, entry: Entry, tick: Tick, at: float, width: float, trust: int, out: list[Output]
    ) -> None:
        """To the model. What that does not cover, or has nothing to compare with, counts at once."""
        quote = None if self._estimates is None else self._estimates.quote(tick, at, width, trust)
        if trust == VOUCHED or entry.quote is None or (quote is None and entry.held is not tick):
            self._count(entry, tick, at, out)
        elif entry.held is None:
            entry.pending = tick
        if quote is not None:
            self._offers.append((entry, tick, quote))

    def _weigh(self, at: float, out: list[Output]) -> None:
        estimates, offers = self._estimates, self._offers
        if estimates is None or not offers:
            return
        self.modelled, self._offers, before = True, [], estimates.belief()
        belief = estimates.take([offer[2] for offer in offers], at, self._constituents())
        for entry, tick, quote in offers:
            self._heed(entry, tick, quote, out)
            if belief.doubts and belief.doubts.get(quote.bond) is quote and quote.trust == PLAIN:
                bp = abs(belief.move_of(quote)) / c.BP
                if bp >= c.WORTH_AN_ALERT / c.BP:
                    what = "waits for a second opinion" if quote.verdict == WAITS else ALONE
                    entry.alert("outlier", tick, f"is {bp:.0f} bp from its estimate: it {what}", out)
        for quote in belief.borne_out:
            entry = self.entries[quote.point.code]
            if waited := entry.pending or (entry.held if quote.speaks else None):
                self._count(entry, waited, waited.ts.timestamp(), out)
        if belief.disputes and dispute(belief) > max(c.WORTH_AN_ALERT, 2.0 * dispute(before)):
            what = f"sources disagree by {dispute(belief) / c.BP:.0f} bp, and the band now covers both"
            out.append(Alert("outlier", what, offers[0][1].ts, index=self._calculator.code))

    def _heed(self, entry: Entry, tick: Tick, quote: Quote, out: list[Output]) -> None:
        """A value that is sent again keeps a quote fresh, but drops no other source's held tick."""
        page, held = entry.page(), entry.held
        idle = quote.verdict == NO_NEWS and quote.trust == PLAIN and (page.held or tick).source == tick.source
        if quote.verdict == COUNTS or idle:
            self._count(entry, tick, quote.at, out)
        elif quote.verdict == WAITS and not same_values(tick, held):
            self.hold(entry, held if held is not None and held.ts > tick.ts else None)
            entry.pending = tick
        elif quote.verdict == NO_NEWS and entry.quote is page.quote:
            self.hold(entry, page.held)
            entry.pending = page.pending

    def _count(self, entry: Entry, tick: Tick, at: float, out: list[Output]) -> None:
        held = entry.held
        if entry.before is None:
            entry.before, self.changed = entry.page(), [*self.changed, entry]
        if held is not None:
            near = self.jumps.is_near(entry, held, tick)
            if near and entry.page().held is not None:
                entry.alert("released", tick, BORNE_OUT if tick is held else NEAR_THE_HELD, out)
            self.hold(entry, None if near or tick.ts >= held.ts else held)
        entry.quote = entry.tick = tick
        entry.at, entry.pending, yield_ = at, None, tick.yield_
        entry.yield_ = math.nan if yield_ is None or entry.held is not None else yield_

    # Held ticks.

    def hold(self, entry: Entry, tick: Tick | None) -> None:
        entry.held, entry.yield_ = tick, math.nan
        if tick is None:
            self.held.pop(entry.code, None)
        else:
            self.held[entry.code], entry.pending = entry, None

    def _release(self, counts: Callable[[Entry, Tick], bool], out: list[Output]) -> None:
        ticks = [(entry, entry.held) for _, entry in sorted(self.held.items()) if entry.held is not None]
        for entry, held in [pair for pair in ticks if counts(*pair)]:
            self._offer(entry, held, held.ts.timestamp(), 0.0, VOUCHED, out)

    def release_near(self, at: float, out: list[Output]) -> None:
        """Those that are no jump now that a mark or the estimate has come near."""
        if self.held:
            self._release(self._is_no_jump, out)
            self._weigh(at, out)

    def _is_no_jump(self, entry: Entry, held: Tick) -> bool:
        return self.jumps.past_limit(entry, held) is None

    def _is_borne_out(self, entry: Entry, held: Tick) -> bool:
        return not self._speaks(entry) and self.jumps.market_agrees(entry, held)

    def rule(self, entry: Entry, held: Tick, release: bool, at: float) -> None:
        """An operator's word on the tick that is held."""
        entry.before, self.changed = entry.page(), [entry]
        if release:
            self._offer(entry, held, held.ts.timestamp(), 0.0, VOUCHED, [])
            return self._weigh(at, [])
        self.hold(entry, None)
        entry.set(entry.quote)
        return None if self._estimates is None else self._estimates.drop(entry.code)

    # Fixings.

    def take_ticks(self, until: float) -> list[Tick]:
        """Hand a fixing each code's last tick. New reference data can put one behind ticks already taken."""
        ticks = []
        for entry in self.entries.values():
            if entry.tick is not None and entry.tick.ts.timestamp() <= until:
                ticks.append(entry.tick)
                entry.tick = None
        return ticks

    def start_from(self, fixed: Quotes, yields: Yields) -> None:
        """The last fixing's quotes, and the ticks since."""
        self.jumps.fixed, self.jumps.yields = fixed, yields
        for code, entry in self.entries.items():
            quote, tick, entry.exposure = fixed.get(code), entry.tick, None
            waits = entry.held is not None or entry.pending is not None
            if tick is not None and supersedes(tick, quote):
                quote = tick
            if entry.held is not None and not supersedes(entry.held, quote):
                self.hold(entry, None)
            if entry.pending and (self._estimates is None or not supersedes(entry.pending, quote)):
                entry.pending = None
            if quote is not entry.quote or waits:
                entry.set(quote)

    def forget_rates(self) -> None:
        """After new reference rates, a floater's price amounts to another spread."""
        for entry in self.entries.values():
            entry.rates = []
