"""What a tick does on its way through the dispatcher, the quote book and the levels, limit by limit."""

import itertools
from datetime import timedelta

import pytest
from msgspec.structs import replace

from streamcalc.engine import Engine, dispatcher
from streamcalc.engine.levels import share
from streamcalc.errors import InputError
from streamcalc.events import Ageing, Clock, Marks, Mode, Reference, Ruling, Ticks, Timer
from streamcalc.indices.jse.valuation import Valuation
from streamcalc.market import Companion, IndexSettings, Member, Settings
from streamcalc.messages import Alert, Fixing, Level, Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import D, make_market
from tests.markets.jse import at
from tests.runs import levels, near, reasons

START, DAY = D("2025-03-10"), D("2025-03-11")
TEN, CLOSE = at(DAY, "10:00"), 6.5 * 3600
NOMINALS = {"A": 100, "B": 200, "C": 300, "D": 400}
MATURITIES = {"A": 2030, "B": 2035, "C": 2040, "D": 2045}


def market(index="ALBI20", quote=None, companion="", **settings):
    bonds = [Bond(code, 10.0, D(f"{year}-01-31")) for code, year in MATURITIES.items()]
    bonds[-1] = replace(bonds[-1], companion=companion)
    marks = [Mark(START, code, **quote or {"yield_": 10.0}) for code in NOMINALS]
    return make_market(
        index, START, bonds=bonds, marks=marks, lists={START: NOMINALS}, settings=Settings(**settings)
    )


def when(seconds):
    return TEN + timedelta(seconds=seconds)


def tick(seconds, code, yield_=None, **more):
    return Tick(when(seconds), code, yield_, **more)


class Desk:
    """An engine at ten o'clock, and a twin that is restarted before every event and must say the same."""

    def __init__(self, folder=None, announce=True):
        self.engine = Engine(folder or market(), announce=announce)
        self.index = next(iter(self.engine.market.indices))
        self.engine.apply(Timer(when(-3600)))

    def apply(self, event):
        twin = Engine.restore(self.engine.snapshot())
        outputs = self.engine.apply(event)
        assert twin.apply(event) == outputs
        assert twin.levels() == self.engine.levels()
        return outputs

    def send(self, *ticks):
        return self.apply(Ticks(list(ticks)))

    def told(self, *ticks):
        return reasons(self.send(*ticks))

    def own(self, outputs):
        return [level for level in levels(outputs) if level.index == self.index]

    def quote(self, code):
        return self.engine.composite(self.index).book.entries[code].quote

    @property
    def level(self):
        return self.own(self.engine.levels())[0]


@pytest.fixture(params=["last", "curve"])
def desk(request):
    return Desk(market(unquoted=request.param))


def test_a_group_gives_one_level_and_each_tick_that_is_news_takes_a_number(desk):
    first = desk.level.seq
    (level,) = desk.own(desk.send(tick(0, "A", 10.01), tick(0, "B", 10.01)))
    assert (level.ts, level.seq, level.status) == (TEN, first + 2, "streaming")
    assert desk.send(tick(0, "A", 10.01)) == [] and desk.engine.now == TEN
    (level,) = desk.own(desk.send(tick(0, "A", 10.02)))
    assert level.seq == first + 3 and level == replace(desk.level, ts=TEN)
    at_once = Desk(desk.engine.market)
    at_once.send(tick(0, "B", 10.01), tick(0, "A", 10.02))
    assert at_once.level.total_return == level.total_return


def test_a_level_is_unchanged_after_a_tick_that_moves_nothing(desk):
    statuses = [
        [level.status for level in desk.own(desk.send(tick(n, "A", value)))]
        for n, value in enumerate((10.0, 10.0, 10.01))
    ]
    assert statuses == [["unchanged"], ["unchanged"], ["streaming"]]


def test_a_quote_is_fresh_for_30_minutes_from_its_own_stamp_whenever_it_came():
    desk = Desk()
    desk.send(tick(10, "A", 10.01), tick(30, "B", 10.01), tick(20, "C", 10.01), tick(0, "D", 10.01))
    assert not desk.engine.has_aged(when(1799)) and desk.engine.has_aged(when(1800))
    assert desk.apply(Ageing(when(1799))) == []
    seq = desk.level.seq
    assert [level.fresh for level in desk.own(desk.apply(Ageing(when(1800))))] == [0.6]
    assert desk.level.seq == seq + 1 and not desk.engine.has_aged(when(1809))
    shares = [desk.own(desk.send(tick(1800 + n, "D", 10.01)))[0].fresh for n in (9, 10, 20, 30)]
    assert shares == [1, 0.9, 0.6, 0.4]
    assert desk.engine.has_aged(when(CLOSE)) and not desk.engine.has_aged(when(CLOSE + 1))
    assert desk.apply(Ageing(when(CLOSE + 1))) == []
    (level,) = desk.own(desk.apply(Ageing(when(CLOSE))))
    assert (level.fresh, level.status) == (0, "unchanged")
    assert share({"A": 1, "B": 3}, {"A"}) == 0.25 and share({}, {"A"}) == 0


