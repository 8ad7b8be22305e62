"""The quote book's small rules: sides, sequence numbers, precedence, and the measure of a jump."""

import math
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from streamcalc.engine.estimates.yields import Yields
from streamcalc.engine.quotes import precedence, sequences
from streamcalc.engine.quotes.alerts import impossibility, shown
from streamcalc.engine.quotes.coverage import thin_feed
from streamcalc.engine.quotes.entry import Entry
from streamcalc.engine.quotes.jumps import Jumps
from streamcalc.engine.quotes.sides import Sides, paired, width_of, without_placeholders
from streamcalc.indices import calculators
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market
from tests.markets.jse import at
from tests.runs import near

DAY = D("2025-03-10")
NOON = at(DAY)


def tick(yield_=None, code="A", after=0, **values):
    return Tick(NOON + timedelta(seconds=after), code, yield_, **values)


def yields(bid, ask, **more):
    return tick(bid_yield=bid, ask_yield=ask, **more)


def prices(bid, ask, **more):
    return tick(price=bid, ask=ask, **more)


@pytest.mark.parametrize(
    ("given", "usual", "left"),
    [
        (prices(90, 0), 9, prices(90, None)),
        (prices(0, 90), 9, prices(None, 90)),
        (prices(0, 0), 9, prices(0, None)),
        (prices(0.5, 0.5), 9, prices(0.5, 0.5)),
        (yields(0, 1.01), 0, yields(None, 1.01)),
        (yields(1.01, 0), 0, yields(1.01, None)),
        (yields(-1, 0.5), 1.01, yields(None, 0.5)),
        (yields(0, None, yield_=9), 0, tick(9)),
        (yields(1, 0), 1, yields(1, 0)),
        (yields(0.5, -0.1), None, yields(0.5, -0.1)),
    ],
)
def test_a_side_of_zero_or_less_means_none_unless_yields_are_near_zero(given, usual, left):
    assert without_placeholders(given, usual) == left


def test_a_quotes_width_is_in_yield_and_under_zero_if_it_is_crossed():
    quotes = yields(9.25, 9), prices(80, 81), yields(9, 9.25), prices(80, 79)
    assert [width_of(one, 5) for one in quotes] == near([0.25, 0.25, -0.25, -0.25])
    assert math.isnan(width_of(yields(9, None), 5)) and math.isnan(width_of(yields(None, 9), 5))
    for one in (
        prices(9, None),
        prices(None, 9),
        yields(9, 10, yield_=9),
        prices(9, 8, yield_=9),
        tick(spread=1),
    ):
        assert width_of(one, 5) == 0


@pytest.mark.parametrize(
    ("quote", "last", "given", "whole"),
    [
        *[
            (yields, (10, 8), (bid, None), whole)
            for bid, whole in ((8.5, (8.5, 8)), (8, (8, 8)), (7, (7, 5)))
        ],
        *[
            (yields, (10, 8), (None, ask), to)
            for ask, to in ((9.5, (10, 9.5)), (10, (10, 10)), (11, (13, 11)))
        ],
        *[
            (prices, (8, 10), (bid, None), to)
            for bid, to in ((9.5, (9.5, 10)), (10, (10, 10)), (11, (11, 13)))
        ],
        *[
            (prices, (8, 10), (None, ask), whole)
            for ask, whole in ((8.5, (8, 8.5)), (8, (8, 8)), (7, (5, 7)))
        ],
        (yields, (None, 8), (7, None), (7, 7)),
        (yields, (10, None), (None, 11), (11, 11)),
        (yields, (10, None), (7, None), (7, None)),
        (yields, (None, 8), (None, 7), (None, 7)),
        (yields, (10, 8), (12, 11), (12, 11)),
    ],
)
def test_one_side_is_paired_with_the_sources_last_other_side_which_moves_if_it_would_cross(
    quote, last, given, whole
):
    sides = Sides(quote is yields, last[0], 100.0, last[1], 100.0)
    stamps = [100.0 if side is None else 159.0 for side in given]
    after = Sides(quote is yields, whole[0], stamps[0], whole[1], stamps[1])
    assert paired(quote(*given), quote(*given), 159.0, sides, 60.0) == (quote(*whole), after)
    assert paired(quote(*given), quote(*given), 160.0, sides, 60.0)[0] == quote(*given)
    for unlike in None, replace(sides, in_yields=quote is not yields):
        assert paired(quote(*given), quote(*given), 159.0, unlike, 60.0)[0] == quote(*given)


