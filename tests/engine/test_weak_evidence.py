"""Wide quotes, old values and lone moves: what each may do to the live level, and what it may not."""

import random
from datetime import date, timedelta

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc.events import Clock, Marks, Ticks
from streamcalc.messages import Mark, Tick
from tests.markets.curve import BONDS, CURVE, DAY, NEXT, YIELDS, everywhere, moves, send, started
from tests.markets.jse import RECONSTITUTION, START, at, market_of, steady_marks
from tests.runs import fixings, run

LIQUID = "G28", "G31", "G35", "G48"


def quote(engine, ts, code, bp, width=0.0, source=None):
    mid, half = YIELDS[code] + bp / 100, width / 200
    tick = Tick(ts, code, bid_yield=mid + half, ask_yield=mid - half) if width else Tick(ts, code, mid)
    engine.apply(Ticks([replace(tick, source=source)]))
    return tick


def feed(engine, start, minutes, bp=0.0, width=0.0, noise=0.3, seed=1):
    """Each liquid bond once a minute. Returns the last round."""
    rng = random.Random(seed)
    for minute in range(minutes):
        stamps = [start + timedelta(minutes=minute, seconds=second) for second in range(1, 5)]
        last = [
            quote(engine, ts, code, bp + rng.gauss(0, noise), width)
            for ts, code in zip(stamps, LIQUID, strict=True)
        ]
    return last


def prints(engine, *moved):
    for second, (code, bp) in enumerate(moved, 1):
        quote(engine, at(DAY, f"10:30:{second:02}"), code, bp)


def snapshot(engine, ts, bp):
    engine.apply(Ticks([Tick(ts, code, YIELDS[code] + bp / 100) for code in YIELDS]))


def mark(engine, bp, codes=YIELDS):
    engine.apply(Marks([Mark(DAY, code, yield_=YIELDS[code] + bp / 100) for code in codes]))


@pytest.mark.parametrize("bp", [10, 20, -30])
def test_a_sell_off_is_followed_at_once_though_the_quotes_widen_as_far(bp):
    engine = started()
    feed(engine, at(DAY, "10:00"), 30, width=2)
    quote(engine, at(DAY, "10:30:01"), "G31", bp, abs(bp))
    assert moves(engine) == everywhere(0, 0.7)
    quote(engine, at(DAY, "10:30:02"), "G48", bp, abs(bp))
    assert moves(engine) == everywhere(bp, 1)


def test_wide_quotes_with_noisy_middles_are_no_jump():
    engine, worst = started(), 0
    for minute in range(240):
        feed(engine, at(DAY, "10:00") + timedelta(minutes=minute), 1, width=12, noise=3, seed=minute)
        worst = max(worst, abs(moves(engine)["G40"]))
    assert worst < 2 * 3


@pytest.mark.parametrize("width", [0, 4, 6, 10, 15, 20])
def test_late_marks_that_agree_with_a_wide_quote_are_taken_in_full(width):
    engine = started()
    feed(engine, at(DAY, "13:30"), 30)
    quote(engine, at(NEXT, "09:00"), "G35", 20, width)
    mark(engine, 20)
    assert moves(engine) == everywhere(20, 0.3)


def test_late_marks_do_not_pull_a_bond_away_from_its_newer_quote():
    engine = started()
    feed(engine, at(DAY, "13:30"), 30)
    quote(engine, at(NEXT, "09:00"), "G35", 0, 10)
    mark(engine, 20)
    assert moves(engine)["G35"] == approx(0, abs=0.3)


@pytest.mark.parametrize("bp", [8, 40])
def test_one_odd_mark_bends_no_curve_through_the_bonds_that_were_marked_beside_it(bp):
    engine, own = started(), {"G40": bp}
    feed(engine, at(DAY, "16:00"), 30)
    engine.apply(Clock(at(DAY, "18:00")))
    mark(engine, 0, [*LIQUID, "CORP"]), mark(engine, bp, own)
    for minute in range(10, 30):
        send(engine, f"09:{minute}", NEXT, G28=minute % 2 / 10, G48=minute % 3 / 10)
    assert moves(engine) == everywhere(0, 0.5, **own)


def test_on_a_wide_feed_calm_quotes_speak_against_a_bad_print_that_they_rule_out():
    engine = started()
    for start, code in ("10:00", "G35"), ("10:30", "G48"):
        feed(engine, at(DAY, start), 20, width=30)
        quote(engine, at(DAY, start) + timedelta(minutes=20), code, 25, 30)
    assert moves(engine) == everywhere(0, 1)


def test_a_slow_wide_source_does_not_veto_a_crash_in_firm_quotes():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    quote(engine, at(DAY, "10:30:01"), "G31", 40)
    quote(engine, at(DAY, "10:30:02"), "G35", 0.2, 30, "slow")
    quote(engine, at(DAY, "10:30:03"), "G48", 40)
    assert moves(engine) == everywhere(40, 1)


def test_a_false_jump_is_taken_back_though_a_bond_had_moved_alone_before_it():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    prints(engine, ("G40", 60), ("G40", 60.2), ("G28", 0.1), ("G31", 30), ("G35", 30), ("G31", 0.1))
    assert moves(engine) == everywhere(0, 1, G40=60)