def test_a_silent_feeds_band_is_published_after_45_seconds_or_in_a_new_minute_while_the_market_is_open():
    desk = Desk(market(unquoted="curve"))
    (first,) = desk.own(desk.send(tick(5, "A", 10.01)))
    assert not desk.engine.has_aged(when(49)) and desk.engine.has_aged(when(50))
    assert desk.apply(Clock(when(49))) == []
    (second,) = desk.own(desk.apply(Ageing(when(50))))
    assert (second.ts, second.seq, second.total_return) == (when(50), first.seq + 1, first.total_return)
    assert second.uncertainty > first.uncertainty > 0
    assert desk.apply(Clock(when(59))) == [] and not desk.engine.has_aged(when(60))
    assert len(desk.own(desk.apply(Clock(when(60))))) == 1
    assert desk.apply(Clock(when(60))) == desk.apply(Timer(when(600))) == []
    desk.apply(Timer(when(CLOSE + 1)))
    assert desk.apply(Clock(when(CLOSE + 600))) == []


@pytest.mark.parametrize(("source", "late", "told"), [("x", 1, ["old"]), ("y", 10, []), ("y", 11, ["old"])])
def test_an_older_tick_is_told_unless_another_sources_clock_explains_it(desk, source, late, told):
    desk.send(tick(60, "A", 10.01, source="x"), tick(60, "B", 13.0, source="x"))
    assert desk.told(tick(60 - late, "A", 10.02, source=source)) == told
    assert desk.told(tick(60 - late, "B", 7.0, source=source)) == told
    assert desk.quote("A").yield_ == 10.01 and desk.engine.held()["B"].yield_ == 13
    assert desk.told(Tick(at(START, "16:29:59"), "C", 10.0, source="y")) == ["old"]  # a mark has no clock


def test_a_held_tick_holds_its_indices_and_is_told_once(desk):
    before = desk.level.total_return
    outputs = desk.send(tick(0, "A", 13.0))
    assert reasons(outputs) == ["held"] and "300.0 bp" in desk.engine.held_reasons()["A"]
    assert [(level.status, level.total_return) for level in desk.own(outputs)] == [("held", before)]
    assert desk.send(tick(0, "A", 13.0)) == [] and desk.told(tick(0, "B", 10.0)) == []
    assert desk.told(tick(1, "A", 13.0)) == [] and desk.engine.held()["A"].ts == TEN
    assert (
        desk.told(tick(-1, "A", 10.0)) == [] and desk.engine.held()
    )  # an older tick does not speak against it
    (level,) = desk.own(desk.send(tick(2, "A", 10.0)))
    assert level.status != "held" and not desk.engine.held()
    assert levels(Desk(announce=False).send(tick(0, "A", 13.0))) == []


@pytest.mark.parametrize("second", [{"yield_": 13.1}, {"yield_": 13.0, "source": "y"}])
def test_a_new_quote_or_a_second_source_near_a_held_tick_releases_it(desk, second):
    desk.send(tick(0, "A", 13.0), tick(0, "B", 10.0))
    assert desk.told(tick(1, "A", **second)) == ["released"]
    assert desk.quote("A").yield_ == second["yield_"] and desk.level.status != "held"


def test_a_crash_that_comes_tick_by_tick_under_one_stamp_is_released_as_it_would_have_counted_whole(desk):
    assert desk.told(tick(0, "A", 13.0)) == ["held"]
    assert desk.told(tick(0, "B", 13.0)) == ["released"]
    whole = Desk(desk.engine.market)
    assert whole.told(tick(0, "A", 13.0), tick(0, "B", 13.0)) == []
    assert whole.level == desk.level and not desk.engine.held()


def test_a_tick_that_is_replaced_under_its_own_stamp_leaves_no_trace(desk):
    before = desk.level.total_return
    desk.send(tick(0, "A", 13.0), tick(0, "B", 13.0))
    outputs = desk.send(tick(0, "B", 10.0))
    assert reasons(outputs) == ["held"] and set(desk.engine.held()) == {"A"}
    assert desk.own(outputs)[0].total_return == near(before)


