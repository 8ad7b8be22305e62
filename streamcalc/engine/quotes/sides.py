"""Two-sided quotes as vendors send them (ours). A bid's yield is the higher one, and its price the lower."""

import math

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.messages import Tick
from streamcalc.screen.tolerances import FAR_FROM_ZERO


class Sides(Struct, frozen=True, array_like=True):
    """A source's last bid and ask for one code, both yields or both prices, with their stamps in seconds."""

    in_yields: bool
    bid: float | None = None
    bid_at: float = 0.0
    ask: float | None = None
    ask_at: float = 0.0


def without_placeholders(tick: Tick, usual: float | None = None, two_sided: bool = False) -> Tick:
    """A side of zero or less means "none", unless yields are near zero. `usual` is its last yield."""
    bid, ask = tick.bid_yield, tick.ask_yield
    if tick.ask is not None and tick.ask <= 0.0:
        tick = replace(tick, ask=None)
    if tick.price is not None and tick.price <= 0.0 and (two_sided or tick.ask is not None):
        tick = replace(tick, price=None)
    lacking = (bid is not None and bid <= 0.0) or (ask is not None and ask <= 0.0)
    if lacking and any(one is not None and one > FAR_FROM_ZERO for one in (usual, bid, ask, tick.yield_)):
        bid, ask = [side if side is not None and side > 0.0 else None for side in (bid, ask)]
        tick = replace(tick, bid_yield=bid, ask_yield=ask)
    return tick


def paired(tick: Tick, sent: Tick, at: float, last: Sides | None, fresh: float) -> tuple[Tick, Sides]:
    """With a side that was not `sent`, if its source gave that lately. It moves rather than cross."""
    in_yields = sent.price is None and sent.ask is None
    bid, ask = (tick.bid_yield, tick.ask_yield) if in_yields else (tick.price, tick.ask)
    left_out = (sent.bid_yield, sent.ask_yield) if in_yields else (sent.price, sent.ask)
    last = last if last is not None and last.in_yields == in_yields else Sides(in_yields)
    bid_at, ask_at = last.bid_at if bid is None else at, last.ask_at if ask is None else at
    way = 1.0 if in_yields else -1.0
    width = 0.0 if last.bid is None or last.ask is None else last.bid - last.ask
    if left_out[1] is None and last.ask is not None and at - ask_at < fresh:
        ask = last.ask if bid is None or (bid - last.ask) * way >= 0.0 else bid - width
    elif left_out[0] is None and last.bid is not None and at - bid_at < fresh:
        bid = last.bid if ask is None or (last.bid - ask) * way >= 0.0 else ask + width
    tick = replace(tick, bid_yield=bid, ask_yield=ask) if in_yields else replace(tick, price=bid, ask=ask)
    return tick, Sides(in_yields, bid, bid_at, ask, ask_at)


def width_of(tick: Tick, years: float) -> float:
    """In percent of yield: under zero if it is crossed, and NaN for one side's yield alone."""
    if tick.yield_ is None and tick.bid_yield is not None and tick.ask_yield is not None:
        return tick.bid_yield - tick.ask_yield
    if tick.yield_ is None and tick.price is not None:
        return 0.0 if tick.ask is None else 100.0 * (tick.ask / tick.price - 1.0) / years
    return math.nan if tick.yield_ is None and (tick.bid_yield, tick.ask_yield) != (None, None) else 0.0
