"""The live level under `unquoted = "curve"`, as a desk sees it. The truth is a market with every quote."""

import gc
import itertools
import random
import statistics
import tracemalloc
from datetime import date, timedelta

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc.engine import Engine
from streamcalc.events import Ageing, Clock, Marks, Reference, Ruling, Ticks
from streamcalc.market import IndexSettings
from streamcalc.messages import Alert, Fixing, Mark, Tick
from streamcalc.pricing.bond import Bond
from tests.markets import alpha, iboxx, load, make_market
from tests.markets.curve import (
    BONDS,
    CURVE,
    DAY,
    NEXT,
    OFF,
    ON,
    WEEK,
    YIELDS,
    albi,
    everywhere,
    moves,
    send,
    started,
    true_days,
    wandering,
)
from tests.markets.jse import CPI, JSE, START, at, market_of, steady_marks
from tests.runs import fixings, levels, reasons, run


def measures(level):
    return replace(level, seq=None, status=None, fresh=None, estimated=None, uncertainty=None)


# How bonds move together.


def test_bonds_follow_those_of_like_term_and_a_companion_leads():
    engine = started()
    out = send(engine, "15:00", G31=5, G40=12)
    moved = moves(engine)
    assert (moved["G31"], moved["G40"]) == approx((5, 12), abs=0.2)
    assert moved["G28"] < 6 < moved["G35"] < 11 < moved["G48"] < 15
    assert (moved["CORP"], moved["LOOSE"]) == approx((moved["G31"], moved["G35"]))
    assert out[0].estimated == approx(5 / 7) and len(out) == 7


def test_a_group_with_every_constituent_gives_the_methodologys_levels():
    rng, on, off = random.Random(1), started(), started(OFF)
    for minute in range(10, 40):
        common = rng.uniform(-2, 2)
        moved = {code: common + rng.uniform(-0.5, 0.5) for code in YIELDS}
        send(on, f"10:{minute}", **moved), send(off, f"10:{minute}", **moved)
        assert list(map(measures, on.levels())) == list(map(measures, off.levels()))
        assert on.levels()[0].estimated == 0
    assert off.levels()[0].estimated is None and off.levels()[0].uncertainty is None


def test_one_issuers_trouble_is_followed_on_its_second_quote_and_moves_no_other():
    engine = started()
    assert reasons(send(engine, "10:00", CORP=90)) == ["outlier"] and moves(engine) == everywhere(0)
    send(engine, "10:01", CORP=90)
    assert moves(engine) == everywhere(0)
    send(engine, "10:02", CORP=95)
    assert moves(engine) == everywhere(0, CORP=95)


@pytest.mark.parametrize("size", [60, -150, 250])
def test_a_crash_is_followed_at_its_second_tick_and_later_ticks_are_no_jump(size):
    engine = started()
    send(engine, "10:00", G28=0.1, G35=0.1, G48=0.1), send(engine, "10:01:00", G35=size)
    assert moves(engine) == everywhere(0)
    send(engine, "10:01:10", G48=size)
    assert moves(engine) == everywhere(size, 1)
    assert not reasons(send(engine, "10:00", NEXT, CORP=size + 3))


@pytest.mark.parametrize("twist", [(0, 0, 11, 40), (-50, -30, -10, 0), (-20, -8, 5, 30)], ids=str)
@pytest.mark.parametrize("way", [1, -1])
def test_a_twist_that_the_liquid_bonds_keep_to_reaches_their_neighbours(twist, way):
    engine, liquid = started(), list(zip(["G28", "G31", "G35", "G48"], twist, strict=True))[::way]
    for minute in range(10, 24):
        for second, (code, bp) in enumerate(liquid):
            send(engine, f"10:{minute}:{second}0", **{code: bp * (minute > 19) + minute % 3 / 10})
    moved = moves(engine)
    assert [moved[code] for code, _ in liquid] == approx([bp for _, bp in liquid], abs=0.5)
    assert twist[2] + 1 < moved["G40"] < twist[3] - 1 and moved["CORP"] == approx(moved["G31"], abs=0.5)


def test_snapshots_that_step_are_followed_at_once_and_leave_the_band_narrow():
    engine, rng = started(), random.Random(1)
    for minute, bp in enumerate([0] * 10 + [3, 3, 70, 120]):
        for source in "ab":
            send(
                engine,
                f"10:{minute:02}",
                source=source,
                **{one: bp + rng.gauss(0, 0.2) for one in ("G28", "G31", "G35", "G48")},
            )
        assert moves(engine) == everywhere(bp, 1.5) and yield_band(engine.levels()[0]) < 1 + bp / 20


@pytest.mark.parametrize("seed", range(3))
def test_a_gradual_twist_in_snapshots_is_not_taken_for_noise(seed):
    engine, rng, slopes = started(), random.Random(seed), {"G28": -1.7, "G31": -0.8, "G35": 0.3, "G48": 3.7}
    for minute in range(60):
        true = {code: slope * min(max(minute - 20, 0), 10) for code, slope in slopes.items()}
        send(engine, f"10:{minute:02}", **{code: bp + rng.gauss(0, 0.3) for code, bp in true.items()})
    assert {code: moves(engine)[code] for code in true} == approx(true, abs=1)


def test_a_stale_source_does_not_undo_a_crash():
    engine = started()
    send(engine, "10:00", source="slow", G31=0.2)
    send(engine, "10:01:00", G31=100), send(engine, "10:01:10", G48=100)
    send(engine, "10:01:20", source="slow", G31=0.2)
    assert moves(engine) == everywhere(100, 1)


@pytest.mark.parametrize(("government", "moved"), [(30, 0), (70, 70)])
def test_another_issuer_bears_out_the_curve_only_by_a_move_of_its_size(government, moved):
    engine = started()
    send(engine, "10:00", G35=0.1), send(engine, "10:01", LOOSE=80), send(engine, "10:02", G35=government)
    assert moves(engine)["G40"] == approx(moved, abs=3)


def test_a_new_bonds_wrong_first_quote_is_put_right_without_moving_the_curve():
    new = Bond("G44", 9, date(2044, 1, 15))
    members = (*ON.members, replace(ON.members[0], date=date(2025, 5, 8), code="G44"))
    engine = started(replace(ON, bonds=ON.bonds | {"G44": new}, members=members))
    send(engine, "10:00", G40=0.1, G48=0.1)
    for minute, (source, value) in enumerate([("a", 12.2), ("a", 11.2), ("b", 11.2)], 1):
        engine.apply(Ticks([Tick(at(DAY, f"10:0{minute}"), "G44", value, source=source)]))
    assert moves(engine) == everywhere(0) and engine.quotes("ALBI20")["G44"].yield_ == approx(11.2, abs=0.005)