@pytest.mark.parametrize(
    ("quote", "sent", "counted"),
    [
        (yields, [(10, 8), (11, 0), (12, None)], [(11, None), (12, None)]),
        (yields, [(10, 8), (0, 7), (None, 6)], [(None, 7), (None, 6)]),
        (yields, [(10, 8), (0, 0), (None, 5.5)], [(None, None), (None, 5.5)]),
        (yields, [(10, 8), (None, 0), (11, None)], [(10, None), (11, None)]),
        (prices, [(8, 10), (6, 0), (5.5, None)], [(6, None), (5.5, None)]),
        # A side that is only left out is kept, and so is one that has come back
        (yields, [(10, 8), (13, None)], [(13, 8)]),
        (yields, [(10, 8), (10, 0), (10, 8), (13, None)], [(10, None), (10, 8), (13, 8)]),
    ],
)
def test_a_placeholder_withdraws_its_side(quote, sent, counted):
    sides, found = None, []
    for second, pair in enumerate(sent):
        one, sides = paired(quote(*(side or None for side in pair)), quote(*pair), float(second), sides, 60.0)
        found.append(one)
    assert found[1:] == [quote(*pair) for pair in counted]


def numbered(*numbers, sources=None, **sender):
    """Whether each is new, and the alerts. A number has its own stamp, unless it comes with one."""
    sources, out = {} if sources is None else sources, []
    pairs = [one if isinstance(one, tuple) else (one, one) for one in numbers]
    new = "".join("-+"[sequences.is_new(sources, tick(9, **sender), seq, at, out)] for seq, at in pairs)
    return new, [alert.message.partition("' ")[2] for alert in out]


def test_a_gap_is_told_and_each_of_its_numbers_is_new_once():
    assert numbered(5, 6, 6, 5, 4) == ("++---", [])
    assert numbered(1, 3, 2, 2) == ("+++-", ["skipped 1 tick, numbers 2 to 2"])
    assert numbered(1, 7, 4, 4, 3, 5, 2, 6, *range(1, 8))[0] == "+++-++++" + "-" * 7
    assert numbered(1, 4, 7, 2, 5, 6, 3, 4)[0] == "+++++++-"
    assert numbered(3, 1, 2, 0, 3, run="r") == ("+++--", [])  # a run begins at 1
    assert numbered(2, 1, run="r")[0] == "++"


def test_an_old_number_with_a_newer_stamp_is_a_restart_which_forgets_the_gaps():
    assert numbered(5, (5, 6), (5, 6)) == ("++-", [])
    new, alerts = numbered(2, 5, (1, 6), (2, 7), (3, 8), (4, 9), (3, 0))
    assert new == "++++++-" and alerts[1:] == ["went back from number 5 to 1 with a newer stamp"]
    assert numbered(5, (6, 1), (4, 3)) == ("++-", [])


def test_memory_holds_the_last_100_gaps_and_the_1000_sources_last_heard_from():
    assert numbered(*range(1, 204, 2), 2, 4)[0].endswith("+-+")
    assert numbered(1, *range(5, 204, 2), 3, 2, 4)[0].endswith("++-+")
    sources = {}
    for n in range(1001):
        numbered((1, abs(n - 1)), sources=sources, source=str(n))
    assert len(sources) == 1000 and "1" not in sources