@pytest.mark.parametrize("release", [False, True])
def test_a_ruling_is_news_of_its_own_time_and_only_for_the_tick_that_was_meant(desk, release):
    desk.send(tick(0, "A", 13.0), tick(9, "B", 10.0))
    reason, seq = "released" if release else "rejected", desk.level.seq
    for ruling in Ruling("A", release, when(1)), Ruling("B", release):
        (alert,) = desk.apply(ruling)
        assert alert.reason == reason and "nothing was done" in alert.message
    desk.apply(Timer(when(20)))
    outputs = desk.apply(Ruling("a", release, TEN, by="desk"))
    assert [(one.reason, one.message[-9:]) for one in outputs if isinstance(one, Alert)] == [
        (reason, "(by desk)")
    ]
    assert [(level.ts, level.seq) for level in desk.own(outputs)] == [(when(20), seq + 1)]
    assert desk.quote("A").yield_ == (13 if release else 10) and desk.level.status != "held"


def test_a_mark_near_a_held_tick_releases_it_and_a_later_mark_replaces_it(desk):
    desk.send(tick(0, "A", 13.0), tick(0, "B", 10.0))
    assert "released" in reasons(desk.apply(Marks([Mark(START, "A", yield_=12.0)])))
    assert desk.quote("A").yield_ == 13
    desk.send(tick(1, "C", 7.0))
    assert next(one.held for one in desk.apply(Timer(when(CLOSE))) if isinstance(one, Fixing)) == ("C",)
    desk.apply(Marks([Mark(DAY, "C", yield_=10.1)]))
    assert not desk.engine.held() and desk.quote("C").yield_ == 10.1


@pytest.mark.parametrize(
    ("others", "move", "told"),
    [
        *[({"B": 10.0, "C": 10.0}, move, move > 0.4) for move in (0.399, 0.401)],
        *[({"B": 10.0}, move, move > 0.75) for move in (0.75, 0.751)],
        ({"B": 10.0, "C": 10.0, "D": 10.4}, 0.8, False),
    ],
)
def test_with_estimates_off_a_lone_move_under_the_limit_counts_with_an_alert(others, move, told):
    desk = Desk()
    desk.send(*(tick(0, code, value) for code, value in others.items()))
    assert desk.told(tick(1, "A", 10 + move)) == ["outlier"] * told
    assert desk.quote("A").yield_ == 10 + move


def test_a_surprise_waits_for_a_second_opinion_and_then_counts_under_its_own_stamp():
    desk = Desk(market(unquoted="curve"))
    desk.send(*(tick(0, code, 10.0) for code in "ABCD"))
    before = desk.level.total_return
    assert desk.told(tick(1, "A", 10.09)) == [] and desk.quote("A").ts == TEN
    alert, level, *_ = desk.send(tick(2, "B", 9.89))
    assert "11 bp from its estimate: it waits" in alert.message and level.total_return == before
    assert desk.told(tick(1.5, "B", 10.0)) == ["old"]
    assert desk.told(tick(3, "C", 9.89)) == []
    assert desk.quote("B").ts == when(2) and desk.level.total_return > before
    assert desk.quote("A").ts == TEN and desk.engine.composite("ALBI20").last_tick() == when(3)


def test_with_estimates_a_lone_side_is_paired_with_its_own_sources_and_a_crossed_quote_is_refused():
    desk = Desk(market(unquoted="curve"))
    desk.send(tick(0, "A", bid_yield=10.02, ask_yield=9.98, source="x"))
    desk.send(tick(1, "A", bid_yield=10.01, source="y"))
    assert desk.quote("A").yield_ == 10.01
    desk.send(tick(1799, "A", bid_yield=10.04, source="x"))
    assert desk.quote("A").yield_ == near(10.01)
    desk.send(tick(1800, "A", bid_yield=10.03, source="x"))
    assert desk.quote("A").yield_ == 10.03
    crossed = tick(1801, "A", bid_yield=10.0, ask_yield=10.02)
    assert desk.told(crossed) == ["impossible"] and Desk().told(crossed) == []
    desk.send(*(tick(1810 + n, "A", bid_yield=10.03, source=str(n)) for n in range(9)))
    assert list(desk.engine.composite("ALBI20").book.entries["A"].sides) == list("12345678")


def test_with_estimates_an_ask_alone_waits_for_its_bid():
    desk = Desk(market("IBOXXZA", {"price": 100.0}, unquoted="curve"))
    assert desk.send(tick(0, "A", ask=100.2)) == []
    desk.send(tick(1, "A", price=100.05))
    assert (desk.quote("A").price, desk.quote("A").ask) == (100.05, 100.2)
    assert Desk(market("IBOXXZA", {"price": 100.0})).told(tick(0, "A", ask=100.2)) == ["impossible"]


