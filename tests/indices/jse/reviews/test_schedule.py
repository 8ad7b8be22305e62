from datetime import date

import pytest

from streamcalc.indices.jse.schedule import cut_date, is_reconstitution, review_day, review_days
from streamcalc.pricing.calendar import Calendar

JSE = Calendar("XJSE")


@pytest.mark.parametrize("day", [date(2025, 2, 6), date(2024, 2, 1), date(2025, 8, 7)])
def test_a_review_is_on_the_first_thursday(day):
    assert review_day(JSE, day.replace(day=28)) == day


def test_a_holiday_moves_it_to_the_second_thursday():
    assert review_day(JSE, date(2025, 5, 1)) == date(2025, 5, 8)
    assert [is_reconstitution(JSE, date(2025, 5, day)) for day in (1, 2, 8)] == [False, False, True]


def test_two_holidays_move_it_to_the_trading_day_before_the_second():
    closed = Calendar("XJSE", {date(2025, 5, 8): False, date(2025, 5, 7): False})
    assert review_day(closed, date(2025, 5, 1)) == date(2025, 5, 6)


def test_a_year_has_twelve_reviews_of_which_four_reconstitute():
    days = list(review_days(JSE, date(2026, 1, 1), date(2026, 12, 31)))
    assert [day.month for day in days] == list(range(1, 13))
    assert [day.month for day in days if is_reconstitution(JSE, day)] == [2, 5, 8, 11]


@pytest.mark.parametrize(
    ("review", "cut"),
    [
        (date(2025, 1, 2), date(2024, 11, 29)),
        (date(2025, 2, 6), date(2024, 12, 31)),
        (date(2024, 5, 2), date(2024, 3, 28)),  # the 29th was Good Friday
    ],
)
def test_a_review_is_cut_at_the_month_end_two_months_before(review, cut):
    assert cut_date(JSE, review) == cut