def test_with_estimates_off_the_later_of_a_spread_and_a_yield_stands():
    engine, ts = started(OFF), at(DAY, "10:00")
    engine.apply(Ticks([Tick(ts, "CORP", spread=1.6), Tick(ts, "CORP", 11.2, source="b")]))
    assert moves(engine)["CORP"] == approx(20)


def test_a_second_source_bears_out_a_move_of_the_curve():
    engine = started()
    send(engine, "10:00", source="one", G35=80), send(engine, "10:01", source="two", G35=80)
    assert moves(engine) == everywhere(80, 1)


def test_old_values_that_are_sent_again_do_not_undo_the_market():
    engine = started()
    send(engine, "10:00", **dict.fromkeys(YIELDS, 0.1))
    for minute in range(1, 11):
        send(engine, f"10:{minute:02}", **dict.fromkeys(YIELDS, 0.1) | {"G31": minute, "G40": minute})
    assert moves(engine) == everywhere(10, 1.5)


@pytest.mark.parametrize(("marked", "moved"), [(1, 1), (2, 5)])
def test_yesterdays_value_is_news_again_if_the_mark_bore_it_out(marked, moved):
    engine = started()
    send(engine, "16:00", G31=1, G40=1)
    engine.apply(Marks(steady_marks({code: y + marked / 100 for code, y in YIELDS.items()}, DAY, DAY)))
    send(engine, "16:00", NEXT, G31=5), send(engine, "16:01", NEXT, G40=1)
    assert moves(engine)["G40"] == approx(moved, abs=0.5)


@pytest.mark.parametrize("market", [ON, OFF], ids=["curve", "last"])
def test_a_bond_may_tick_and_be_marked_by_its_spread_to_its_companion(market):
    engine = started(market)
    assert not reasons(engine.apply(Ticks([Tick(at(DAY, "10:00"), "CORP", spread=1.54)])))
    assert moves(engine)["CORP"] == approx(4)
    out = send(engine, "11:00", G31=8)
    assert moves(engine)["CORP"] == approx(12, abs=0.1) and levels(out)[0].total_return == albi(engine)
    assert Engine.restore(engine.snapshot()).levels() == engine.levels()
    others = [mark for mark in steady_marks(YIELDS, DAY, DAY) if mark.code != "CORP"]
    engine.apply(Marks([*others, Mark(DAY, "CORP", spread=1.5)]))
    close = fixings(engine.apply(Clock(at(DAY, "17:00"))))[DAY, "close", "ALBI20"]
    assert close.status == "official" and moves(engine) == everywhere(0, 1e-9)
    assert reasons(engine.apply(Ticks([Tick(at(NEXT), "LOOSE", spread=1.0)]))) == ["impossible"]


def test_real_yields_have_a_curve_of_their_own():
    linkers = [Bond(f"I{year}", 2, date(2000 + year, 1, 15), "inflation", base_cpi=80) for year in (36, 40)]
    real = market_of(linkers, {START: {"I36": 1.0, "I40": 1.0}}, [], "CILI15")
    both = market_of([*BONDS, *linkers], {}, steady_marks(YIELDS | {"I36": 4.0, "I40": 4.5}), cpi=CPI)
    indices, members = ON.indices | real.indices, ON.members + real.members
    engine = started(replace(both, indices=indices, members=members, settings=CURVE))
    engine.apply(Ticks([Tick(at(DAY, "10:00"), "I36", 4.05), Tick(at(DAY, "10:00"), "G35", 10.45)]))
    assert [row.yield_ for row in engine.constituents("CILI15")] == approx([4.05, 4.55], abs=0.004)
    assert moves(engine) == everywhere(-5, 1)


@pytest.mark.parametrize(("family", "index"), [(iboxx, "IBOXXZA"), (alpha, "ALPHAX")])
def test_an_index_on_prices_moves_its_unquoted_bonds_by_the_quoted_ones_yield(family, index):
    bonds = [family.bond("A", 10.0, "2037-06-15"), family.bond("B", 12.0, "2040-06-15")]
    marks = [Mark(date(2025, 1, 31), code, price=99.0) for code in "AB"]
    market = replace(getattr(family, family.__name__.rpartition(".")[2])(bonds, marks), settings=CURVE)
    engine, day = Engine(market), date(2025, 2, 3)
    engine.apply(Clock(at(date(2025, 1, 31), "20:00")))
    before = {row.code: row.yield_ for row in engine.constituents(index)}
    out = engine.apply(Ticks([Tick(at(day), "A", price=98.3)]))
    moved = {row.code: row.yield_ - before[row.code] for row in engine.constituents(index)}
    assert moved["A"] > 0.09 and moved["B"] == approx(moved["A"], abs=0.003)
    level = [level for level in levels(out) if level.index == index][-1]
    assert level.estimated == 0.5 and level.uncertainty > 0
    close = fixings(engine.apply(Clock(at(day, "20:00"))))[day, "close", index]
    assert close.total_return == approx(level.total_return) and close.uncertainty > level.uncertainty


# Feeds as vendors send them.


@pytest.mark.parametrize("bp", [-120, 45, 74, 76, 190])
def test_a_lone_surprise_moves_nothing_and_is_not_held(bp):
    engine = started()
    before = albi(engine)
    assert reasons(send(engine, "09:30", G35=bp)) == ["outlier"]
    assert albi(engine) == before and engine.levels()[0].status != "held" and not engine.held()


@pytest.mark.parametrize("clock", ["10:04:59", "10:05:01", "11:00"])
def test_a_bond_near_maturity_moves_no_other(clock):
    short = Bond("G25", 9, date(2025, 11, 15))
    lists = {START: dict.fromkeys([*YIELDS, "G25"], 100.0)}
    engine = started(market_of([*BONDS, short], lists, steady_marks(YIELDS | {"G25": 8.0}), settings=CURVE))
    send(engine, "10:00", **dict.fromkeys(YIELDS, 0))
    before = albi(engine)
    engine.apply(Ticks([Tick(at(DAY, clock), "G25", 8.4)]))
    assert albi(engine) == approx(before, abs=1e-9)