def test_a_price_of_zero_alone_withdraws_the_bid_of_a_source_that_has_an_ask():
    desk = Desk(market("IBOXXZA", {"price": 100.0}, unquoted="curve"))
    assert desk.told(tick(0, "A", price=0.0)) == ["impossible"]
    assert not desk.told(tick(1, "A", price=100.0, ask=100.25)) + desk.told(tick(2, "A", price=0.0))
    desk.send(tick(3, "A", ask=100.3125))
    assert desk.quote("A").ts == when(1)
    desk.send(tick(4, "A", price=100.0625))
    assert (desk.quote("A").price, desk.quote("A").ask) == (100.0625, 100.3125)


def test_an_ask_whose_bid_is_withdrawn_and_was_never_given_is_refused():
    desk = Desk(market("IBOXXZA", {"price": 100.0}, unquoted="curve"))
    assert desk.told(tick(0, "A", price=0.0, ask=100.2)) == ["impossible"]


@pytest.mark.parametrize(
    ("bid", "ask", "moves"), [(92.0, 100.5, False), (88.0, 100.1, False), (86.0, 95.0, True)]
)
def test_a_stub_of_prices_is_passed_over_while_the_estimate_is_between_its_sides(bid, ask, moves):
    desk = Desk(market("IBOXXZA", {"price": 100.0}, unquoted="curve"))
    before = desk.level.total_return
    desk.send(*(tick(0, code, price=bid, ask=ask) for code in "ABC"))
    assert desk.level.total_return / before == pytest.approx(
        0.94 if moves else 1, abs=0.02 if moves else 1e-9
    )


@pytest.mark.parametrize("order", list(itertools.permutations([1, 2, 3])), ids=str)
def test_of_a_sources_ticks_under_one_stamp_the_highest_number_stands_in_any_order(desk, order):
    desk.send(*(tick(0, "A", 10.02 if seq == 2 else 10.01, seq=seq) for seq in order))
    assert desk.quote("A").yield_ == 10.01


def test_a_wide_quote_moves_the_estimates_less_than_a_tight_one():
    def moved(width):
        desk = Desk(market(unquoted="curve"))
        desk.send(tick(0, "A", bid_yield=10.05 + width / 2, ask_yield=10.05 - width / 2))
        return desk.engine.quotes("ALBI20")["B"].yield_ - 10

    assert moved(1.0) == 0 < moved(0.99) < moved(0.01) / 5


def test_a_bond_that_is_quoted_by_spread_moves_with_its_companion():
    desk = Desk(market(companion="A"))
    desk.send(tick(0, "D", spread=0.25), tick(0, "A", 10.125))
    assert desk.engine.quotes("ALBI20")["D"].yield_ == 10.375
    moved = {level.index: level for level in levels(desk.send(tick(1, "A", 10.25)))}
    assert desk.engine.quotes("ALBI20")["D"].yield_ == 10.5 and moved["ALBI2012"].status == "streaming"
    assert moved["ALBI2012"].total_return == desk.engine.valuation("ALBI20").level("ALBI2012").total_return
    assert {level.status for level in levels(desk.send(tick(2, "A", 10.25)))} == {"unchanged"}
    assert "ALBI2012" not in {level.index for level in levels(desk.send(tick(3, "B", 10.01)))}
    desk.send(tick(4, "D", 10.4))
    assert desk.level.total_return == desk.engine.valuation("ALBI20").level("ALBI20").total_return
    assert desk.told(tick(5, "B", spread=0.25)) == ["impossible"]


@pytest.mark.parametrize(
    ("quote", "told"),
    [
        *[({"yield_": value}, "impossible") for value in (-20.1, 5000.1, float("nan"))],
        ({"yield_": 10.01, "price": -1.0}, "impossible"),
        ({"yield_": 10.01, "spread": 1e9}, "impossible"),
        ({"yield_": 10.01, "ask": 1e10}, "impossible"),
        ({"yield_": 10.01, "ask_yield": 1e9}, "impossible"),
        *[({"price": value}, "impossible") for value in (9e-7, 1000.1)],
        *[
            ({"price": 100.1, name: 1e9}, "impossible")
            for name in ("yield_", "spread", "bid_yield", "ask_yield")
        ],
        *[({"price": 100.1, "ask": ask}, "impossible") for ask in (9e-7, 10.0, 200.0, 1000.1)],
        ({"price": 100.1, "ask": 100.2}, None),
        ({"price": 111.0}, "held"),
    ],
)
def test_no_quick_path_lets_a_bad_tick_through(quote, told):
    desk = Desk(market("IBOXXZA", {"price": 100.0}))
    desk.send(tick(0, "A", **{"yield_": 10.0} if "price" not in quote else {"price": 100.0}))
    assert desk.told(tick(1, "A", **quote)) == ([told] if told else [])


