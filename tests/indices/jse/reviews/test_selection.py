from collections import Counter
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.markets.reviews import MARCH, MONTHS, Book


def test_the_dual_rank_is_the_worse_rank_and_size_breaks_its_ties():
    book = Book().add("A", 900, 10).add("B", 800, 30).add("C", 700, 20).add("D", 600, 40)
    ranks = [(row.code, row.size_rank, row.liquidity_rank, row.dual_rank) for row in book.rows().values()]
    assert ranks == [("B", 2, 2, 2.5), ("C", 3, 3, 3.5), ("A", 1, 4, 4), ("D", 4, 1, 4.5)]
    assert book.selected(size=3) == ["B", "C", "A"]


def test_equal_sizes_rank_alphabetically_and_equal_turnovers_in_reverse():
    rows = Book().add("B").add("A").add("C").rows()
    assert [(rows[code].size_rank, rows[code].liquidity_rank) for code in "ABC"] == [(1, 3), (2, 2), (3, 1)]


@pytest.mark.parametrize(
    ("index", "terms", "size"), [("ALBI20", {}, 20), ("CILI15", {"type": "inflation"}, 15)]
)
def test_the_top_bonds_are_selected(index, terms, size):
    book = Book()
    for place in range(25):
        book.add(f"B{place:02}", 5000 - place, 100 - place, **terms)
    assert book.selected(index) == [f"B{place:02}" for place in range(size)]


def test_size_is_the_mean_of_twelve_month_ends_and_the_weight_is_the_cut_dates_amount():
    # 2024-03-28 was March's last trading day, so GROWS has 1,200 for nine months: a mean of 1,050.
    book = Book().add("ABOVE", 1051).add("BELOW", 1049).add("GROWS", 600)
    book.amount("GROWS", date(2024, 3, 29), 1200).amount("GROWS", date(2025, 1, 2), 9000)
    book.trade("GROWS", "2023-12", price=900).trade("GROWS", "2025-01", price=900)
    assert book.selected("ALBI95") == ["ABOVE", "GROWS", "BELOW"]
    assert book.rows("ALBI95")["GROWS"].nominal == 1200


def test_the_month_of_listing_is_left_out_of_the_averages():
    book = Book().add("OLD", 1000, 10).add("NEW", 990, 9, listed=date(2024, 10, 1))
    row = book.trade("NEW", "2024-10", 200, 500).trade("NEW", "2024-11", 100, 10.5).rows()["NEW"]
    assert (row.size_rank, row.liquidity_rank) == (2, 2)


def test_liquidity_is_the_median_month():
    book = Book().add("STEADY", turnover=10).add("LUMPY", turnover=0)
    for month in MONTHS[12:17]:
        book.trade("LUMPY", month, turnover=1000)
    assert book.rows()["LUMPY"].liquidity_rank == 2
    assert book.trade("LUMPY", MONTHS[17], turnover=21).rows()["LUMPY"].liquidity_rank == 1


@pytest.mark.parametrize(
    ("second", "selected"), [(15_001, ["A1", "B", "A2"]), (15_000, ["A1", "B", "C", "A2"])]
)
def test_whole_issuers_are_selected_until_they_exceed_95_percent(second, selected):
    book = Book().add("A1", 79_800, issuer="A").add("A2", 200, issuer="A").add("B", second, issuer="B")
    assert book.add("C", 3000, issuer="C").add("D", 2000, issuer="D").selected("CFIX95") == selected


def test_an_issuers_seventh_bond_gives_way_without_a_new_ranking():
    book = Book()
    for place in range(40):
        book.add(f"B{place:02}", 5000 - place, 100 - place, issuer="BIG" if place < 9 else f"I{place}")
    rows = book.rows("CFIX30")
    assert book.selected("CFIX30") == [f"B{place:02}" for place in (*range(6), *range(9, 33))]
    assert (rows["B09"].rank, rows["B09"].dual_rank) == (7, 10.5)
    assert "already has 6" in rows["B06"].why


def issuers(*sizes, **terms):
    book = Book()
    for place, size in enumerate(sizes):
        book.add(f"B{place}", size, issuer=f"I{place}", **terms)
    return book


def test_capping_one_issuer_can_push_another_over_the_cap():
    # The seven small ones make up 70% of 10,000, which leaves 1,500 for each capped issuer.
    rows = issuers(9000, 2000, *[1000] * 7).add("B0X", 6000, price=50, issuer="I0").rows("CFIX30")
    assert [rows[code].cap_factor for code in ("B0", "B0X", "B1", "B2")] == pytest.approx(
        [0.125, 0.125, 0.75, 1]
    )
    assert [rows[code].nominal for code in ("B0", "B0X", "B1", "B2")] == pytest.approx(
        [1125, 750, 1500, 1000]
    )


def test_fewer_than_seven_issuers_get_equal_weight():
    rows = issuers(9000, 2000, 500, type="floating").rows("CFLO30")
    assert [row.nominal for row in rows.values()] == pytest.approx([500] * 3)


def test_a_reweighting_caps_again_on_its_own_cut_date():
    book = issuers(2000, *[1000] * 7).amount("B0", date(2025, 1, 31), 4000).trade("B0", "2025-01", price=50)
    assert book.rows("CFIX30")["B0"].nominal == pytest.approx(7000 * 15 / 85)
    assert book.rows("CFIX30", MARCH)["B0"].nominal == pytest.approx(2 * 7000 * 15 / 85)


@given(
    st.sampled_from([("CFIX30", "fixed"), ("CFLO30", "floating")]),
    st.lists(
        st.tuples(st.integers(0, 11), st.integers(300, 90_000), st.integers(60, 140)), min_size=7, max_size=45
    ),
)
def test_no_capped_issuer_is_above_15_percent_or_has_more_than_six_bonds(kind, bonds):
    book = Book()
    for place, (issuer, size, price) in enumerate(bonds):
        book.add(f"B{place}", size, place, price, issuer=f"I{place if place < 7 else issuer}", type=kind[1])
    values, counts, capped = Counter(), Counter(), set()
    for code, row in book.rows(kind[0]).items():
        if row.nominal:
            issuer = book.bonds[code].issuer
            values[issuer] += row.nominal * book.trading[code, "2024-12"].clean_price
            counts[issuer] += 1
            capped |= {issuer} if row.cap_factor < 1 - 1e-9 else set()
    limit = max(0.15, 1 / len(values))
    assert max(counts.values()) <= 6
    assert max(values.values()) / values.total() <= limit + 1e-9
    assert [values[issuer] / values.total() for issuer in capped] == pytest.approx([limit] * len(capped))