@pytest.mark.parametrize("market", [ON, OFF], ids=["curve", "last"])
@pytest.mark.parametrize("side", ["bid_yield", "ask_yield"])
@pytest.mark.parametrize("placeholder", [0.0, -1.0])
def test_a_placeholder_is_no_side(market, side, placeholder):
    engine = started(market)
    sides = dict.fromkeys(["bid_yield", "ask_yield"], placeholder)
    ticks = [Tick(at(DAY, "10:00"), code, **sides | {side: value + 0.03}) for code, value in YIELDS.items()]
    assert not reasons(engine.apply(Ticks(ticks))) and moves(engine) == everywhere(3, 1e-9)


def two_sided(engine, clock, bid, ask):
    """In four bonds, and in percent from the first close. A side of None is sent as a zero."""
    ticks = [
        Tick(
            at(DAY, clock),
            code,
            bid_yield=0.0 if bid is None else YIELDS[code] + bid,
            ask_yield=0.0 if ask is None else YIELDS[code] + ask,
        )
        for code in ("G28", "G31", "G35", "G48")
    ]
    return engine.apply(Ticks(ticks))


@pytest.mark.parametrize(("bid", "ask", "bp"), [(0.3, None, 30), (None, -0.3, -30), (0.029, None, 2.9)])
def test_a_placeholder_withdraws_its_side_and_the_other_is_used(bid, ask, bp):
    engine = started()
    two_sided(engine, "10:00", 0.01, -0.01), two_sided(engine, "12:30", 0.0101, -0.0101)
    two_sided(engine, "12:50", bid, ask)
    assert moves(engine) == everywhere(bp, 0.9)


def test_stubs_whose_mids_pass_the_jump_limit_are_no_crash():
    engine = started()
    two_sided(engine, "10:00", 0.01, -0.01)
    assert not reasons(two_sided(engine, "10:01", 4.3, -0.01)) and moves(engine) == everywhere(0)
    assert "held" in reasons(
        engine.apply(Ticks([Tick(at(DAY, "10:02"), "G40", bid_yield=14.6, ask_yield=13.1)]))
    )


def test_two_sources_in_tenths_do_not_confirm_each_other_on_a_day_that_has_moved():
    engine, ts = started(), at(DAY, "10:00")
    codes = "G28", "G31", "G35", "G48"
    ticks = [Tick(ts, code, (YIELDS[code] + 0.7) / 10, source=one) for one in "ab" for code in codes]
    engine.apply(Ticks(ticks))
    assert moves(engine) == everywhere(0, 1e-9)


def disagreeing(engine, minutes, **sources):
    """Each source quotes four bonds every minute, so many basis points up. Gives each stamp's level."""
    rng, heard = random.Random(f"{minutes}"), []
    for minute, (n, code) in itertools.product(minutes, enumerate(["G28", "G31", "G35", "G48"])):
        for late, (source, bp) in enumerate(sources.items()):
            clock = f"10:{minute:02}:{n * (10 + late):02}"
            heard += levels(send(engine, clock, source=source, **{code: bp + rng.gauss(0, 0.3)}))[:1]
    return heard


@pytest.mark.parametrize("sources", [{"a": 30, "b": 0}, {"a": 30, "b": 30, "c": 0}], ids=len)
def test_while_sources_disagree_the_level_stays_between_them_and_the_band_reaches_both(sources):
    truth, engine = started(OFF), started()
    high = albi(truth)
    send(truth, "10:00", **dict.fromkeys(YIELDS, 30))
    low = albi(truth)
    disagreeing(engine, range(20), **dict.fromkeys(sources, 0))
    heard = disagreeing(engine, range(20, 35), **sources)
    assert all(low - 0.1 < one.total_return < high + 0.1 for one in heard)
    reached = [max(high - one.total_return, one.total_return - low) < one.uncertainty for one in heard]
    assert statistics.mean(reached) > 0.8
    engine = Engine.restore(engine.snapshot())
    assert engine.levels()[0].uncertainty == heard[-1].uncertainty
    last = disagreeing(engine, range(35, 42), **dict.fromkeys(sources, 30))[-1]
    assert last.total_return == approx(low, abs=0.05) and last.uncertainty < 0.1


def test_one_source_past_the_jump_limit_does_not_outvote_another_that_is_calm():
    engine = started()
    disagreeing(engine, range(5), a=0, b=0)
    heard = disagreeing(engine, range(5, 15), a=0, b=300)
    assert moves(engine) == everywhere(0, 1) and heard[-1].status == "held"
    truth = started(OFF)
    send(truth, "10:00", **dict.fromkeys(YIELDS, 300))
    assert heard[-1].uncertainty > albi(engine) - albi(truth) > 10


def test_a_frozen_source_does_not_hide_a_crash_past_the_jump_limit():
    engine, rng = started(), random.Random(3)
    for minute, (n, code) in itertools.product(range(8), enumerate(["G28", "G31", "G35", "G48"])):
        send(engine, f"10:0{minute}:{n}0", source="a", **{code: 300 * (minute > 3) + rng.gauss(0, 0.3)})
        send(engine, f"10:0{minute}:{n}3", source="b", **{code: 0})
    assert moves(engine) == everywhere(300, 3)


def in_turn(engine, minutes, frozen="", **sources):
    """Each source sends its four bonds as one array, once a minute. Gives the level after each."""
    rng, heard = random.Random(f"{minutes}"), []
    for minute, (n, (source, bp)) in itertools.product(minutes, enumerate(sources.items())):
        moved = {code: bp + rng.gauss(0, 0.3) * (source != frozen) for code in ("G28", "G31", "G35", "G48")}
        out = send(engine, f"10:{minute:02}:{n * 15:02}", source=source, **moved)
        heard.append((moves(engine)["G35"], engine.levels()[0], out))
    return heard


def yield_band(level):
    return level.uncertainty / level.total_return / level.modified_duration * 1e4


@pytest.mark.parametrize("bp", [12, 100, 250])
@pytest.mark.parametrize(("shares", "winner"), [((0, 1), 1), ((1, 0), 1), ((0, 0, 1), 0), ((1, 0, 1), 1)])
def test_sources_that_take_turns_leave_the_curve_with_the_most_or_else_where_it_is(bp, shares, winner):
    engine, sources = started(), dict(zip("abc", [share * bp for share in shares], strict=False))
    in_turn(engine, range(10), **dict.fromkeys(sources, 0))
    heard = in_turn(engine, range(10, 20), **sources)
    for move, level, _ in heard[2 * len(shares) :]:
        assert move == approx(winner * bp, abs=1.5) and 0.9 * bp < yield_band(level) < 1.3 * bp
    said = [one.message for *_, out in heard for one in out if isinstance(one, Alert)]
    assert sum("sources disagree" in message for message in said) == 1
    move, level, _ = in_turn(engine, range(20, 28), **dict.fromkeys(sources, bp))[-1]
    assert move == approx(bp, abs=1.5) and yield_band(level) < bp / 5