def test_a_publisher_is_a_source_and_a_run_by_their_first_100_characters():
    def same(one, other):
        numbered(1, sources=(sources := {}), **one)
        return numbered(1, sources=sources, **other)[0] == "-"

    for field in "source", "run":
        assert [same({field: "x" * n + "a"}, {field: "x" * n + "b"}) for n in (99, 100)] == [False, True]
        assert not same({field: "a"}, {})
        assert not sequences.follows_on(tick(9), 2, tick(9, seq=1, **{field: "a"}))
        assert not precedence.sent_before(tick(9, seq=1), tick(9, seq=2, **{field: "a"}))
    assert [sequences.follows_on(tick(9), seq, tick(9, seq=1)) for seq in (1, 2, 3)] == [False, True, False]
    before = [precedence.sent_before(tick(9, seq=seq), tick(9, seq=2)) for seq in (1, 2, None)]
    assert before == [True, False, False] and not precedence.sent_before(tick(9, seq=1), tick(9))


def test_the_later_stamp_wins_and_on_a_tie_a_mark_or_else_the_later_arrival():
    mark, wins = precedence.as_quote(Mark(DAY, "A", yield_=9.0), NOON), precedence.supersedes
    assert (
        wins(mark, tick(9)) and wins(mark, mark) and wins(tick(9), tick(9)) and wins(tick(9, after=1), mark)
    )
    assert not wins(tick(9), mark) and not wins(mark, tick(9, after=1))
    assert precedence.repeats(tick(9.0), mark) and not precedence.repeats(tick(9.0, after=1), mark)
    for field in "yield_", "price", "spread", "ask", "bid_yield", "ask_yield":
        assert not precedence.same_values(mark, replace(mark, **{field: 1.0}))
    assert [precedence.same_values(None, one) for one in (None, mark)] == [True, False]
    assert not precedence.same_values(mark, None) and precedence.same_values(mark, mark)


def test_what_no_quote_can_be():
    for field in "yield_", "spread", "bid_yield", "ask_yield":
        found = [
            impossibility(tick(**{field: value})) is None for value in (-20.1, -20, 5000, 5001, math.nan)
        ]
        assert found == [False, True, True, False, False]
    for value, possible in (9e-7, False), (1e-6, True), (1e9, True), (1.1e9, False), (math.nan, False):
        assert (
            (impossibility(prices(value, None)) is None)
            == (impossibility(prices(1, value)) is None)
            == possible
        )
    assert impossibility(prices(None, 90)) and impossibility(Mark(D("1900-12-31"), "A", yield_=9))
    assert impossibility(Tick(datetime(1901, 1, 1, tzinfo=UTC), "A", 9)) is None
    assert (shown("x" * 41), shown("\n" + "x" * 41)) == ("x" * 40, "'\\n" + "x" * 39 + "'")


@pytest.mark.parametrize(
    ("ticked", "bonds", "thin"), [(0, 3, False), (1, 3, True), (2, 4, False), (2, 5, True)]
)
def test_a_feed_is_thin_if_it_has_ticked_for_under_half_of_the_bonds(ticked, bonds, thin):
    entries = [Entry(str(n)) for n in range(bonds + 3)]
    for entry in entries[:ticked]:
        entry.tick = tick(9)
    advice = thin_feed("X", entries, {entry.code for entry in entries[:bonds]})
    assert advice.startswith(f"{bonds - ticked} of X's {bonds} bonds") if thin else advice is None


BONDS = [
    *(Bond(code, 10.0, D("2075-03-10")) for code in "ABC"),
    Bond("D", 10.0, D("2075-03-10"), companion="A"),
    *(Bond(code, 10.0, D("2075-03-10"), issuer_class="financial") for code in "XYZ"),
    Bond("SHORT", 10.0, D("2026-03-10")),
]


