"""Small markets for the reconstitution of Thursday 2025-02-06, whose cut date is 2024-12-31."""

from datetime import date

from streamcalc.indices.jse.definitions import SERIES, definition_of
from streamcalc.indices.jse.reviews import Reviews
from streamcalc.market import Amount, Member, Trading
from streamcalc.pricing.bond import Bond
from tests.markets import make_market

FEBRUARY, MARCH, APRIL, MAY = date(2025, 2, 6), date(2025, 3, 6), date(2025, 4, 3), date(2025, 5, 8)
MONTHS = [f"{year}-{month:02}" for year in (2023, 2024, 2025) for month in range(1, 13)]


class Book:
    """A market, built up bond by bond. Unless told otherwise a bond is at par, with a steady turnover."""

    def __init__(self):
        self.bonds, self.amounts, self.trading, self.members = {}, [], {}, []

    def add(self, code, size=1000, turnover=10, price=100, maturity=date(2035, 6, 15), coupon=9, **terms):
        if terms.get("issuer"):
            terms.setdefault("issuer_class", "financial")
        bond = self.bonds[code] = Bond(code, coupon, maturity, **terms)
        self.amount(code, bond.listed or date(2020, 1, 1), size)
        for month in MONTHS:
            if month >= str(bond.listed or "")[:7]:
                self.trade(code, month, price, turnover)
        return self

    def amount(self, code, day, nominal):
        self.amounts.append(Amount(day, code, nominal))
        return self

    def trade(self, code, month, price=100, turnover=10):
        self.trading[code, month] = Trading(month, code, price, turnover)
        return self

    def give(self, day, index="ALBI20", ranked=True, **nominals):
        for rank, (code, nominal) in enumerate(nominals.items(), 1):
            self.members.append(Member(day, index, code, nominal, rank if ranked else None))
        return self

    def market(self, index="ALBI20", start=FEBRUARY, **options):
        return make_market(
            index,
            start,
            options=options,
            bonds=self.bonds.values(),
            members=self.members,
            amounts=self.amounts,
            trading=list(self.trading.values()),
        )

    def reviews(self, index="ALBI20", start=FEBRUARY, **options):
        """With options, a user's own index that is like this one."""
        if not options:
            return Reviews(index, SERIES[index], self.market(index, start))
        market = self.market("MINE", start, like=index, **options)
        return Reviews("MINE", definition_of("MINE", market.indices["MINE"]), market)

    def rows(self, index="ALBI20", day=FEBRUARY, **options):
        return {row.code: row for row in self.reviews(index, **options).explain(day)}

    def selected(self, index="ALBI20", day=FEBRUARY, **options):
        return [code for code, row in self.rows(index, day, **options).items() if row.nominal]