def test_the_band_covers_a_small_steady_difference_between_sources():
    engine = started()
    assert all(yield_band(level) < 1 for _, level, _ in in_turn(engine, range(10), a=0, b=0)[4:])
    heard = in_turn(engine, range(10, 30), a=0, b=3)[4:]
    assert statistics.mean(abs(move - 1.5) < yield_band(level) for move, level, _ in heard) > 0.8
    assert all(yield_band(level) < 3 and not reasons(out) for _, level, out in heard)
    assert statistics.pstdev(move for move, *_ in heard) < 0.7  # it does not swing from one to the other


@pytest.mark.parametrize("offsets", [(1, 0, -1), (0, 0, 0, 3), (0, 0, 0, 20)])
def test_several_sources_offsets_do_not_widen_the_band(offsets):
    heard = in_turn(started(), range(30), **dict(zip("abcd", offsets, strict=False)))
    assert statistics.median(yield_band(level) for _, level, _ in heard) < 1.2


@pytest.mark.parametrize("bp", [15, 70])
def test_a_second_source_bears_out_a_jump_in_full_on_a_calm_busy_feed(bp):
    engine = started()
    disagreeing(engine, range(20), a=0, b=0)
    send(engine, "10:20:00", source="a", G35=bp), send(engine, "10:20:01", source="b", G35=bp)
    assert moves(engine) == everywhere(bp, 1) and yield_band(engine.levels()[0]) < bp / 5


def test_a_thin_source_does_not_keep_the_curve_from_a_busy_one():
    engine, wrong = started(), 0
    in_turn(engine, range(5), thin=0, busy=0)
    for minute in range(5, 45):
        heard = in_turn(engine, [minute], **({"thin": 30} if minute % 4 == 1 else {}), busy=0)
        wrong += abs(heard[-1][0]) > 2
    assert wrong <= 2


def test_two_misprints_past_the_jump_limit_are_taken_back_when_their_bonds_return():
    engine = started()
    disagreeing(engine, range(10), a=0)
    send(engine, "10:10:00", source="a", G35=300), send(engine, "10:10:01", source="a", G48=300)
    assert moves(engine)["G40"] == approx(300, abs=10)
    send(engine, "10:11:00", source="a", G35=0.1), send(engine, "10:11:01", source="a", G48=0.1)
    assert moves(engine) == everywhere(0, 1) and yield_band(engine.levels()[0]) < 1


@pytest.mark.parametrize("seed", range(3))
def test_the_band_holds_the_middle_of_three_sources_that_are_3_bp_apart(seed):
    engine, rng, heard = started(), random.Random(seed), []
    for second in range(0, 3600, 4):
        source, bp = rng.choice([("a", 3), ("a", 3), ("b", -3), ("b", -3), ("c", 0)])
        moved = {rng.choice(["G28", "G31", "G35", "G48"]): bp + rng.gauss(0, 0.3)}
        send(engine, f"10:{second // 60:02}:{second % 60:02}", source=source, **moved)
        heard.append((abs(moves(engine)["G35"]), yield_band(engine.levels()[0])))
    assert statistics.mean(error < band < 5 for error, band in heard[300:]) > 0.9


def test_the_noise_is_learnt_when_each_trade_names_a_source_of_its_own():
    def band(name):
        engine, rng = started(), random.Random(3)
        for n in range(200):
            moved = {rng.choice(["G28", "G31", "G35", "G48"]): rng.gauss(0, 1.5)}
            send(engine, f"{10 + n // 60}:{n % 60:02}", source=name(n), **moved)
        return yield_band(engine.levels()[0])

    assert band(str) == approx(band(lambda n: "one"), rel=0.1)


@pytest.mark.parametrize("bp", [30, 250])
def test_a_frozen_source_that_takes_turns_never_undoes_a_crash(bp):
    engine = started()
    in_turn(engine, range(5), "b", a=0, b=0)
    heard = in_turn(engine, range(5, 15), "b", a=bp, b=0)
    assert all(move == approx(bp, abs=1.5) and level.status != "held" for move, level, _ in heard)


def test_sources_that_are_only_slow_do_not_outvote_a_moving_market():
    engine = started()
    in_turn(engine, range(5), slow=0, slower=0)
    for step in range(1, 40):
        if step % 4 == 0:
            in_turn(engine, [5 + step], slow=4 * step, slower=4 * step)
        send(engine, f"10:{5 + step:02}:30", source="quick", **dict.fromkeys(["G28", "G35", "G48"], 4 * step))
        assert moves(engine)["G35"] == approx(4 * step, abs=2)


def test_a_dispute_outlasts_a_late_mark_and_ends_with_the_days_own():
    engine = started()
    in_turn(engine, range(5), a=0, b=0), in_turn(engine, range(5, 10), a=0, b=40)
    engine.apply(Marks([Mark(date(2025, 4, 22), "G40", yield_=11.01)]))
    assert yield_band(engine.levels()[0]) > 36
    engine.apply(Clock(at(DAY, "17:00")))
    assert yield_band(engine.levels()[0]) > 36
    engine.apply(Marks([Mark(DAY, code, yield_=value) for code, value in YIELDS.items()]))
    assert engine.levels()[0].uncertainty == 0


@pytest.mark.parametrize("width", [0.8, 6.0])
def test_another_sources_wide_quote_does_not_veto_a_crash_that_it_allows(width):
    engine, rng = started(), random.Random(1)
    for minute, (n, code) in itertools.product(range(6), enumerate(["G28", "G31", "G35", "G48"])):
        send(engine, f"10:0{minute}:{n}0", source="a", **{code: 30 * (minute > 4) + rng.gauss(0, 0.2)})
        mid = YIELDS[code] + rng.gauss(0, 0.002)
        sides = {"bid_yield": mid + width / 2, "ask_yield": mid - width / 2}
        engine.apply(Ticks([Tick(at(DAY, f"10:0{minute}:{n}1"), code, source="b", **sides)]))
    assert moves(engine) == everywhere(30, 2)