def test_the_quick_path_keeps_to_a_users_tighter_limits_and_to_the_order_of_stamps():
    assert Desk(market(jump_limit_bp=5)).told(tick(0, "A", 10.06)) == ["held"]
    desk = Desk(market("IBOXXZA", {"price": 100.0}, price_jump_percent=0.2))
    assert desk.told(tick(0, "A", price=100.21)) == ["held"]
    assert desk.told(tick(1, "A", price=100.01)) == [] and not desk.engine.held()
    assert desk.told(tick(0, "A", price=100.02)) == ["old"]
    desk.send(tick(2, "B", price=100.0))
    assert desk.send(tick(1, "A", price=100.01)) == []


def test_a_code_is_known_if_the_market_has_it_or_it_is_a_pair_with_one_of_its_currencies():
    codes = "USDZAR", "ZARJPY", "USDEUR", "usdzar", "USDZARS", "ZAR1YR", "ZARONIA"
    assert [Desk().told(tick(0, code, price=18.0)) for code in codes] == [[], [], *[["unknown_code"]] * 5]


def test_a_stamp_may_be_up_to_366_days_ahead():
    clock, year = Desk().engine.dispatcher, 366 * 86_400
    assert [clock.too_far(clock.now + year + extra) for extra in (0, 1)] == [False, True]
    desk = Desk()
    assert desk.told(tick(year, "A", 10.0, seq=5)) == ["future"]
    assert desk.told(tick(0, "A", 10.0, seq=1)) == ["sequence_restart"]


def test_a_tick_that_two_composites_share_is_told_once_and_counts_in_both():
    one = market()
    members = tuple(Member(START, index, code, 1.0) for index in ("ALBI20", "ALBI95") for code in NOMINALS)
    desk = Desk(replace(one, indices=one.indices | {"ALBI95": IndexSettings(START)}, members=members))
    assert {"ALBI20", "ALBI95"} <= {level.index for level in levels(desk.send(tick(0, "A", 10.01)))}
    assert desk.told(tick(1, "A", 13.0)) == ["held"]


def test_a_sender_with_a_run_may_send_a_tick_again_and_it_does_not_win_a_tie():
    desk = Desk()
    desk.send(tick(0, "A", 10.01, seq=1, run="r"), tick(0, "A", 10.02, seq=1, run="s"))
    assert desk.send(tick(0, "A", 10.01, seq=1, run="r")) == [] and desk.quote("A").yield_ == 10.02
    desk.send(tick(0, "A", 10.03, seq=1, run="s"))  # the same number again is a correction
    assert desk.quote("A").yield_ == 10.03


@pytest.mark.parametrize("quote", [{"yield_": 10.01}, {"price": 100.01}])
def test_under_the_wall_clock_ticks_after_the_close_wait_for_its_timer_and_go_in_the_order_of_stamps(quote):
    desk = Desk(market("IBOXXZA", {"price": 100.0}))
    desk.apply(Mode(True))
    assert desk.own(desk.send(tick(CLOSE, "A", **quote)))
    assert desk.send(tick(CLOSE + 2, "B", **quote), tick(CLOSE + 1, "C", **quote)) == []
    assert desk.engine.now == desk.engine.next_due == desk.engine.last_close(DAY) == when(CLOSE)
    assert reasons(desk.apply(Clock(when(CLOSE + 3)))) == ["clock"]
    assert desk.apply(Mode(True)) == []
    stamps = [level.ts for level in desk.own(desk.apply(Mode(False)))]
    assert stamps == [when(CLOSE + 1e-6), when(CLOSE + 1), when(CLOSE + 2)]
    assert desk.level.status == "closed" and not desk.engine.composite("IBOXXZA").waiting


def test_a_catch_up_announces_the_levels_of_its_last_five_days_only():
    stamps = {level.ts.date() for level in levels(Desk().apply(Timer(at(D("2025-03-18"), "16:30"))))}
    assert (min(stamps), max(stamps)) == (D("2025-03-14"), D("2025-03-18"))
    assert levels(Desk(announce=False).apply(Timer(when(CLOSE)))) == []


def test_a_thin_feed_is_told_once_between_fixings_after_30_minutes_or_at_the_close():
    desk = Desk()
    assert [desk.told(tick(n, "A", 10.0)) for n in (0, 1799, 1800, 3600)] == [[], [], ["unquoted"], []]
    assert len(desk.engine.notes()) == 1 and reasons(desk.apply(Timer(when(CLOSE)))) == []
    assert [desk.told(tick(CLOSE + n, "A", 10.0)) for n in (1, 1801)] == [[], []]
    assert desk.told(tick(86_400 + CLOSE - 1, "A", 10.0)) == []
    assert reasons(desk.apply(Timer(when(86_400 + CLOSE)))) == ["unquoted"]
    for quiet in Desk(market(unquoted="curve")), Desk(announce=False):
        assert quiet.told(tick(0, "A", 10.0), tick(1800, "A", 10.0)) == []


