"""The government curve's shape: where a bond lies on it, and how a few bonds' moves reach the rest (ours).

Moves are in percent. They are interpolated in a straight line between bonds, and flat beyond the ends.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Final

from streamcalc.pricing.bond import Bond

SHORTEST_DAYS: Final = 90  # nearer to maturity, a cent in price is many basis points
LONE_MOVE: Final = 0.4  # the most that one bond's word is taken for
ONLY_WORD: Final = 0.75  # the same, where no other bond could bear it out
KINK: Final = 0.2  # how far a move may lie outside those of its two neighbours
END_KINK: Final = 0.35  # the ends of the curve do move by themselves


def place(bond: Bond, day: date) -> float:
    """The duration of a 10% par bond of that term: yields at 20 and 30 years move almost as one."""
    return 10.0 * (1.0 - math.exp(-(bond.maturity - day).days / 3652.5))


def moves_curve(bond: Bond, day: date) -> bool:
    return (
        bond.issuer_class == "government"
        and not bond.companion
        and (bond.maturity - day).days >= SHORTEST_DAYS
    )


def between(places: list[float], at: float) -> tuple[int, int, float]:
    """The positions on either side of `at` among sorted places, and the weight of the second."""
    right = bisect_left(places, at)
    if right == 0 or right == len(places):
        end = max(right - 1, 0)
        return end, end, 0.0
    return right - 1, right, (at - places[right - 1]) / (places[right] - places[right - 1])


def follow_weights(
    bonds: Mapping[str, Bond], code: str, liquid: Sequence[str], day: date
) -> dict[str, float]:
    """How far a bond's estimate follows each of the liquid bonds, when only they are quoted."""
    seen = {code}
    while code not in liquid and (companion := bonds[code].companion) in bonds and companion not in seen:
        code = companion
        seen.add(code)
    if code in liquid:
        return {code: 1.0}
    ordered = sorted([(place(bonds[other], day), other) for other in liquid])
    left, right, weight = between([pair[0] for pair in ordered], place(bonds[code], day))
    return {ordered[right][1]: weight, ordered[left][1]: 1.0 - weight}


def agree(one: float, other: float) -> bool:
    """The same way, and of the same order."""
    return one * other > 0.0 and abs(one) <= 3.0 * abs(other) and abs(other) <= 3.0 * abs(one)


def median(moves: list[float]) -> float:
    ordered = sorted(moves)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2.0


def contradicted(places: list[float], moves: list[float]) -> int:
    """The position of the move that the others most plainly contradict, or -1. There are at least two."""
    count = len(moves)
    if max(moves) - min(moves) <= KINK:
        return -1
    if count == 2:
        larger = int(abs(moves[1]) > abs(moves[0]))
        lone = abs(moves[0] - moves[1]) > LONE_MOVE + 1e-9 and not agree(moves[0], moves[1])
        return larger if lone else -1
    usual, worst, worst_score = median(moves), -1, 0.0
    for k in range(count):
        if 0 < k < count - 1:
            one, other, allowed = moves[k - 1], moves[k + 1], KINK
        else:  # between its neighbour's move and that carried on along the slope, for a while
            near, far = (1, 2) if k == 0 else (k - 1, k - 2)
            reach = abs(places[k] - places[near]) / max(abs(places[near] - places[far]), 1e-9)
            one, allowed = moves[near], END_KINK
            other = one + (one - moves[far]) * min(reach, 2.0)
        outside = max(moves[k] - max(one, other), min(one, other) - moves[k])
        # A misprint puts its neighbour out of line too, but is itself further from the usual move.
        score = outside + abs(moves[k] - usual)
        if outside > allowed + abs(usual) / 4.0 and score > worst_score:
            worst, worst_score = k, score
    return worst