@pytest.mark.parametrize(("bid", "ask", "bp"), [(0.85, 0.35, 60), (-0.35, -0.85, -60), (5.5, 2.5, 262.5)])
def test_wide_quotes_that_rule_the_estimate_out_move_it_between_their_sides(bid, ask, bp):
    engine = started()
    two_sided(engine, "10:00", 0.01, -0.01), two_sided(engine, "10:01", bid, ask)
    assert moves(engine) == everywhere(bp, 2)


@pytest.mark.parametrize("bid", [None, 0.0, 0.01], ids=["alone", "both sides", "beside the bid"])
def test_a_side_stays_withdrawn_when_the_other_moves_later(bid):
    engine, codes = started(), ("G28", "G31", "G35", "G48")
    two_sided(engine, "10:00", 0.01, -0.01)
    ticks = [Tick(at(DAY, "10:01"), one, bid_yield=bid and YIELDS[one] + bid, ask_yield=0.0) for one in codes]
    assert not reasons(engine.apply(Ticks(ticks))) and moves(engine) == everywhere(0 if bid == 0 else 1)
    engine = Engine.restore(engine.snapshot())
    engine.apply(Ticks([Tick(at(DAY, "10:02"), one, bid_yield=YIELDS[one] + 0.6) for one in codes]))
    assert moves(engine) == everywhere(60, 1)


def test_a_group_that_is_judged_again_and_now_moves_nothing_prints_the_old_level():
    ts, whole, split = at(DAY, "10:01"), started(), started()
    group = [
        Tick(ts, "G40", 13.5, source="b"),
        Tick(ts, "G28", 11.0, source="a"),
        Tick(ts, "G35", 10.501, source="a"),
    ]
    for engine in whole, split:
        in_turn(engine, [0], a=0)
    last = [levels(split.apply(Ticks([tick])))[0] for tick in group]
    assert last[1].total_return < 90
    assert last[2].total_return == levels(whole.apply(Ticks(group)))[0].total_return > 99


def test_hours_of_stubs_around_the_market_move_nothing_and_dispute_nothing():
    engine, unquoted = started(), started()
    for one in engine, unquoted:
        disagreeing(one, range(5), a=0)
    for minute in range(5, 60):
        two_sided(engine, f"10:{minute:02}", 3 + minute / 1000, -0.01)
    assert moves(engine) == approx(moves(unquoted))
    unquoted.apply(Clock(at(DAY, "10:59")))
    assert engine.levels()[0].uncertainty == approx(unquoted.levels()[0].uncertainty, rel=0.05)


def test_sides_that_are_sent_apart_are_paired():
    engine = started()
    engine.apply(Ticks([Tick(at(DAY, "10:00"), "G40", bid_yield=11.04, ask_yield=10.96)]))
    for minute, side in enumerate([{"bid_yield": 11.04}, {"ask_yield": 10.96}] * 2, 1):
        engine.apply(Ticks([Tick(at(DAY, f"10:0{minute}"), "G40", **side)]))
        assert moves(engine) == everywhere(0, 1e-6)


@pytest.mark.parametrize("order", [lambda code, side: (code, side), lambda code, side: (side, code)])
def test_sides_that_never_came_together_end_at_their_mids(order):
    engine, half = started(), {"bid_yield": 0.05, "ask_yield": -0.05}
    sides = sorted(itertools.product(["G28", "G31", "G35", "G48"], half), key=lambda pair: order(*pair))
    for second, (code, side) in enumerate(sides):
        engine.apply(Ticks([Tick(at(DAY, f"10:00:0{second}"), code, **{side: YIELDS[code] + half[side]})]))
    assert moves(engine) == everywhere(0, 1)


@pytest.mark.parametrize(("bid", "ask", "alerts"), [(12.8, 9.8, []), (10.5, 11.02, ["impossible"])])
def test_a_stub_is_weak_and_a_crossed_quote_is_none(bid, ask, alerts):
    engine = started()
    engine.apply(Ticks([Tick(at(DAY, "10:00"), "G40", bid_yield=11.01, ask_yield=10.99)]))
    out = engine.apply(Ticks([Tick(at(DAY, "10:05"), "G40", bid_yield=bid, ask_yield=ask)]))
    assert reasons(out) == alerts and moves(engine) == everywhere(0, 0.05)


def test_a_spread_is_over_the_companions_estimate_and_not_its_stale_quote():
    engine = started()
    send(engine, "10:00", G31=0), send(engine, "10:04", G28=25, G35=25)
    before = albi(engine)
    engine.apply(Ticks([Tick(at(DAY, "10:20"), "CORP", spread=1.5)]))
    assert moves(engine) == everywhere(25, 1) and albi(engine) == approx(before)


@pytest.mark.parametrize("market", [ON, OFF], ids=["curve", "last"])
@pytest.mark.parametrize("unit", [lambda y: (y + 0.7) / 10, lambda y: (y + 3) * 100, lambda y: 140 - 5 * y])
def test_a_whole_feed_in_the_wrong_unit_never_confirms_itself(market, unit):
    engine = started(market)
    for minute in range(3):
        ts, source = at(DAY, f"10:0{minute}"), "aab"[minute]
        ticks = [Tick(ts, code, unit(y + minute / 100), source=source) for code, y in YIELDS.items()]
        out = engine.apply(Ticks(ticks))
        assert (minute or reasons(out)) and moves(engine) == everywhere(0, 1e-9)


def test_a_snapshot_is_whole_if_its_one_old_value_is_within_that_bonds_doubt():
    engine, official = started(), started(OFF)
    send(engine, "10:00", G31=60, G48=60)
    snapshot = dict.fromkeys(YIELDS, 60.5) | {"G28": 72, "G35": 59, "G48": 60}
    send(engine, "11:00", **snapshot), send(official, "11:00", **snapshot)
    assert albi(engine) == albi(official)


@pytest.mark.parametrize("own", [{}, {"G28": 230, "G48": 275, "LOOSE": 280}, {"G31": 310}], ids=len)
def test_a_crash_past_the_limit_with_other_issuers_in_its_snapshot_gives_the_methodologys_level(own):
    engine, official = started(), started(OFF)
    snapshot = dict.fromkeys(YIELDS, 250) | own
    out = send(engine, "11:00", **snapshot) + send(official, "11:00", **snapshot)
    assert albi(engine) == albi(official) and not reasons(out)