def test_new_data_announces_the_levels_that_it_leaves_under_a_new_number(desk):
    desk.send(tick(0, "A", 10.01))
    before = desk.level
    (level,) = desk.own(desk.apply(Marks([Mark(START, "B", yield_=10.1)])))
    assert level.seq == before.seq + 1 and level.ts == TEN and level.previous_close == 100
    assert level.total_return == desk.engine.valuation("ALBI20").level("ALBI20").total_return


def test_a_constituent_says_what_its_yield_rests_on_and_how_old_that_is():
    desk = Desk(market(unquoted="curve"))
    desk.send(tick(0, "A", 10.1, source="x"), tick(1, "B", 14.0))
    rows = {row.code: row for row in desk.engine.constituents("ALBI20", when(60))}
    assert [rows[code].basis for code in "ABC"] == ["quoted", "held", "estimated"]
    assert (rows["A"].age_seconds, rows["A"].source, rows["A"].quoted_at) == (60, "x", TEN)
    assert (
        rows["C"].age_seconds == 17.5 * 3600 + 60 and rows["C"].uncertainty_bp > rows["A"].uncertainty_bp > 0
    )
    assert [row.change_bp for row in rows.values()] == near(
        [100 * (row.yield_ - 10) for row in rows.values()]
    )
    assert sum(row.weight for row in rows.values()) == near(100) and desk.level.estimated == 0.9
    assert {(row.basis, row.uncertainty_bp) for row in Desk().engine.constituents("ALBI20")} == {
        ("marked", None)
    }


def test_estimates_that_are_turned_on_take_the_days_ticks_and_leave_past_fixings_alone():
    desk = Desk()
    desk.send(tick(0, "A", 10.1), tick(1, "C", 10.1))
    outputs = desk.apply(Reference(market(unquoted="curve")))
    assert all(isinstance(one, Level) for one in outputs)
    assert desk.engine.quotes("ALBI20")["B"].yield_ > 10.05
    live = desk.level
    fixing = next(one for one in desk.apply(Timer(when(CLOSE))) if isinstance(one, Fixing))
    assert (fixing.total_return, fixing.estimated) == (near(live.total_return), live.estimated)
    assert fixing.uncertainty > live.uncertainty
    marks = [Mark(DAY, code, yield_=10.1) for code in NOMINALS]
    official = next(one for one in desk.apply(Marks(marks)) if isinstance(one, Fixing))
    assert (official.status, official.estimated, official.uncertainty) == ("official", 0, None)


def test_a_waiting_surprise_outlasts_new_data_and_a_close_until_a_later_mark_or_estimates_go_off():
    def waiting():
        desk = Desk(market(unquoted="curve"))
        desk.send(*(tick(CLOSE - 9, code, 10.0) for code in "ABCD"))
        desk.send(tick(CLOSE - 8, "B", 9.5))
        return desk

    def pending(desk):
        return desk.engine.composite("ALBI20").book.entries["B"].pending

    desk = waiting()
    desk.apply(Marks([Mark(START, "A", yield_=10.01)]))
    desk.apply(Timer(when(CLOSE)))
    assert pending(desk).yield_ == 9.5
    desk.apply(Marks([Mark(DAY, "B", yield_=10.0)]))
    assert pending(desk) is None
    desk = waiting()
    desk.send(tick(CLOSE - 7, "A", 10.0))
    desk.apply(Reference(market()))
    assert pending(desk) is None and desk.quote("B").yield_ == 10
    alert = waiting().send(tick(CLOSE - 7, "B", 9.49))[0]
    assert "it counts for that bond alone" in alert.message


def test_a_tick_near_its_estimate_is_no_jump():
    desk = Desk(market(unquoted="curve"))
    desk.send(tick(0, "B", 13.0), tick(0, "C", 13.0))
    assert [desk.told(tick(1, code, 13.0)) for code in "AD"] == [[], []]


def test_a_groups_alerts_come_in_the_order_of_its_codes(desk):
    outputs = desk.send(tick(0, "C", 13.0), tick(0, "A", 7.0), tick(0, "B", 10.0))
    assert [one.code for one in outputs if isinstance(one, Alert)] == ["A", "C"]


