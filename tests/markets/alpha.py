"""February 2025 has its cut-off on the 24th and its adjustment day on the 28th."""

from streamcalc.market import Amount
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market


def bond(code, coupon=0.0, maturity="2035-06-15", **terms):
    return Bond(code, coupon, D(maturity), **{"currency": "NGN", "books_closed_days": 0, **terms})


def amount(code, nominal=150_000.0, day="2000-01-03"):
    return Amount(D(day), code, nominal)


def alpha(bonds, marks=(), start="2025-01-31", amounts=None, **more):
    amounts = [amount(bond.code) for bond in bonds] if amounts is None else amounts
    return make_market("ALPHAX", start, bonds=bonds, marks=marks, amounts=amounts, **more)