def test_a_rejected_tick_leaves_the_band_and_bears_nothing_out():
    engine = started()
    send(engine, "10:00", G31=0.1, G40=0.1), send(engine, "10:01", G35=300)
    wide = engine.levels()[0].uncertainty
    engine.apply(Ruling("G35", False))
    assert engine.levels()[0].uncertainty < wide / 20
    send(engine, "10:02", G48=300)
    assert moves(engine) == everywhere(0) and set(engine.held()) == {"G48"}


def test_an_array_prints_one_level_and_single_ticks_of_its_stamp_end_on_it():
    whole, single, official = started(), started(), started(OFF)
    snapshot = {code: 70 + 3 * n for n, code in enumerate(YIELDS)}
    for engine in whole, single:
        send(engine, "10:00", G31=68, G40=68)
    (level,) = [one for one in levels(send(whole, "11:00", **snapshot)) if one.index == "ALBI20"]
    for code, bp in snapshot.items():
        send(single, "11:00", **{code: bp})
    send(official, "11:00", **snapshot)
    assert level.total_return == albi(single) == albi(official)


@pytest.mark.parametrize("market", [ON, OFF], ids=["curve", "last"])
def test_of_many_sources_under_one_stamp_only_eight_are_kept(market):
    ticks = [Tick(at(DAY, "10:00"), "G35", 10.5 + n / 1e4, source=f"trade {n:02}") for n in range(30)]
    forwards, backwards = started(market), started(market)
    forwards.apply(Ticks(ticks)), backwards.apply(Ticks(ticks[::-1]))
    assert forwards.composite("ALBI20").book.entries["G35"].offers == ticks[-8:]
    assert (moves(forwards) == moves(backwards)) == (market is ON)  # under "last" the later arrival wins


# Properties.


@pytest.mark.parametrize("market", [ON, OFF], ids=["curve", "last"])
@pytest.mark.parametrize("seed", range(8))
def test_every_order_and_split_of_a_groups_bonds_gives_the_same_state(market, seed):
    rng, opening = random.Random(seed), started(market)
    send(opening, "09:30", G31=1, G40=rng.choice([1, 90, 260]))
    sizes = rng.choice([[0, 1, 2], [1, 2, 60], [30, 100, 220, 300], [-250, 2, 250]])
    group = [(code, rng.choice(sizes) + rng.random()) for code in rng.sample(list(YIELDS), 4)]
    before, states = opening.snapshot(), set()
    for order in itertools.permutations(group):
        engine, cut = Engine.restore(before), rng.randrange(4)
        send(engine, "10:00", **dict(order[:cut])), send(engine, "10:00", **dict(order[cut:]))
        level = engine.levels()[0]
        engine.apply(Clock(at(DAY, "11:00")))
        states.add((level.total_return, level.uncertainty, level.status, engine.snapshot()))
    assert len(states) == 1


@pytest.mark.parametrize(
    "ticking", ["G28 G31 G35 G48", "G28 G31 G35 G40", "G28 G31 CORP LOOSE", "G28 G31 G35 CORP"]
)
def test_on_a_calm_feed_no_lone_tick_moves_the_albi_by_10_bp(ticking):
    rng, engine, common = random.Random(ticking), started(), 0.0
    for minute in range(40):
        common += rng.gauss(0, 0.3)
        for second, code in enumerate(ticking.split()):
            send(engine, f"10:{minute:02}:{second * 15:02}", **{code: common + rng.gauss(0, 0.25)})
    calm, before = engine.snapshot(), albi(engine)
    for code, size, sign in itertools.product(YIELDS, [1.35**n for n in range(23)], (1, -1)):
        engine = Engine.restore(calm)
        send(engine, "10:40", **{code: common + sign * size})
        assert abs(albi(engine) / before - 1) < 10e-4, (code, sign * size)


@pytest.mark.parametrize("seed", range(3))
def test_batching_restarts_levels_being_off_and_other_composites_change_no_bit(seed):
    feed, end = [tick for ticks, _ in wandering(seed, WEEK[:2]) for tick in ticks], at(WEEK[2], "08:00")
    whole = run(ON, end, feed, announce=True)[1]
    engine, out = Engine(ON, announce=True), []
    for _, group in itertools.groupby(feed, lambda tick: tick.ts):
        out += engine.apply(Ticks(list(group)))
        engine = Engine.restore(engine.snapshot())
    assert out + engine.apply(Clock(end)) == whole
    engine, out = Engine(ON, announce=True), []
    for tick in feed:
        out += engine.apply(Ticks([tick]))
        engine = Engine.restore(engine.snapshot())
    assert fixings(out + engine.apply(Clock(end))) == fixings(whole)
    assert fixings(run(ON, end, feed, levels=False)[1]) == fixings(whole)
    members = tuple(replace(member, index="ALBI95") for member in ON.members)
    both = replace(ON, indices=ON.indices | {"ALBI95": IndexSettings(START)}, members=ON.members + members)
    together = run(both, end, feed, announce=True)[1]
    assert [one for one in levels(together) if one.index.startswith("ALBI20")] == levels(whole)


# Fixings and marks.


def test_a_provisional_fixing_uses_the_estimates_and_their_band_until_the_marks():
    engine = started()
    send(engine, "16:00", G31=8, G40=8)
    live = engine.levels()[0]
    close = fixings(engine.apply(Clock(at(NEXT, "09:00"))))[DAY, "close", "ALBI20"]
    assert (close.status, close.total_return) == ("provisional", approx(live.total_return))
    assert close.estimated > 0.7 and live.uncertainty < close.uncertainty < engine.levels()[0].uncertainty
    official = fixings(engine.apply(Marks(steady_marks(YIELDS, DAY, DAY))))[DAY, "close", "ALBI20"]
    assert (official.status, official.estimated, official.uncertainty) == ("official", 0, None)
    assert moves(engine) == everywhere(0, 1e-9)


@pytest.mark.parametrize(("clock", "bp"), [("15:00", 50), ("11:00", 10)])
def test_noon_marks_on_a_day_with_no_noon_fixing_count_at_the_close_unless_the_curve_ticks_later(clock, bp):
    engine = started()
    engine.apply(Marks([Mark(DAY, code, "noon", value + 0.1) for code, value in YIELDS.items()]))
    send(engine, clock, G28=50, G35=50, G48=50)
    other = Engine.restore(engine.snapshot())
    send(other, "15:10", LOOSE=-90)  # another issuer's tick says nothing of the curve
    engine.apply(Clock(at(DAY, "17:00"))), other.apply(Clock(at(DAY, "17:00")))
    assert moves(engine) == everywhere(bp, 1)
    assert moves(other) == everywhere(bp, yield_band(other.levels()[0]))


