"""February 2025 cuts off amounts on the 25th and ratings on the 26th, and has its base on the 28th."""

from streamcalc.market import Amount
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market


def bond(code, coupon=0.0, maturity="2035-06-15", **terms):
    """A coupon of 7.3 accrues 0.02 a day."""
    return Bond(code, coupon, D(maturity), **{"issuer": "RSA", **terms})


def amount(code, nominal=10_000.0, day="2000-01-03"):
    return Amount(D(day), code, nominal)


def iboxx(bonds, marks=(), start="2025-01-31", amounts=None, **more):
    amounts = [amount(bond.code) for bond in bonds] if amounts is None else amounts
    return make_market("IBOXXZA", start, bonds=bonds, marks=marks, amounts=amounts, **more)
