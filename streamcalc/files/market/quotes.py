"""Whether a column that is headed by a code holds yields or prices."""

import re
from collections.abc import Container

from streamcalc.files.tables.schema import Headers, Numbers
from streamcalc.files.tables.settings import FileOptions
from streamcalc.files.tables.spelling import AmbiguousError
from streamcalc.pricing.names import without_vendor

YIELD_OR_PRICE = 40  # no yield in these markets has been higher, and a price is lower only in distress


def is_pair(code: str) -> bool:
    """Whether it names an exchange rate, like USDNGN."""
    return re.fullmatch("[A-Z]{6}", code) is not None


def _is_priced(code: str, futures: Container[str]) -> bool:
    name = without_vendor(code)
    return code.upper() in futures or name in futures or (is_pair(name) and name in code)


def by_size(futures: Container[str], codes: Headers, numbers: Numbers, options: FileOptions) -> Headers:
    priced = {place for place, code in codes.items() if _is_priced(code, futures)}
    found = dict.fromkeys(priced, "price")
    for place, values in () if options.quote else numbers:
        for value in filter(None, () if place in priced else values):
            quote = "price" if value > YIELD_OR_PRICE else "yield"
            if found.setdefault(place, quote) != quote:
                cause = f"column {codes[place]!r} has numbers on both sides of {YIELD_OR_PRICE}"
                raise AmbiguousError(
                    f"{cause}, so it could hold yields or prices", 'quote = "yield" or "price"'
                )
    return {place: found.get(place, options.quote or "yield") for place in codes}
