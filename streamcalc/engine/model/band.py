"""Error bars: a view of the belief, which looking does not change."""

import math

from librt.vecs import vec
from mypy_extensions import i64

from streamcalc.engine.model.belief import Belief, filled, median
from streamcalc.engine.model.constants import (
    DISPUTES,
    NINE_IN_TEN,
    USUAL_WIDTH,
    WARIER,
    WARY,
    WITNESS_SECONDS,
)
from streamcalc.engine.model.curve import Curve, cell


def dispute(belief: Belief) -> float:
    """How far sources differ about the curve. One bond in four is not enough."""
    return sorted(belief.disputes)[-DISPUTES // 2] if len(belief.disputes) >= DISPUTES // 2 else 0.0


def lag(belief: Belief) -> float:
    """How far the middles of wide quotes are from the curve, while there are no others."""
    if belief.calm_at >= belief.at:
        return 0.0
    since = max(belief.calm_at, belief.at - WITNESS_SECONDS)
    words = [sent[0] for sent in belief.sent if sent and sent[0].speaks and sent[0].at > since]
    gaps = [belief.gap_of(word) for word in words if word.width > USUAL_WIDTH]
    return abs(median(gaps)) if len(gaps) > 1 else 0.0


class Band:
    """Of a weighted sum of yields, such as an index's level with its bonds' risks as the weights."""

    def __init__(self, curve: Curve, weights: dict[str, float]) -> None:
        self._weights: vec[float] = filled(len(curve.points))
        self._total, led = 0.0, set[int]()
        for code in sorted(weights.keys() & curve.by_code.keys()):
            number = curve.by_code[code].number
            self._weights[number], self._total = weights[code], self._total + weights[code]
            while number >= 0 and number not in led:
                led.add(number)
                number = curve.points[number].companion
        self._points = [curve.points[number] for number in sorted(led, reverse=True)]
        self._first: i64 = min([point.left for point in self._points], default=0)
        self._last: i64 = max([point.right for point in self._points], default=0)

    def half_width(self, belief: Belief) -> float:
        weights, pillars, covariance = self._weights[:], belief.curve.still[:], belief.covariance
        variance, surprise = 0.0, WARIER * max(dispute(belief), lag(belief))
        for point in self._points:
            weight = weights[point.number]
            variance += weight * weight * belief.own[point.number]
            weight *= belief.relies[point.number]
            if point.companion >= 0:
                weights[point.companion] += weight
            else:
                pillars[point.left] += weight * (1.0 - point.weight)
                pillars[point.right] += weight * point.weight
        for row in range(self._first, self._last + 1):
            crossed, first = 0.0, cell(row, 0)
            for n in range(self._first, row):
                crossed += pillars[n] * covariance[first + n]
            variance += pillars[row] * (2.0 * crossed + pillars[row] * covariance[first + row])
        for number, doubt in sorted(belief.doubts.items()) if belief.doubts else []:
            if not doubt.speaks and not belief.lone[number]:  # no other bond can speak against it
                variance += (self._weights[number] * belief.gap_of(doubt) / NINE_IN_TEN) ** 2
            elif doubt.speaks and belief.is_witness(doubt):
                surprise = max(
                    surprise, abs(belief.move_of(doubt)) * (WARIER if belief.lone[number] else WARY)
                )
        return NINE_IN_TEN * math.sqrt(max(variance, 0.0) + (surprise * self._total) ** 2)
