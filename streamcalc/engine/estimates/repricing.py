"""After a tick that can move other bonds: each one's yield as it now stands, into the live levels."""

import math
from datetime import date

from streamcalc.engine.estimates.live_yields import LiveYields
from streamcalc.engine.levels import LiveLevels
from streamcalc.engine.quotes.book import Entry


def reprice_all(live: LiveLevels, exposed: list[Entry], ticked: Entry, yields: LiveYields, day: date) -> None:
    """Only those that have changed are priced again."""
    estimates = yields.estimates()
    spreads = yields.derived().yields if estimates is None else {}
    for entry in exposed:
        exposure, quote = entry.exposure, entry.quote
        if exposure is None or quote is None:
            continue
        derived, estimated = math.nan, False
        if estimates is None:
            derived = spreads.get(entry.code, math.nan)
        elif estimates.covers(entry.code):
            bond = estimates.follower(entry.code)
            estimated = estimates.is_estimated(bond)
            if estimated or (quote.spread is not None and yields.by_spread(quote)):
                derived = estimates.yield_of(bond)
        own = math.isnan(derived)
        same = math.isnan(exposure.derived) if own else derived == exposure.derived
        if entry is ticked or not same or estimated != exposure.estimated:
            exposure.derived = derived
            exposure.set_estimated(estimated)
            live.reprice(exposure, quote if own else yields.at_yield(quote, day, derived))
    if ticked.exposure is not None:
        live.refresh(ticked.exposure, ticked.at)
