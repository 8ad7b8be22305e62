"""What is believed about every yield, and the Kalman filter that takes quotes into it.

A bond's error is its lead's, times how far it `relies` on that, plus one of its `own`. A quote has a gap g
from the belief, with a variance S = P + R, of which P is the belief's and R the quote's. Its surprise is
g / √S. Each pillar moves by its covariance with that bond times g / S.
"""

import math
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.curve import Curve, Point, cell

# How far a quote is trusted before it is judged.
SUSPECT: Final = 0  # it is outvoted, or looks like another unit: it waits, and bears nothing out
HELD: Final = 1  # it is past the jump limit, and so a surprise whatever the belief
PLAIN: Final = 2
VOUCHED: Final = 3  # it counts, at least for its own bond
EXACT: Final = 4  # a mark

# Its verdict.
NO_NEWS: Final = 0
WAITS: Final = 1
COUNTS: Final = 2


def filled(count: i64, value: float = 0.0) -> vec[float]:
    return vec[float]([value] * count)


def alike(one: float, other: float, share: float) -> bool:
    """The same way, and the smaller is at least that share of the larger."""
    return one * other > 0.0 and min(abs(one), abs(other)) >= share * max(abs(one), abs(other))


def median(values: list[float]) -> float:
    """Of two in the middle, the one that is nearer to zero."""
    ordered = sorted(values) or [0.0]
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    return low if abs(low) <= abs(high) else high


def scatter_of(values: list[float]) -> float:
    """A standard deviation that a few wild values do not sway."""
    usual = median(values)
    return 1.5 * median([abs(value - usual) for value in values])


@mypyc_attr(acyclic=True, free_list_len=1)
class Quote:
    """A bond's yield, or its spread over its companion, and what the model has made of it."""

    def __init__(
        self, point: Point, value: float, by_spread: bool, source: str, at: float, width: float, trust: int
    ) -> None:
        self.point, self.value, self.by_spread, self.source = point, value, by_spread, source
        self.at, self.width, self.trust, self.verdict = at, width, trust, NO_NEWS
        self.bond: int = point.number
        self.speaks: bool = point.speaks and not by_spread
        self.gap = self.doubt = self.blur = 0.0  # g, P and R
        self.since = at  # its source has kept near this value since then
        self.step = math.inf  # from that source's last value
        self.contested = False  # it keeps to its value, and most other sources are with the estimate
        self.noise = 1.0  # of its source in this bond, against the whole feed's

    def again(self, trust: int) -> "Quote":
        return Quote(self.point, self.value, self.by_spread, self.source, self.at, self.width, trust)

    def is_surprise(self) -> bool:
        """From its nearer side: the width weakens its middle, but excuses no estimate outside it."""
        firm = self.doubt + self.blur - self.width * self.width / (c.WIDTHS * c.WIDTHS)
        return not abs(self.gap) - self.width / 2.0 <= c.GATE * math.sqrt(firm)

    def softened(self) -> float:
        """R, raised for a quote that is far enough out to be a bad print."""
        return self.blur * max(self.gap * self.gap / (c.SOFT * c.SOFT * (self.doubt + self.blur)), 1.0)


def in_order(quote: Quote) -> tuple[int, float, str]:
    return quote.bond, quote.at, quote.source