def test_some_marks_move_the_bonds_that_have_none():
    engine = started()
    engine.apply(Marks([Mark(DAY, "G31", yield_=9.6), Mark(DAY, "G40", yield_=11.1)]))
    engine.apply(Clock(at(DAY, "17:00")))
    moved = moves(engine)
    assert moved == everywhere(10, 1.5) and (moved["G31"], moved["G40"]) == approx((10, 10))


@pytest.mark.parametrize("tilt", [0, 0.1])
@pytest.mark.parametrize("bp", [5, 40, -90, 250])
def test_late_marks_do_not_add_a_move_that_the_mornings_ticks_have_already_found(bp, tilt):
    engine = started()
    true = {code: bp * (1 + tilt * n) for n, code in enumerate(YIELDS)} | {"CORP": bp * (1 + tilt)}
    send(engine, "16:00", G28=0.1, G35=0.1, G48=0.1)
    send(engine, "09:10", NEXT, **{code: true[code] for code in ("G28", "G35", "G48")})
    engine.apply(Marks([Mark(DAY, code, yield_=YIELDS[code] + true[code] / 100) for code in YIELDS]))
    slack = 1 + abs(bp) * tilt / 4
    assert {code: moves(engine)[code] for code in ("G31", "G40")} == approx(
        {code: true[code] for code in ("G31", "G40")}, abs=slack
    )


def test_late_marks_correct_the_bonds_that_have_not_ticked_and_undo_no_verdict():
    engine = started()
    send(engine, "16:00", G31=0, G40=0), send(engine, "10:00", NEXT, G31=4, G40=4, G48=-100)
    marks = steady_marks(YIELDS | {"LOOSE": 12.2}, DAY, DAY)
    assert not reasons(engine.apply(Marks(marks)))
    assert moves(engine) == everywhere(4, 0.7, LOOSE=24)


@pytest.mark.parametrize("seed", range(6))
def test_a_fixing_with_all_its_marks_ends_where_timely_ones_would(seed):
    timely, late, outputs = started(), started(), ([], [])
    feed = [
        (ticks, steady_marks({code: y + n / 10 for code, y in YIELDS.items()}, WEEK[n], WEEK[n]))
        for n, (ticks, _) in enumerate(wandering(seed, WEEK))
    ]
    for ticks, marks in feed:
        outputs[0].extend(timely.apply(Marks(marks)) + timely.apply(Ticks(ticks)))
        outputs[1].extend(late.apply(Ticks(ticks)))
    for _, marks in random.Random(seed).sample(feed, len(feed)):
        outputs[1].extend(late.apply(Marks(marks)))
    assert fixings(outputs[0]) == fixings(outputs[1]) and len(fixings(outputs[0])) > 40


@pytest.mark.parametrize("seed", range(3))
def test_a_late_mark_revises_no_fixing_before_it(seed):
    engine = started()
    for ticks, marks in wandering(seed, WEEK):
        engine.apply(Ticks(ticks)), engine.apply(Marks([mark for mark in marks if mark.code != "G35"]))
    engine = Engine.restore(engine.snapshot())
    out = engine.apply(Marks([Mark(WEEK[2], "G35", yield_=10.6, confirmed=True)]))
    assert min(one.date for one in out if isinstance(one, Fixing)) == WEEK[2]


# What is shown.


def test_constituents_say_what_each_yield_rests_on_and_how_old_and_sure_it_is():
    engine = started()
    rows = engine.constituents("ALBI20")
    assert {(row.basis, row.age_seconds) for row in rows} == {("marked", 15.5 * 3600)}
    send(engine, "10:00", G31=5), send(engine, "10:01", G40=5, G48=400)
    rows = {row.code: row for row in engine.constituents("ALBI20", at(DAY, "10:30"))}
    shown = [(rows[code].basis, rows[code].age_seconds) for code in ("G31", "G35", "G48")]
    assert shown == [("quoted", 1800), ("estimated", 18 * 3600), ("held", 18 * 3600)]
    assert rows["G31"].uncertainty_bp < rows["CORP"].uncertainty_bp


def test_a_silent_feeds_band_widens_each_minute_and_the_clock_changes_no_belief():
    silent, unasked = started(), started()
    for engine in silent, unasked:
        send(engine, "10:00", G31=2, G40=2)
    shown = [levels(silent.apply(Ageing(at(DAY, f"10:{minute:02}"))))[0] for minute in range(1, 31)]
    assert all(a.uncertainty < b.uncertainty for a, b in itertools.pairwise(shown))
    assert len({level.total_return for level in shown}) == 1
    after = [levels(send(engine, "10:40", G35=3))[0] for engine in (silent, unasked)]
    assert (
        replace(after[0], seq=0) == replace(after[1], seq=0) and after[0].uncertainty < shown[-1].uncertainty
    )
    silent.apply(Clock(at(DAY, "20:00")))
    assert not silent.has_aged(at(DAY, "21:00"))


def test_a_frozen_feeds_band_widens_as_a_silent_ones_would_from_ten_minutes_on():
    frozen, silent = started(), started()
    for minute in range(120):
        for engine in (frozen, silent) if minute <= 10 else (frozen,):
            send(engine, f"{10 + minute // 60}:{minute % 60:02}", G28=1, G31=1, G35=1, G48=1)
    silent.apply(Clock(at(DAY, "11:59")))
    assert frozen.levels()[0].uncertainty == approx(silent.levels()[0].uncertainty, rel=0.05)
    assert yield_band(frozen.levels()[0]) > 4


def test_after_the_close_the_level_keeps_the_band_of_its_provisional_fixing():
    engine = started()
    send(engine, "10:00", G31=2, G40=2)
    close = fixings(engine.apply(Clock(at(DAY, "22:00"))))[DAY, "close", "ALBI20"]
    assert engine.levels()[0].uncertainty == approx(close.uncertainty, rel=0.01)


