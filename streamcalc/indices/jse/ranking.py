"""The order of the eligible bonds, and how many of them are selected."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from streamcalc.indices.jse.definitions import Definition
from streamcalc.indices.jse.review_data import Averages, issuer_of
from streamcalc.pricing.bond import Bond


class Ranks(NamedTuple):
    """A bond's places by size and by turnover, and the two combined."""

    size: int
    liquidity: int | None = None
    dual: float | None = None


def ranked(definition: Definition, averages: Mapping[str, Averages]) -> dict[str, Ranks]:
    """Best first: by dual rank (FTSE/JSE 6.8) where that selects, and otherwise by size."""
    by_size = sorted(averages, key=lambda code: (-averages[code].size, code))
    if definition.selection != "dual_rank":
        return {code: Ranks(size) for size, code in enumerate(by_size, 1)}
    # Equal turnover is ranked in reverse alphabetical order.
    by_turnover = sorted(averages, key=lambda code: (averages[code].turnover, code), reverse=True)
    liquidity = {code: rank for rank, code in enumerate(by_turnover, 1)}
    ranks = {}
    for size, code in enumerate(by_size, 1):
        dual = size + 0.5 if size >= liquidity[code] else float(liquidity[code])
        ranks[code] = Ranks(size, liquidity[code], dual)
    return dict(sorted(ranks.items(), key=lambda item: item[1].dual or 0.0))


def leading_issuers(bonds: list[Bond], averages: Mapping[str, Averages], coverage: float) -> set[str]:
    """The largest issuers, up to the one that takes their share past `coverage` percent (JSE 5.4.2)."""
    sizes = defaultdict(list)
    for bond in bonds:
        sizes[issuer_of(bond)].append(averages[bond.code].size if bond.code in averages else 0.0)
    totals = {issuer: fsum(parts) for issuer, parts in sizes.items()}
    market = fsum(totals.values())
    leaders: set[str] = set()
    covered = 0.0
    for issuer in sorted(totals, key=lambda issuer: (-totals[issuer], issuer)):
        leaders.add(issuer)
        covered += totals[issuer]
        if covered * 100 > market * coverage * (1 + 1e-12):  # exactly the coverage is not past it
            break
    return leaders


def passed_over(
    definition: Definition, order: list[Bond], averages: Mapping[str, Averages]
) -> dict[str, str]:
    """The bonds of `order` that are not selected, each with the reason."""
    by_share = definition.selection == "market_share"
    leaders = leading_issuers(order, averages, definition.coverage) if by_share else None
    limit = definition.bonds_per_issuer
    taken: Counter[str] = Counter()
    reasons, selected = {}, 0
    for bond in order:
        issuer = issuer_of(bond) if limit or by_share else ""
        if leaders is not None and issuer not in leaders:
            reasons[bond.code] = f"its issuer is outside the largest {definition.coverage:g}% of the market"
        elif definition.selection == "dual_rank" and selected == definition.size:
            reasons[bond.code] = f"outside the top {definition.size} by dual rank"
        elif taken[issuer] == limit:  # JSE 5.6
            reasons[bond.code] = f"its issuer already has {limit} in the index"
        else:
            taken[issuer] += 1
            selected += 1
    return reasons


def reason_selected(definition: Definition) -> str:
    return {
        "dual_rank": f"in the top {definition.size} by dual rank",
        "market_share": f"its issuer is in the largest {definition.coverage:g}% of the market",
        "all": "eligible",
    }[definition.selection]