@mypyc_attr(acyclic=True, free_list_len=1)
class Belief:
    """Lists are by a bond's number. It is never changed once `update` has returned it, so it can be kept."""

    def __init__(self, curve: Curve, old: "Belief | None" = None) -> None:
        """A copy of `old`, or else one that knows no yield."""
        self.curve, count = curve, len(curve.points)
        self.covariance: vec[float] = old.covariance[:] if old else filled(len(curve.likeness))
        self.yields: vec[float] = old.yields[:] if old else filled(count, math.nan)
        self.relies: vec[float] = old.relies[:] if old else filled(count, 1.0)
        self.own: vec[float] = old.own[:] if old else filled(count)
        self.heard: vec[float] = old.heard[:] if old else filled(count, -math.inf)  # its last stamp to count
        self.sway: vec[float] = old.sway[:] if old else filled(count)  # how far it rests on the day's news
        self.lone: vec[float] = old.lone[:] if old else filled(count)  # a move that no other bond has shared
        self.opening: vec[float] = old.opening if old else self.yields[:]  # the yields at the last fixing
        self.sent: list[list[Quote]] = old.sent.copy() if old else [[]] * count  # each source's, newest first
        self.doubts: dict[int, Quote] = old.doubts.copy() if old else {}  # surprises that wait, or are lone
        self.disputes: list[float] = old.disputes if old else []  # how far quotes were from other sources'
        self.unjumped: Belief | None = old.unjumped if old else None  # while a jump rests on two quotes
        self.borne_out: list[Quote] = []  # earlier surprises that the last group has made count
        self.unproven: float = old.unproven if old else 0.0  # days in which only old values may have come
        self.at: float = old.at if old else -math.inf
        self.fixed_at: float = old.fixed_at if old else -math.inf
        self.calm_at: float = old.calm_at if old else -math.inf  # of the last new value that the curve took
        self.busy_since: float = old.busy_since if old else math.inf  # the end of the feed's last pause
        self.days: float = old.days if old else 0.0  # of usual changes of shape, since the fixing
        self.noise: float = old.noise if old else c.NOISE
        self.volatility: float = old.volatility if old else 1.0  # today's variance against a usual day's
        self.run: float = old.run if old else 0.0  # the mean of the last few surprises, with their signs
        self.bend: float = old.bend if old else 1.0  # how readily the curve changes shape, against usual
        self.echo: float = old.echo if old else c.ECHO  # the share of recent quotes that were sent again

    def later(self, days: float) -> "Belief":
        """The prediction, after so many days of trading: the same yields, less sure."""
        belief, excess = Belief(self.curve, self), self.volatility - 1.0
        fading = days * (1.0 / c.MEMORY_DAYS + c.COOLING * max(excess, 0.0))
        passed = days * (1.0 + excess / (1.0 + fading / 2.0))
        bent = min(passed, math.sqrt(passed * days)) * self.bend  # a wild day's moves are mostly parallel
        belief.widen(c.LEVEL * passed, c.SHAPE * bent, bent)
        belief.days, belief.volatility = self.days + bent, 1.0 + excess / (1.0 + fading)
        return belief

    def widen(self, level: float, shape: float, days: float) -> None:
        """Add these variances, and so many days of each bond's own. Old quotes then pin a bond less."""
        covariance, relies, own, count = self.covariance, self.relies, self.own, i64(len(self.curve.pillars))
        for point in self.curve.points:
            own[point.number] += days * point.own
            if (pinned := 1.0 - relies[point.number]) > 0.0 and level > 0.0:
                lead = self.lead_variance(point)
                freed = pinned * (level + shape) / (lead + level + shape)
                relies[point.number] += freed
                own[point.number] += pinned * freed * lead
        for n, likeness in enumerate(self.curve.likeness):
            covariance[n] += level + shape * likeness
        for n in range(count):
            covariance[cell(n, n)] += days * c.OWN

    def free(self, jump: float, shape: float, own: float) -> None:
        """For moves of these sizes. The level is all but free, so that a parallel one is followed in full."""
        self.widen(100.0 * jump * jump + shape * shape, shape * shape, own * own / c.SPREAD)

    def lead_variance(self, point: Point) -> float:
        left, right = point.beside(self.covariance, point.left), point.beside(self.covariance, point.right)
        own = 0.0 if point.companion < 0 else self.own[point.companion]
        return max(left + (right - left) * point.weight, 0.0) + own

    def yield_of(self, quote: Quote) -> float:
        return quote.value + (self.yields[quote.point.companion] if quote.by_spread else 0.0)

    def gap_of(self, quote: Quote) -> float:
        return self.yield_of(quote) - self.yields[quote.bond]

    def move_of(self, quote: Quote) -> float:
        """From where the curve alone would have its bond."""
        return self.lone[quote.bond] + (0.0 if quote.verdict == COUNTS else self.gap_of(quote))

    def as_quote(self, number: int, shift: float = 0.0, by_spread: bool = False) -> Quote:
        point = self.curve.points[number]
        value = self.yields[number] + shift - (self.yields[point.companion] if by_spread else 0.0)
        return Quote(point, value, by_spread, "", self.at, 0.0, VOUCHED)

    def is_witness(self, doubt: Quote) -> bool:
        """Whether a surprise may yet be the market's move, as no calm quote has come since."""
        return doubt.trust > SUSPECT and doubt.at > max(self.calm_at, self.at - c.WITNESS_SECONDS)

    def take(self, quotes: list[Quote], alone: bool = False, most_pull: float = math.inf) -> None:
        """Those that are no surprise, in turn. With `alone`, each sets its bond's yield and not the curve."""
        moves, shifts, yields, turn = self.curve.still[:], self.own[:], self.yields, 0
        for quote in self._typical_first(quotes) if len(quotes) > 1 and not alone else quotes:
            if quote.speaks and not alone and self._weigh(quote, quote.point.along(moves)):
                self._move_curve(quote, moves, most_pull)
        quotes = sorted(quotes, key=in_order) if len(quotes) > 1 else quotes
        for point in self.curve.points:
            shift = point.along(moves) if point.companion < 0 else shifts[point.companion]
            shifts[point.number] = shift if alone else shift * self.relies[point.number]
            yields[point.number] += shifts[point.number]
            while turn < len(quotes) and quotes[turn].point is point:
                shifts[point.number] += self._move_bond(quotes[turn], alone)
                turn += 1

    def _typical_first(self, quotes: list[Quote]) -> list[Quote]:
        """So that a misprint is judged by the sound ones."""
        usual = median([self.gap_of(quote) for quote in quotes if quote.speaks])
        return sorted(quotes, key=lambda quote: abs(self.gap_of(quote) - usual))

    def _weigh(self, quote: Quote, moved: float) -> bool:
        """Whether it counts. R is its feed's noise, its width, and what may have happened since its stamp."""
        relies, width = self.relies[quote.bond] - float(quote.by_spread), quote.width / c.WIDTHS
        late = 0.0 if quote.by_spread else min((self.at - quote.at) / c.SESSION, 1.0)
        blur = self.noise * quote.noise + width * width + late * c.LEVEL * self.volatility
        quote.gap, quote.blur = self.gap_of(quote) - moved * relies, c.TINY if quote.trust == EXACT else blur
        quote.doubt = relies * relies * self.lead_variance(quote.point) + self.own[quote.bond]
        quote.verdict = WAITS if quote.is_surprise() or quote.trust < PLAIN else COUNTS
        return quote.verdict == COUNTS

    def _move_curve(self, quote: Quote, moves: vec[float], most_pull: float) -> None:
        """It counts for less if it would move the pillars' mean price by over `most_pull`."""
        covariance, column, count, pull = self.covariance, moves[:], i64(len(moves)), 0.0
        for row in range(count):
            column[row] = quote.point.beside(covariance, row) * self.relies[quote.bond]
            pull += abs(column[row] * quote.gap) * self.curve.pillars[row] * c.LONGEST_DURATION
        share = 1.0 / max(quote.doubt + quote.softened(), pull / float(count) / most_pull)
        for row in range(count):
            gain, first = column[row] * share, cell(row, 0)
            moves[row] += gain * quote.gap
            for n in range(row + 1):
                covariance[first + n] -= gain * column[n]

    def _move_bond(self, quote: Quote, alone: bool) -> float:
        number, gap = quote.bond, self.gap_of(quote)
        if math.isnan(self.yield_of(quote)):  # a spread over nothing
            return 0.0
        if alone or not quote.speaks:
            self._weigh(quote, 0.0)
        if not alone and quote.verdict != COUNTS:
            return 0.0
        doubt, quote.verdict = self.own[number] if quote.speaks else quote.doubt, COUNTS
        gain = 1.0 if alone else doubt / (doubt + quote.softened())
        self.yields[number] = self.yield_of(quote) if alone else self.yields[number] + gain * gap
        self.heard[number] = max(self.heard[number], quote.at)
        if quote.at > self.fixed_at and quote.step > 0.0:
            weight = 1.0 if alone else quote.doubt / (quote.doubt + quote.softened())
            self.sway[number] += weight * (1.0 - self.sway[number])
        if not alone or quote.point.own > 0.0 or math.isnan(gap):  # a pillar's error is the curve's
            self.relies[number] += gain * (float(quote.by_spread) - self.relies[number])
            self.own[number] = (1.0 - gain) * (1.0 - gain) * self.own[number] + gain * gain * quote.blur
        return 0.0 if math.isnan(gap) else gain * gap