def test_a_bond_whose_quote_waits_or_stands_alone_is_inside_the_band():
    engine, true = started(), started(OFF)
    for each in engine, true:
        send(each, "10:00", G31=0.1, G40=0.1), send(each, "10:01", LOOSE=60)
    assert abs(albi(engine) - albi(true)) == approx(engine.levels()[0].uncertainty, rel=0.1)
    engine, true = started(), started(OFF)
    (
        send(engine, "10:00", G35=60),
        send(engine, "10:01", G35=61),
        send(true, "10:01", **dict.fromkeys(YIELDS, 61)),
    )
    assert 1 < abs(albi(engine) - albi(true)) < engine.levels()[0].uncertainty


def test_a_shut_market_that_has_its_marks_has_no_doubt():
    engine = started()
    engine.apply(Marks(steady_marks(YIELDS, DAY, WEEK[2]))), engine.apply(Clock(at(date(2025, 4, 27))))
    assert (engine.levels()[0].status, engine.levels()[0].uncertainty) == ("closed", 0)


def test_with_estimates_off_a_thin_feed_gets_advice_once_and_a_full_one_none():
    thin, full = started(OFF), started(OFF)
    assert not reasons(send(thin, "10:00", G31=1)) and 'unquoted = "curve"' in thin.notes()[0]
    assert reasons(send(thin, "10:30", G31=2) + send(thin, "11:30", G31=3)) == ["unquoted"]
    out = send(full, "10:00", **dict.fromkeys(YIELDS, 1)) + full.apply(Clock(at(DAY, "17:00")))
    assert not reasons(out) and not full.notes()
    out = send(full, "17:01", G31=2) + send(full, "18:00", G31=3) + send(full, "09:00", NEXT, G35=1)
    assert not reasons(out)


def test_turning_estimates_on_changes_no_fixing_and_takes_the_days_ticks():
    engine = started(OFF)
    send(engine, "10:00", NEXT, G31=10, G40=10)
    out = engine.apply(Reference(ON))
    assert not fixings(out) and not [
        one for one in out if isinstance(one, Alert) and "refused" in one.message
    ]
    assert moves(engine) == everywhere(10, 1.5)


# How close it is.


YEARS = {f"B{years}": years for years in (3, 5, 7, 9, 11, 13, 16, 20, 24, 28)}


def family(index):
    """Ten government bonds, and their yields at the start."""
    kind, start = ("inflation", 4.0) if index == "CILI15" else ("fixed", 9.0)
    terms = {"base_cpi": 80} if kind == "inflation" else {}
    bonds = [
        Bond(code, start, date(2025 + years, 2, 15), kind, issuer="RSA", **terms)
        for code, years in YEARS.items()
    ]
    yields = {code: start + years / 20 for code, years in YEARS.items()}
    if index == "IBOXXZA":
        return iboxx.iboxx(bonds, steady_marks(yields, *[date(2025, 4, 30)] * 2), "2025-04-30"), yields
    first = date(2025, 5, 9)
    lists, marks = {first: dict.fromkeys(YEARS, 100.0)}, steady_marks(yields, first, first)
    return make_market(index, first, bonds=bonds, marks=marks, lists=lists, cpi=CPI), yields


@pytest.mark.parametrize(("index", "shown"), [("ALBI20", "ALBI207"), ("CILI15",) * 2, ("IBOXXZA",) * 2])
def test_the_band_holds_80_to_98_of_100_errors(index, shown):
    market, yields = family(index)
    live, true = Engine(replace(market, settings=CURVE)), Engine(market)
    rng, days = random.Random(3), [JSE.add(market.indices[index].start, n) for n in range(1, 17)]
    inside = {"level": [], "bond": []}
    for day, path in true_days(3, yields, YEARS, days):
        for now, yields in path:
            quoted = [code for code in ("B3", "B7", "B11", "B24") if rng.random() < 0.5]
            live.apply(Ticks([Tick(now, code, yields[code] + rng.gauss(0, 0.004)) for code in quoted]))
            if now.minute % 15 == 10:
                true.apply(Ticks([Tick(now, code, value) for code, value in yields.items()]))
                live.apply(Clock(now))
                ours, truth = ({one.index: one for one in each.levels()}[shown] for each in (live, true))
                inside["level"].append(abs(ours.total_return - truth.total_return) <= ours.uncertainty)
                row = next(row for row in live.constituents(index) if row.code == "B16")
                inside["bond"].append(abs(row.yield_ - yields["B16"]) * 100 <= row.uncertainty_bp)
        for engine in live, true:
            engine.apply(Clock(now + timedelta(hours=6))), engine.apply(Marks(steady_marks(yields, day, day)))
    shares = {name: statistics.mean(held) for name, held in inside.items()}
    assert all(0.8 <= share <= 0.98 for share in shares.values()), shares


def test_four_real_bonds_keep_the_albi_near_its_close(shared):
    market = load(shared / "real/albi20")
    days = sorted(market.marks)[:130]
    engine = Engine(replace(market, settings=CURVE, marks={days[0]: market.marks[days[0]]}), levels=False)
    gaps = []
    for day in days[1:]:
        marks = market.marks_on(day)
        liquid = [mark for mark in marks if mark.code in ("R186", "R2030", "R2035", "R2048")]
        engine.apply(Ticks([Tick(at(day, "16:15"), mark.code, mark.yield_) for mark in liquid]))
        if closes := fixings(engine.apply(Clock(at(day, "17:00")))):
            official = fixings(engine.apply(Marks(marks)))[day, "close", "ALBI20"]
            gaps.append(abs(closes[day, "close", "ALBI20"].total_return / official.total_return - 1) * 1e4)
    assert len(gaps) > 120 and statistics.median(gaps) < 1.5 and max(gaps) < 25


def test_a_sub_index_streams_when_its_one_bond_follows_another():
    shortest = next(level for level in levels(send(started(), "10:00", G48=3)) if level.index == "ALBI201")
    assert shortest.status == "streaming"


def test_beliefs_that_are_done_with_are_freed():
    """CI runs this on the compiled modules too, which can leak where plain Python does not."""
    engine, sizes = started(), []
    send(engine, "10:00", G31=5, G40=12)
    snapshot = engine.snapshot()
    tracemalloc.start()
    try:
        for _ in range(3):
            for _ in range(20):
                Engine.restore(snapshot).apply(Marks([Mark(START, "G35", "close", 10.51)]))
            gc.collect()
            model = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/engine/*")])
            sizes.append(sum(one.size for one in model.traces if one.size > 100))  # Python caches names
    finally:
        tracemalloc.stop()
    assert sizes[2] - sizes[1] < 1000
