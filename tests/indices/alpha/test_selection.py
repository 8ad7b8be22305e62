import pytest

from streamcalc.market import Action, Holiday, Member, Redemption
from tests.markets import D
from tests.markets.alpha import alpha, amount, bond
from tests.markets.priced import steady
from tests.runs import Run, review

EXCLUDED = [
    "sinking",
    "convertible",
    "sukuk",
    "private_placement",
    "collateralised",
    "covered",
    "depository_note",
    "perpetual",
    "unlisted",
]


@pytest.mark.parametrize(
    ("terms", "more", "why"),
    [
        ({"issuer_class": "municipal"}, {}, "not issued by the government"),
        ({"currency": "ZAR"}, {}, "not in NGN"),
        ({"type": "floating"}, {}, "floating"),
        ({"type": "inflation"}, {}, "inflation"),
        *(({"features": (name,)}, {}, name) for name in EXCLUDED),
        ({}, {"sinking": [Redemption(D("2030-06-15"), "A", 50)]}, "sinking"),
        ({}, {"actions": [Action(D("2025-02-27"), "A", "default")]}, "default"),
        ({}, {"actions": [Action(D("2025-02-27"), "A", "flat")]}, "flat"),
        ({"maturity": "2026-02-27"}, {}, "less than a year"),
        ({}, {"amounts": [amount("A", 149_999.0), amount("B")]}, "150 billion"),
        ({}, {"amounts": [amount("A", day="2025-02-25"), amount("B")]}, "no amount known by 2025-02-24"),
    ],
)
def test_a_bond_that_breaks_a_rule_is_left_out_with_that_rule(terms, more, why):
    rows = review(alpha([bond("A", **terms), bond("B")], **more), "2025-02-28")
    assert (rows["A"].nominal, rows["B"].nominal) == (0, 150_000)
    assert why in rows["A"].why


@pytest.mark.parametrize("features", [(), ("callable",), ("payment_in_kind",)])
def test_a_year_from_the_adjustment_day_and_the_amount_of_the_cut_off_are_enough(features):
    # 31 May 2025 is a Saturday, so the adjustment day is the 30th and the cut-off the 26th.
    amounts = [amount("A", day="2025-05-26"), amount("A", 900_000, "2025-05-27")]
    row = review(alpha([bond("A", 9.0, "2026-05-30", features=features)], amounts=amounts), "2025-05-30")["A"]
    assert (row.nominal, row.change) == (150_000, "in")


def test_the_review_days_count_business_days():
    holidays = [Holiday(D("2025-02-26"), "NG"), Holiday(D("2025-03-03"), "NG")]
    entries = Run(alpha([bond("A", 9.0, "2035-02-22")], holidays=holidays)).calculator.calendar(
        D("2025-02-10"), D("2025-03-10")
    )
    assert [(entry.date.day, entry.event) for entry in entries] == [
        (20, "ex date"), (21, "cut date"), (24, "reinvestment"), (24, "selection"), (25, "announcement"),
        (28, "rebalancing"), (4, "effective"),
    ]  # fmt: skip


def test_a_list_in_members_wins_but_cannot_hold_a_bond_that_has_gone():
    members = [Member(D("2025-02-28"), "ALPHAX", code, 5.0) for code in "AB"]
    marks = steady("2025-01-31", "2025-02-28", A=90.0, B=90.0, C=90.0)
    market = alpha(
        [bond(code) for code in "ABC"], marks, members=members, actions=[Action(D("2025-02-12"), "B", "call")]
    )
    assert Run(market, "2025-02-28").held() == {"A": 5.0}


def test_when_weights_stay_for_want_of_a_list_a_flat_bond_still_leaves():
    members = [Member(D("2025-01-31"), "ALPHAX", code, 5.0) for code in "AB"]
    more = {"amounts": [], "members": members, "actions": [Action(D("2025-02-12"), "B", "flat")]}
    run = Run(
        alpha([bond("A"), bond("B")], steady("2025-01-31", "2025-02-28", A=90.0, B=90.0), **more),
        "2025-02-28",
    )
    assert run.held() == {"A": 5.0}
