"""How a JSE composite's holdings change: vesting, allocation to sub-indices, and new k-factors."""

from collections.abc import Mapping
from datetime import date

from msgspec.structs import replace

from streamcalc.indices.contract import Quotes
from streamcalc.indices.jse.definitions import SPLITS, Definition, issuer_letter
from streamcalc.indices.jse.price_cache import PriceCache
from streamcalc.indices.jse.reviews import Holding
from streamcalc.indices.jse.state import ExCoupon, Factors, State
from streamcalc.indices.jse.valuation import IndexSums, Valuation
from streamcalc.market import PublishedLevel
from streamcalc.pricing.dates import add_months

BASE = 100.0
_UNIT = Factors(1.0, 1.0, 1.0)

Nominals = dict[str, dict[str, float]]


def allocate(
    code: str, definition: Definition, cache: PriceCache, held: Mapping[str, Holding], day: date
) -> Nominals:
    """Each bond goes in the composite, one term bucket by its term on `day`, and one issuer class."""
    terms = [f"{code}{years}" for years in definition.terms]
    letters = SPLITS[definition.split]
    nominals: Nominals = {index: {} for index in (code, *terms, *(code + letter for letter in letters))}
    bounds = [add_months(day, 12 * years) for years in definition.terms[1:]]
    for member, holding in held.items():
        bond = cache.bonds[member]
        nominals[code][member] = holding.nominal
        if terms:  # 4.5.3: a bucket includes its upper bound
            nominals[terms[sum(bond.maturity > bound for bound in bounds)]][member] = holding.nominal
        if letter := issuer_letter(definition, bond, holding.rank):
            nominals[code + letter][member] = holding.nominal
    return nominals


def vest(cache: PriceCache, state: State, settlement: date) -> State:
    """Coupons vest on the holdings of the day on which settlement reaches their books-closed date (7.6)."""
    if settlement <= state.vested_to:
        return state
    coupons = dict(state.coupons)
    for code in state.holdings:
        bond = cache.bonds[code]
        period = cache.period(bond, state.vested_to)
        if state.vested_to < period.books_closed <= settlement and (coupon := cache.coupon(bond, period)):
            for index, nominals in state.nominals.items():
                if code in nominals:
                    amount = state.factors[index].total_return * nominals[code] * coupon  # 7.6.1
                    coupons[index] = (*coupons.get(index, ()), ExCoupon(code, period.next_coupon, amount))
    return replace(state, vested_to=settlement, coupons=coupons)


def rebase(
    cache: PriceCache,
    state: State,
    before: Valuation,
    holdings: dict[str, Holding],
    nominals: Nominals,
    day: date,
    quotes: Quotes,
) -> State:
    """Reinvest the coupons that are due and move to the new holdings, with no level moving (7.7, 7.8)."""
    settlement = state.vested_to
    changed = [
        index
        for index in nominals
        if nominals[index] != state.nominals[index]
        or any(coupon.paid <= settlement for coupon in state.coupons.get(index, ()))
    ]
    if not changed:
        return state if holdings == state.holdings else replace(state, holdings=holdings)
    factors, coupons = dict(state.factors), dict(state.coupons)
    unit = State(settlement, holdings, nominals, dict.fromkeys(nominals, _UNIT), {})
    after = Valuation(cache, unit, day, quotes)
    for index in changed:
        old, level = before.by_index[index], before.level(index)
        assert level.total_return is not None and level.clean_price is not None
        assert level.all_in_price is not None
        levels = Factors(level.total_return, level.clean_price, level.all_in_price)
        coupons.pop(index, None)
        if not nominals[index]:  # 4.5.3: it freezes, with its ex-coupons
            factors[index] = levels
            continue
        if pending := [coupon for coupon in old.coupons if coupon.vested.paid > settlement]:
            coupons[index] = tuple(coupon.vested for coupon in pending)
        invested = levels.total_return - sum(coupon.value() for coupon in pending)  # B + R
        factors[index] = _k_factors(replace(levels, total_return=invested), after.by_index[index])
        if nominals[index] == state.nominals[index]:  # the price indices take no notice of a reinvestment
            factors[index] = replace(state.factors[index], total_return=factors[index].total_return)
    return State(settlement, holdings, nominals, factors, coupons)


def launch(
    cache: PriceCache,
    holdings: dict[str, Holding],
    nominals: Nominals,
    day: date,
    settlement: date,
    quotes: Quotes,
    published: Mapping[str, PublishedLevel],
) -> State:
    """At 100 with no ex-coupons (7.3); or from published levels, which already hold theirs."""
    coupons: dict[str, tuple[ExCoupon, ...]] = {}
    for index in [index for index in nominals if index in published]:
        for code, nominal in nominals[index].items():
            bond = cache.bonds[code]
            period = cache.period(bond, settlement)
            if period.books_closed <= settlement and (coupon := cache.coupon(bond, period)):
                vested = ExCoupon(code, period.next_coupon, nominal * coupon)
                coupons[index] = (*coupons.get(index, ()), vested)
    state = State(settlement, holdings, nominals, dict.fromkeys(nominals, _UNIT), coupons)
    unit = Valuation(cache, state, day, quotes)
    factors = {}
    for index in nominals:
        levels = start_levels(published.get(index))
        factors[index] = _k_factors(levels, unit.by_index[index]) if nominals[index] else levels
    scaled = {
        index: tuple(replace(coupon, amount=coupon.amount * factors[index].total_return) for coupon in vested)
        for index, vested in coupons.items()
    }
    return replace(state, factors=factors, coupons=scaled)


def start_levels(published: PublishedLevel | None) -> Factors:
    if published is None:
        return Factors(BASE, BASE, BASE)
    return Factors(published.total_return, published.clean_price or BASE, published.all_in_price or BASE)


def _k_factors(levels: Factors, unit: IndexSums) -> Factors:
    """The factors that give these levels to an index that was valued with factors of 1."""
    value = unit.level()
    assert value.total_return and value.clean_price and value.all_in_price
    return Factors(
        levels.total_return / value.total_return,  # FTSE/JSE 7.8
        levels.clean_price / value.clean_price,  # 7.10
        levels.all_in_price / value.all_in_price,  # 7.11
    )
