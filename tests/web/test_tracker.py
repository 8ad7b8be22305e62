import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcalc.indices.contract import ReviewRow
from streamcalc.web.tracker import Review, positions, with_trades


def trades(held, coming, prices, size):
    listed = [ReviewRow(index="X", code=c, nominal=n, change="stays", why="") for c, n in coming.items()]
    return with_trades(Review(index="X"), positions(held, listed, prices), size)


def test_a_tracker_sells_the_leaver_and_buys_to_the_coming_weights():
    # Today A and B are each worth 80, so half of 1,000. Afterwards B is worth 80 and C 240.
    review = trades({"A": 100, "B": 80}, {"A": 0, "B": 80, "C": 200}, {"A": 80, "B": 100, "C": 120}, 1000)
    rows = [(row.code, row.change, row.trade_nominal, row.trade_value) for row in review.rows]
    assert rows == [("C", "in", 625, 750), ("A", "out", -625, -500), ("B", "stays", -250, -250)]


def test_a_bond_that_is_neither_held_nor_chosen_is_left_out():
    review = trades({"A": 100, "COUPON_ONLY": 0}, {"A": 100, "EXCLUDED": 0}, {"A": 90}, 1000)
    assert [(row.code, row.trade_value) for row in review.rows] == [("A", 0)]


def test_an_entrant_without_a_price_is_named_and_no_trade_is_guessed():
    review = trades({"A": 100}, {"A": 100, "NEW": 50}, {"A": 90}, 1000)
    assert "NEW" in review.problem
    assert [(row.coming_nominal, row.trade_nominal) for row in review.rows] == [(50, None), (100, None)]


PORTFOLIOS = st.dictionaries(st.sampled_from("ABCDEF"), st.floats(100, 1e6), min_size=1)


@given(PORTFOLIOS, PORTFOLIOS, st.fixed_dictionaries(dict.fromkeys("ABCDEF", st.floats(20, 400))))
def test_trades_pay_for_themselves_and_leave_the_tracker_in_the_coming_proportions(held, coming, prices):
    rows = trades(held, coming, prices, 1e8).rows
    assert sum(row.trade_nominal * prices[row.code] / 100 for row in rows) == pytest.approx(0, abs=1e-4)
    share, coming_share = (
        1e8 / sum(nominal * prices[code] / 100 for code, nominal in bonds.items()) for bonds in (held, coming)
    )
    for row in rows:
        after = held.get(row.code, 0) * share + row.trade_nominal
        assert after == pytest.approx(coming.get(row.code, 0) * coming_share, abs=1e-4)