def test_a_feed_that_reconnects_with_its_old_values_leaves_the_band_as_wide_as_silence_made_it():
    again, silent = started(), started()
    for engine in again, silent:
        last = feed(engine, at(DAY, "09:00"), 60)
    again.apply(Ticks([replace(tick, ts=at(DAY, "14:00")) for tick in last]))
    silent.apply(Clock(at(DAY, "14:00")))
    assert again.levels()[0].uncertainty == approx(silent.levels()[0].uncertainty, rel=0.01)


def test_the_last_marks_sent_again_all_day_are_no_news_after_an_estimated_noon_fixing():
    eve = date(2025, 5, 7)
    held = {START: dict.fromkeys(YIELDS, 100.0), RECONSTITUTION: dict.fromkeys(YIELDS, 100.0)}
    market = replace(market_of(BONDS, held, steady_marks(YIELDS, START, eve)), settings=CURVE)
    engine = run(market, at(eve, "08:00"), announce=True)[0]
    for minute in range(10, 30):
        snapshot(engine, at(eve, f"10:{minute}"), 1)
    idle = dict.fromkeys(YIELDS.keys() - set(LIQUID), 0)
    for minute in range(30, 60):
        send(engine, f"11:{minute}", RECONSTITUTION, **idle)
        send(engine, f"11:{minute}:30", RECONSTITUTION, G31=-6 + minute % 2 / 10, G48=-6 + minute % 3 / 10)
        send(engine, f"11:{minute}:40", RECONSTITUTION, **idle)
    out = send(engine, "12:00:10", RECONSTITUTION, **idle)
    assert fixings(out)[RECONSTITUTION, "noon", "ALBI20"].status == "provisional"
    assert moves(engine) == everywhere(-6, 1)


@pytest.mark.parametrize("known", [True, False], ids=["first day", "marks to come"])
def test_a_morning_snapshot_of_old_values_does_not_hold_the_quiet_bonds_back(known):
    engine = started()
    for minute in range(0 if known else 30):
        snapshot(engine, at(DAY, f"16:{minute:02}"), 0.25)
    day, old = (DAY, 0) if known else (NEXT, 0.5)
    snapshot(engine, at(day, "09:00"), old)
    ticks = [("G31", 8.2), ("G31", 7.8), ("G31", 7.9), ("G28", 6.5)] if known else [("G28", 1), ("G35", 4)]
    for second, (code, bp) in enumerate(ticks, 1):
        quote(engine, at(day, f"09:00:0{second}"), code, bp)
    for minute in range(1, 10):
        for second, (code, bp) in enumerate(
            zip(LIQUID, (6.5, 8, 8, 8) if known else (1, 2.5, 4, 5), strict=True)
        ):
            quote(engine, at(day, f"09:0{minute}:0{second}"), code, bp + minute % 2 / 10)
    assert moves(engine)["G40"] == approx(8 if known else 4.5, abs=0.7)


def test_a_bad_print_that_bent_a_crash_is_taken_out_of_its_neighbours_when_its_bond_comes_back():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    prints(engine, ("G28", 190), ("G31", 190), ("G35", 190), ("G48", 130))
    assert moves(engine)["G40"] < 175
    feed(engine, at(DAY, "10:31"), 4, 190)
    assert moves(engine) == everywhere(190, 5)


def test_a_bond_that_led_a_crash_does_not_take_it_twice_when_a_slow_quote_came_between():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    prints(engine, ("G48", 50), ("G48", 50.2), ("G35", 0.1), ("G31", 50), ("G35", 50))
    assert moves(engine) == everywhere(50, 1)


def test_a_government_bonds_own_move_is_kept_through_a_crash_much_later():
    engine = started()
    prints(engine, ("G40", 50), ("G40", 50.2))
    feed(engine, at(DAY, "10:31"), 60)
    feed(engine, at(DAY, "11:31"), 1, 50)
    assert moves(engine)["G40"] == approx(100, abs=1)


def test_an_issuers_own_widening_is_kept_through_a_crash():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    prints(engine, ("LOOSE", 50), ("LOOSE", 50.2), ("G35", 0.1), ("G31", 50), ("G35", 50))
    assert moves(engine)["LOOSE"] == approx(100, abs=1)


def test_a_bond_that_took_no_part_in_a_crash_cannot_withdraw_it():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30)
    prints(engine, ("G35", -60), ("G31", 60), ("G48", 60), ("G35", 0.1))
    assert moves(engine) == everywhere(60, 1)


def test_a_twist_that_only_one_bonds_wide_quotes_rule_out_still_reaches_its_neighbours():
    engine, twist = started(), {"G28": 0, "G31": 0, "G35": 12, "G48": 20}
    feed(engine, at(DAY, "10:00"), 30, width=20)
    for minute in range(30, 50):
        for second, code in enumerate(LIQUID):
            quote(engine, at(DAY, f"10:{minute}:0{second}"), code, twist[code] + minute % 3 / 10, 20)
    assert twist["G35"] < moves(engine)["G40"] < twist["G48"]


def test_the_band_reaches_the_middles_of_wide_quotes_while_there_are_no_others():
    engine = started()
    feed(engine, at(DAY, "10:00"), 30, width=2)
    feed(engine, at(DAY, "10:30"), 1, 30, width=70)
    row = next(row for row in engine.constituents("ALBI20") if row.code == "G40")
    assert moves(engine)["G40"] < 5 and 25 < row.uncertainty_bp < 40
    feed(engine, at(DAY, "10:31"), 1, width=2, seed=2)
    assert max(row.uncertainty_bp for row in engine.constituents("ALBI20")) < 5
