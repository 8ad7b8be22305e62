"""The cap on an issuer's weight (JSE 5.5). The rules give no method, so this one is ours."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from math import fsum

from streamcalc.indices.jse.review_data import ReviewData, issuer_of
from streamcalc.pricing.dates import month_of


def issuer_factors(values: Mapping[str, float], cap: float) -> dict[str, float]:
    """Scale issuers down until none is above `cap` percent. The uncapped keep a factor of 1."""
    share = cap / 100
    free = sorted(values.values())
    ceiling = free[0]  # with too few issuers for the cap to be met, all are as the smallest
    while len(values) * share > 1 and free:
        capped = len(values) - len(free)
        ceiling = share * fsum(free) / (1 - share * capped)
        if free[-1] <= ceiling * (1 + 1e-12):
            break
        free.pop()
    return {issuer: min(1.0, ceiling / value) for issuer, value in values.items()}


def cap_factors(data: ReviewData, nominals: Mapping[str, float], cut: date, cap: float) -> dict[str, float]:
    """By bond, on the cut date's nominals at the cut month's clean prices."""
    if not nominals:
        return {}
    issuers = {code: issuer_of(data.market.bonds[code]) for code in nominals}
    values = defaultdict(list)
    for code, nominal in nominals.items():
        values[issuers[code]].append(nominal * data.month(code, month_of(cut)).clean_price)
    factors = issuer_factors({issuer: fsum(parts) for issuer, parts in values.items()}, cap)
    return {code: factors[issuer] for code, issuer in issuers.items()}