def test_a_currency_and_a_bond_in_one_group_both_count_and_the_currency_has_no_nominal():
    folder = market("IBOXXZA", {"price": 100.0}, unquoted="curve")
    folder = replace(folder, indices={"IBOXXZA": IndexSettings(START, {"currencies": ["USD"]})})
    desk = Desk(folder)
    desk.apply(Marks([Mark(START, "USDZAR", price=18.0)]))
    outputs = desk.send(tick(0, "USDZAR", price=18.01), tick(0, "A", price=100.01))
    assert (desk.quote("USDZAR").price, desk.quote("A").price) == (18.01, 100.01)
    assert {level.fresh for level in levels(outputs) if level.index in ("IBOXXZA", "IBOXXZA_USD")} == {0.1}
    moves = [levels(desk.send(tick(n, "USDZAR", price=18.02))) for n in (1, 2)]
    assert [(level.index, level.status) for (level,) in moves] == [
        ("IBOXXZA_USD", "streaming"),
        ("IBOXXZA_USD", "unchanged"),
    ]


def test_a_prices_width_counts_as_the_same_width_in_yield_would():
    def doubt(**quote):
        desk = Desk(market("IBOXXZA", {"yield_": 10.0}, unquoted="curve"))
        desk.send(tick(0, "A", **quote))
        return next(row for row in desk.engine.constituents("IBOXXZA") if row.code == "A").uncertainty_bp

    bid = (
        Desk(market("IBOXXZA"))
        .engine.calculator("IBOXXZA")
        .one_way(tick(0, "A", bid_yield=10.0, ask_yield=9.9))
    )
    assert doubt(price=bid.price, ask=bid.ask) == pytest.approx(doubt(bid_yield=10.0, ask_yield=9.9), rel=0.1)
    assert doubt(price=bid.price, ask=bid.ask) > 3 * doubt(price=bid.price)


def test_a_companion_leads_from_its_own_day(desk):
    tomorrow = DAY + timedelta(1)
    desk = Desk(replace(desk.engine.market, companions=(Companion(tomorrow, "D", "A"),)))
    assert desk.told(tick(0, "D", spread=0.0)) == ["impossible"]
    assert desk.told(tick(86_400, "A", 10.0), tick(86_400, "D", spread=0.02)) == []
    assert desk.engine.quotes("ALBI20")["D"].yield_ == pytest.approx(10.02, abs=0.003)


def test_each_timed_event_takes_a_number_and_a_fixing_takes_only_what_came_since_the_last(desk):
    seq = desk.own(desk.send(tick(0, "A", 10.01)))[0].seq
    assert [level.seq for level in desk.own(desk.apply(Timer(when(CLOSE))))] == [seq + 1]
    desk.apply(Timer(when(86_400 + CLOSE)))
    inputs = desk.engine.composite("ALBI20").history.inputs
    assert desk.level.seq == seq + 3 and len(inputs.ticks) == 1
    assert [bool(one) for one in inputs.beliefs.values()] in ([], [False, True, False])
    assert desk.engine.composite("ALBI20").last_tick() == TEN


def test_leaving_the_wall_clock_takes_every_tick_that_waits():
    desk = Desk()
    desk.apply(Mode(True))
    desk.send(tick(CLOSE + 1, "A", 10.01), tick(86_400, "B", 10.01))
    desk.apply(Mode(False))
    assert desk.engine.now == desk.quote("B").ts == when(86_400)


def test_a_quote_that_cannot_be_priced_stops_the_levels_with_one_alert_until_the_next_is_due(monkeypatch):
    def move(valuation, quote, original=Valuation.move):
        if quote.yield_ == 10.01:
            raise InputError("no price")
        original(valuation, quote)

    monkeypatch.setattr(Valuation, "move", move)
    monkeypatch.setattr(Valuation, "repricer", lambda *_: None)  # compiled, a repricer cannot be patched
    engine = Desk().engine
    outputs = engine.apply(Ticks([tick(0, "A", 10.01)]))
    assert reasons(outputs) == ["stalled"] and "no price" in engine.stalled()["ALBI20"]
    assert {(level.status, "no price" in level.problem) for level in levels(outputs)} == {("held", True)}
    assert engine.apply(Ticks([tick(1, "A", 10.02)])) == []
    engine.apply(Timer(when(CLOSE)))
    assert engine.stalled() == {} and engine.problem("ALBI20") is None


def test_a_late_tick_gives_way_to_the_late_mark_of_its_day(desk):
    desk.apply(Timer(when(CLOSE)))
    desk.send(tick(CLOSE - 1, "A", 10.02))
    desk.apply(Marks([Mark(DAY, "A", yield_=10.01)]))
    desk.apply(Timer(when(86_400 + CLOSE)))
    assert desk.quote("A").yield_ == 10.01


def test_a_mark_by_spread_is_the_same_yield_after_a_restart():
    desk = Desk(market(companion="A"))
    desk.apply(Timer(when(CLOSE)))
    desk.apply(Marks([Mark(DAY, "A", yield_=10.125), Mark(DAY, "D", spread=0.125)]))
    desk.send(tick(86_400, "A", 10.25))
    rows = Engine.restore(desk.engine.snapshot()).constituents("ALBI20")
    assert {row.code: row.change_bp for row in rows} == {"A": 12.5, "B": 0, "C": 0, "D": 12.5}