class Book:
    """Every bond was fixed an hour ago at a yield of 10, which is a price of 100, unless it is given."""

    def __init__(self, estimate=math.nan, **fixed):
        options = {"currencies": ["USD"]}
        market = make_market("IBOXXZA", DAY, bonds=BONDS, options=options)
        reader = Yields(calculators(market)[0], market.bonds)
        self.entries = {code: Entry(code) for code in (*market.bonds, "USDZAR")}
        self.jumps = Jumps(market, self.entries, reader, lambda code: estimate)
        quotes = dict.fromkeys(market.bonds, 10.0) | {"USDZAR": {"price": 18.0}} | fixed
        self.jumps.fixed = {
            code: self.quote(code, one, -3600) for code, one in quotes.items() if one is not None
        }
        for code, quote in self.jumps.fixed.items():
            self.entries[code].set(quote)

    @staticmethod
    def quote(code, value, after=0):
        return tick(code=code, after=after, **value) if isinstance(value, dict) else tick(value, code, after)

    def counted(self, after=0, **values):
        for code, value in values.items():
            self.entries[code].tick = self.entries[code].quote = self.quote(code, value, after)
        return self

    def held(self, after=0, **values):
        for code, value in values.items():
            self.entries[code].held = self.quote(code, value, after)
        return self

    def ask(self, question, code, *values):
        return getattr(self.jumps, question)(self.entries[code], *(self.quote(code, one) for one in values))


def price(value, **more):
    return {"price": value, **more}


@pytest.mark.parametrize(
    ("book", "code", "value", "why"),
    [
        *[({}, "A", value, None) for value in (8.0, 12.0)],
        ({}, "A", 12.001, "moves by 200.1 bp, from 10.000 to 12.001"),
        ({}, "D", {"spread": 2.0}, None),
        ({"estimate": 8.5, "D": 7.0}, "D", {"spread": 2.1}, "moves by 360.0 bp, from 7.000 to 10.600"),
        ({}, "D", {"spread": 2.1}, "moves by 210.0 bp"),
        *[({"A": price(100.0)}, "A", price(value), None) for value in (90.0, 110.0)],
        ({"A": price(100.0)}, "A", price(89.9), "moves its price by 10.1%"),
        ({"SHORT": price(100.0)}, "SHORT", price(97.0), None),
        ({"SHORT": price(100.0)}, "SHORT", price(97.0, yield_=13.0), None),
        ({"SHORT": price(100.0, yield_=10.0)}, "SHORT", price(97.0, yield_=13.0), "moves by"),
        ({}, "SHORT", price(97.0), "moves by"),
        ({}, "USDZAR", price(20.0), "moves its price by 11.1%"),
        # Unless its estimate has come half of the way, and within the limit
        ({"estimate": 11.5}, "A", 13.0, None),
        ({"estimate": 11.49}, "A", 13.0, "moves by"),
        ({"estimate": 14.0}, "A", 16.0, None),
        ({"estimate": 13.99}, "A", 16.0, "moves by"),
        # A first quote is measured from the range of the others
        *[({"A": None, "B": 6.0, "C": 14.0}, "A", value, None) for value in (4.0, 9.0, 16.0)],
        *[({"A": None, "B": 6.0, "C": 14.0}, "A", value, "first, and 210 bp") for value in (3.9, 16.1)],
    ],
)
def test_a_jump_is_over_200_bp_or_a_tenth_of_the_price(book, code, value, why):
    found = Book(**book).ask("past_limit", code, value)
    assert why in found if why else found is None


@pytest.mark.parametrize(
    ("before", "value", "wild"),
    [
        *[(10.0, value, wild) for value, wild in ((40.0, False), (40.1, True), (2.5, False), (2.49, True))],
        *[(4.0, 20.0, False), (4.0, 20.1, True), (1.0, -1.0, False), (1.01, -1.0, True), (0.0, 30.0, False)],
        *[(price(100.0), price(value), False) for value in (25.1, 399.0)],
        *[(price(100.0), price(value), True) for value in (25.0, 400.0)],
    ],
)
def test_a_fourfold_change_looks_like_another_unit(before, value, wild):
    assert Book(A=before).ask("is_wild", "A", value) == wild


