"""An index that starts in mid-month, after something has happened, by hand."""

from streamcalc.market import Action, PublishedLevel, Rating, Redemption
from streamcalc.messages import Mark
from tests.markets import D, alpha, iboxx
from tests.markets.priced import steady
from tests.runs import Run, near

START, NEXT = "2025-03-18", "2025-03-19"
MARKS = [*steady("2025-02-28", "2025-04-30", A=80.0, B=40.0, NEW=64.0), Mark(D(NEXT), "A", price=84.0)]


def test_iboxx_joins_with_the_cash_of_the_months_coupons():
    """A paid 3.65 on 12 March, and accrues 0.02 a day."""
    levels = [PublishedLevel(D(START), "IBOXXZA", 250.0)]
    run = Run(iboxx.iboxx([iboxx.bond("A", 7.3, "2034-03-12")], MARKS, START, levels=levels), "2025-04-01")
    joined = 80 + 6 * 0.02 + 3.65
    assert run.level(NEXT) == near(250 * (84 + 7 * 0.02 + 3.65) / joined)
    assert run.level("2025-04-01") == near(250 * (80.38 + 3.65) / joined * 80.40 / 80.38)


def test_iboxx_starts_with_what_a_redemption_has_left():
    bonds, sinking = [iboxx.bond("A"), iboxx.bond("B")], [Redemption(D("2025-03-10"), "A", 40.0)]
    amounts = [iboxx.amount("A", 50_000), iboxx.amount("B", 20_000)]
    run = Run(iboxx.iboxx(bonds, MARKS, START, amounts, sinking=sinking), NEXT)
    assert run.held() == {"A": 30_000, "B": 20_000}
    assert run.level(NEXT) == near(100 * (3 * 84 + 2 * 40) / (3 * 80 + 2 * 40))


def test_iboxx_takes_ratings_that_begin_on_its_start_date():
    ratings = [Rating(D(START), "RSA", "sp", "BB")]
    amounts = [iboxx.amount("A", day=START)]
    run = Run(iboxx.iboxx([iboxx.bond("A")], MARKS, START, amounts, ratings=ratings), NEXT)
    assert run.level(NEXT) == near(105)


def test_alpha_starts_with_the_bond_that_an_exchange_gave():
    bonds, exchange = (
        map(alpha.bond, ("A", "B", "NEW")),
        Action(D("2025-03-11"), "B", "exchange", new_code="NEW"),
    )
    amounts = [alpha.amount("A", 160_000), alpha.amount("B", 160_000)]
    run = Run(alpha.alpha(list(bonds), MARKS, START, amounts, actions=[exchange]), NEXT)
    assert run.held() == {"A": 160_000, "NEW": 160_000 * 40 / 64}
    assert run.level(NEXT) == near(100 * (84 + 40) / (80 + 40))