def test_mondays_contributions_start_from_fridays_quotes_whatever_ticked_at_the_weekend():
    desk = Desk()
    desk.send(tick(4 * 86_400, "A", 10.25))
    desk.apply(Timer(when(6 * 86_400)))
    rows = desk.engine.constituents("ALBI20")
    assert sum(row.contribution for row in rows) == near(desk.level.total_return - desk.level.previous_close)
    assert rows[0].change_bp == 25


@pytest.mark.parametrize(("price", "told"), [(99.51, []), (99.49, ["outlier"])])
def test_a_price_within_half_a_percent_is_no_lone_move_however_short_its_bond(price, told):
    folder = market("IBOXXZA", {"price": 100.0})
    desk = Desk(replace(folder, bonds=folder.bonds | {"A": Bond("A", 10.0, D("2025-07-31"))}))
    assert desk.told(tick(0, "A", price=price)) == told


def test_a_yield_with_an_ask_yield_gives_an_index_on_prices_its_ask():
    desk = Desk(market("IBOXXZA"))
    desk.send(tick(0, "A", 10.0, ask_yield=9.9))
    assert desk.quote("A").ask == pytest.approx(100.38, abs=0.05)  # a duration of 3.8


def test_a_two_sided_price_within_half_a_percent_is_no_lone_move_either():
    folder = market("IBOXXZA", {"price": 100.0})
    folder = replace(folder, bonds=folder.bonds | {"A": Bond("A", 10.0, D("2025-07-31"))})
    assert [Desk(folder).told(tick(0, "A", price=99.51, ask=ask)) for ask in (99.51, 99.6, 100.0)] == [[]] * 3


def test_a_tick_that_one_composite_cannot_use_still_counts_in_the_other():
    one = market()
    members = (*one.members, *(Member(START, "IBOXXZA", code, 1.0) for code in NOMINALS))
    desk = Desk(replace(one, indices=one.indices | {"IBOXXZA": IndexSettings(START)}, members=members))
    assert desk.told(tick(0, "A", 10.01, price=1001.0)) == ["impossible"]
    assert desk.quote("A").yield_ == 10.01 and desk.engine.quotes("IBOXXZA")["A"].ts < TEN


@pytest.mark.skipif(not dispatcher.__file__.endswith(".py"), reason="a compiled constant cannot be patched")
def test_a_backlog_past_its_limit_moves_time_on_but_leaves_a_close_open_to_ticks_of_its_instant(monkeypatch):
    def closes(outputs):
        return [one.date for one in outputs if isinstance(one, Fixing) and one.index == "ALBI20"]

    monkeypatch.setattr(dispatcher, "MOST_WAITING", 4)
    desk, next_close = Desk(), 86_400 + CLOSE
    desk.apply(Mode(True))
    backlog = tick(CLOSE + 1, "A", 10.01), *(tick(next_close, code, 10.02) for code in "AB")
    assert desk.send(*backlog, tick(CLOSE + 2, "B", 10.01)) == []
    assert closes(desk.send(tick(next_close, "C", 10.02))) == [DAY]
    assert desk.own(desk.send(tick(next_close, "D", 10.02)))
    assert closes(desk.apply(Timer(when(next_close)))) == [DAY + timedelta(1)]


def test_a_vendor_that_numbers_each_bond_by_itself_has_neither_gaps_nor_restarts():
    desk, sent = Desk(), [("A", 1), ("B", 1), ("A", 2), ("A", 3), ("A", 4), ("B", 2), ("A", 5)]
    assert [desk.told(tick(n, code, 10.01, seq=seq)) for n, (code, seq) in enumerate(sent)] == [[]] * 7
    assert desk.told(tick(7, "A", 10.01, seq=7)) == ["sequence_gap"]
    assert desk.told(tick(8, "NONE", 10.01, seq=9)) == ["sequence_gap", "unknown_code"]


def test_a_source_that_is_outvoted_on_two_bonds_does_not_confirm_its_own_crash():
    desk = Desk(market(unquoted="curve"))
    desk.send(*(tick(-1, code, 10.0, source="right") for code in "AB"))
    for n, code in enumerate("AB"):
        desk.send(tick(2 * n, code, 13.0, source="wrong"))
        desk.send(*(tick(2 * n + 1, one, 10.001 + n / 1000, source="right") for one in "AB"))
    before = desk.level.total_return
    assert "released" not in desk.told(*(tick(4, code, 13.01, source="wrong") for code in "AB"))
    assert set(desk.engine.held()) == {"A", "B"} and desk.level.total_return == near(before)