def test_a_second_quote_is_near_if_the_smaller_jump_is_two_thirds_of_the_larger():
    found = [Book().ask("is_near", "A", 16.0, value) for value in (13.99, 14.0, 19.0, 19.01, 4.0)]
    assert found == [False, True, True, False, False]
    assert [Book(A=None).ask("is_near", "A", 16.0, value) for value in (13.99, 14.0)] == [False, True]
    assert [Book().ask("is_near", "USDZAR", price(24.0), price(value)) for value in (21.7, 21.9)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("book", "code", "value", "credible"),
    [
        (Book(), "A", 14.0, True),
        (Book(), "A", 50.0, False),
        (Book(), "X", 50.0, True),
        (Book().held(Y=50.0), "X", 50.0, False),
        (Book().held(Y=15.0, X=50.0), "X", 50.0, True),
        *[(Book(X=3.0), "X", value, False) for value in (29.0, 31.0, -10.0, 50.1, 119.9)],
        *[(Book(X=3.0), "X", value, True) for value in (28.9, 31.1, 120.0)],
        (Book(B=7.0), "A", 5.0, True),
        (Book(B=7.0), "A", 4.99, False),
        (Book(B=0.5), "X", 0.0, False),
        (Book(B=0.5), "X", 2.0, True),
        (Book(X=0.5), "X", -1.0, True),
    ],
)
def test_a_new_quote_is_credible_unless_it_looks_like_a_slip_or_is_far_under_every_other(
    book, code, value, credible
):
    def confirms(held, after=0, source=None):
        return book.jumps.confirms(
            book.entries[code], tick(held, code, after, source=source), tick(value, code)
        )

    assert confirms(value + 0.01) == credible
    assert not confirms(value) and not confirms(value + 0.01, 1)  # the same again, or an older quote
    assert confirms(value, source="other") == (credible or value == 4.99)


@pytest.mark.parametrize(
    ("book", "agrees"),
    [
        (Book(), False),
        (Book().held(B=13.0), True),
        (Book().held(B=13.0).counted(C=10.0), False),
        (Book().held(B=13.0, C=7.0), True),  # a held tick is not calm
        (Book().held(B=13.0, C=13.0).counted(D=10.0), True),
        (Book().held(B=13.0).counted(USDZAR=price(18.0)), True),
        *[(Book().counted(B=value), value == 11) for value in (11.0, 10.99)],  # a third, with the same stamp
        *[(Book().counted(-1, B=value), value == 11.5) for value in (11.5, 11.49)],  # else half
        *[(Book().held(-1, B=value), value == 19) for value in (19.0, 19.1)],
        (Book(B=1.5).held(B=-0.5).counted(C=7.0), False),
        (Book(B=-3.0).held(B=-0.5), True),
        (Book(B=4.9).held(B=20.1), False),
        (Book(B=None).held(B=13.0), False),
        *[(Book().counted(-9000, A=10.0).held(ago, B=13.0), ago == -7200) for ago in (-7200, -7201)],
        *[(Book().counted(-60, A=10.0).counted(ago, B=13.0), ago == -60) for ago in (-60, -61)],
        # What the bond itself has drifted since the fixing is no evidence
        (Book(A=8.0).counted(-60, A=10.0).counted(B=12.9), False),
        (Book(A=8.0).counted(-60, A=10.0).counted(B=13.0), True),
        # Other issuers count unless a government bond stands still
        (Book().held(X=13.0, Y=13.0).counted(Z=10.0), True),
        (Book().held(X=13.0, Y=13.0).counted(B=10.0), False),
        (Book().held(X=13.0).counted(Z=10.0), False),
        (Book().held(-9, B=13.0).counted(-10, C=10.0), False),
    ],
)
def test_the_market_agrees_if_two_have_moved_alike_or_one_has_and_none_stands_still(book, agrees):
    assert book.ask("market_agrees", "A", 13.0) == agrees


def test_a_like_fall_in_price_agrees_and_a_slip_or_a_first_quote_is_never_agreed():
    for state in Book.held, Book.counted:
        for value, agrees in (85.0, True), (55.0, False):
            book = state(Book(A=price(100.0), SHORT=price(100.0)), SHORT=price(value))
            assert book.ask("market_agrees", "A", price(85.0)) == agrees
    assert not Book().held(B=39.0, C=39.0).ask("market_agrees", "A", 41.0)
    assert not Book(A=None).held(B=13.0, C=13.0).ask("market_agrees", "A", 13.0)
    assert Book().held(Y=13.0, Z=13.0).counted(B=10.0).ask("market_agrees", "X", 13.0)
