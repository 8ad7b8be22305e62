"""A belief across fixings, late marks, snapshots and nights."""

import math

import pytest
from msgspec.structs import replace

from streamcalc.engine.estimates.estimates import Estimates, is_estimated
from streamcalc.engine.estimates.hours import Hours
from streamcalc.engine.estimates.yields import Derived, Yields
from streamcalc.engine.model.belief import EXACT, PLAIN, VOUCHED, Quote
from streamcalc.engine.model.curve import cell
from streamcalc.engine.model.restart import restart
from streamcalc.engine.model.stored import pack, unpack
from streamcalc.indices import calculators
from streamcalc.messages import Tick
from tests.engine.model.beliefs import (
    CURVE,
    DAY,
    FOLLOWERS,
    LEVEL,
    NOISE,
    PILLARS,
    SHAPE,
    SPREAD,
    Feed,
    N,
    bond,
    close,
    curve_of,
    dense,
    fixed,
    observed,
    quote,
    variance,
    widened,
)
from tests.markets import D, make_market
from tests.markets.jse import at


def marked(instant=0.0, unknown="", **yields):
    return fixed(CURVE, unknown, yields, instant)


def test_after_late_marks_quoted_bonds_stay_and_the_others_take_their_share_of_the_new_move():
    last = Feed().then(days=0.5, Q=10.05).then(days=0.0, R=12.0).belief
    assert restart(last, fixed()) is last
    changes = {"Q": 0.02, "S": 0.3, "G": 0.1}
    belief = restart(last, marked(**{code: 10 + change for code, change in changes.items()}))
    rest = NOISE / (dense()["Q", "Q"] / 2 + NOISE)  # the share of Q that its tick did not decide
    assert belief.yields[N["Q"]] == close(last.yields[N["Q"]] + 0.02 * rest)
    move = belief.yields[N["Q"]] - 10.02
    free = {pair: value / 2 + 100 * move**2 for pair, value in dense().items()}
    gains, matrix = observed(free, "Q", last.noise)
    assert list(belief.yields) == pytest.approx(
        [10 + changes.get(code, 0) + move * gains[code] for code in N], abs=1e-4
    )
    assert [variance(belief, code) for code in "PQS"] == close([matrix[code, code] for code in "PQS"])
    kept = "at", "days", "volatility", "noise", "bend", "doubts", "sent"
    assert [getattr(belief, name) for name in kept] == [getattr(last, name) for name in kept]
    assert list(belief.heard) == list(last.heard)


def test_a_late_mark_leaves_the_whole_of_a_crash_in_the_bonds_that_have_not_ticked():
    last = Feed().then(days=0.1, Q=12.5, R=12.5, trust=VOUCHED).belief
    belief = restart(last, marked(K=10.1))
    assert list(belief.yields) == pytest.approx([12.6 if code == "K" else 12.5 for code in N], abs=0.01)


@pytest.mark.parametrize(("mark", "lone"), [(10.8, 0), (10.0, 0.8), (10.3, 0.5)])
def test_a_lone_move_does_not_undo_late_marks_and_is_lone_only_as_far_as_they_leave_it(mark, lone):
    last = Feed().then(days=0.01, R=10.8, trust=VOUCHED).belief
    belief = restart(last, marked(**dict.fromkeys(N, mark) | {"L": 9.0}))
    assert [belief.yields[N[code]] for code in "PRS"] == close([mark, 10.8, mark])
    assert belief.lone[N["R"]] == close(lone)


def test_a_bond_whose_first_mark_comes_late_takes_the_curves_move_since():
    last = Feed(fixed(unknown="K")).then(days=0.1, Q=10.4, R=10.4, trust=VOUCHED).belief
    assert restart(last, marked(K=12.0)).yields[N["K"]] == pytest.approx(12.4, abs=0.001)


def test_a_quoted_follower_keeps_its_yield_or_by_spread_goes_with_its_companion():
    last = Feed().then(quote("H", 0.01, spread=True), days=1.0, K=10.05).belief
    belief = restart(last, marked(Q=10.2, K=11.0))
    assert [belief.yields[N[code]] for code in "HK"] == close([last.yields[N["H"]] + 0.2, 10.05])
    last = Feed().then(days=1.0, G=10.05).belief
    assert restart(last, marked(unknown="F")).yields[N["G"]] == last.yields[N["G"]]


@pytest.mark.parametrize(
    ("tick", "stays"),
    [
        (quote("P", 10.0, 0.0), False),
        (quote("P", 13.0), False),
        (quote("P", 10.0, width=0.4), False),
        (quote("P", 10.0), True),
    ],
)
def test_only_a_firm_quote_that_has_counted_since_the_fixing_keeps_its_bond_from_a_late_mark(tick, stays):
    last = Feed().then(tick.again(PLAIN), days=1.0).belief
    assert restart(last, marked(P=10.01)).yields[N["P"]] == (10 if stays else 10.01)


def test_a_value_that_is_sent_again_does_not_keep_its_bond_from_a_late_mark():
    feed = Feed().then(quote("P", 10.0, 0.0), after=0.0)
    assert feed.take(days=0.1, P=10.0) == {"P": "counts"}
    assert set(restart(feed.belief, marked(**dict.fromkeys(N, 10.2))).yields) == {10.2}


def test_a_new_fixing_replaces_the_days_estimates_and_doubts_but_not_what_was_learnt():
    last = Feed().then(days=1.0, P=10.05, K=10.02).then(R=12.0).then(S=9.0, trust=VOUCHED).belief
    belief = restart(last, marked(9.0, "K", P=10.04))
    assert [belief.yields[N[code]] for code in "PQSK"] == [10.04, 10, 10, last.yields[N["K"]]]
    assert (belief.at, belief.fixed_at, belief.calm_at, belief.days, belief.doubts) == (9, 9, 9, 0, {})
    assert not any(belief.covariance) and not any(belief.lone)
    assert (belief.noise, belief.volatility, belief.sent) == (last.noise, last.volatility, last.sent)
    assert set(restart(last, marked(2.0)).doubts) == {N["S"]}  # only what came after the mark
    assert not any(restart(last, marked(3.0)).lone)  # a mark wins a tie


@pytest.mark.parametrize(
    ("bend", "sigmas", "silence", "after"),
    [
        *[(1.0, 0.0, 600.0, 0.6), (1.0, 0.0, 601.0, 1.0), (1.0, 1.5, 1.0, 1.5), (0.5, 1.5, 1.0, 0.75)],
        *[(0.3, 0.0, 1.0, 0.25), (0.3, 9.0, 1.0, 1.26), (2.0, 2.0, 1.0, 2.5)],
    ],
)
def test_marks_teach_how_readily_the_curve_bends_if_the_feed_ran_up_to_them(bend, sigmas, silence, after):
    last = widened(fixed(bend=bend), 3 * NOISE)
    start = marked(silence, **dict.fromkeys("PQRT", 10 + sigmas * 2 * math.sqrt(NOISE)), S=13.0, K=13.0)
    start.heard[N["S"]] = silence - 0.5  # a tick, and no mark
    assert restart(last, start).bend == close(after)
    assert restart(fixed(bend=bend, unknown="PQRST"), start).bend == bend


def described(value):
    """All that the next group can depend on, in a form that compares. A compiled class has no `vars`."""
    if isinstance(value, dict):
        return {key: described(one) for key, one in value.items()}
    if isinstance(value, list) or "vec" in type(value).__name__:
        return [described(one) for one in value]
    if not hasattr(value, "at"):
        return repr(value)
    passing = (
        {"gap", "doubt", "blur", "point", "step", "contested"}
        if isinstance(value, Quote)
        else {"borne_out", "curve"}
    )
    found = {name: getattr(value, name) for name in dir(value) if name[0] != "_" and name not in passing}
    return {name: described(one) for name, one in found.items() if not callable(one)}


def test_a_belief_is_the_same_after_it_is_stored():
    feed = Feed(fixed(bend=0.5)).then(days=1.0, P=10.05, H=10.02, source="x").then(days=0.5, P=10.04)
    feed.then(quote("G", 3.0, 3.0, width=0.1, spread=True)).then(K=9.0, trust=VOUCHED)
    belief = feed.then(P=11.0).then(R=11.0).belief
    belief.unproven = 0.25
    assert belief.unjumped and belief.doubts and belief.disputes and any(belief.lone)
    assert described(unpack(pack(belief), CURVE)) == described(belief)


def test_nothing_stored_is_a_usual_day_with_no_yields():
    belief = unpack(b"", CURVE)
    assert (belief.days, belief.unproven, belief.run, belief.volatility, belief.bend) == (0, 0, 0, 1, 1)
    assert belief.at == belief.fixed_at == belief.heard[0] == -math.inf and math.isnan(belief.yields[0])
    assert not any(belief.covariance) and not any(belief.own) and set(belief.relies) == {1}


def test_on_another_days_curve_a_new_pillar_takes_the_nearest_ones_covariances():
    feed = Feed().then(days=1.0, P=10.05).then(quote("H", 3.0, 2.0, spread=True)).then(K=12.0).then(S=9.0)
    others = [replace(one, companion="") if one.code in "HT" else one for one in FOLLOWERS if one.code != "K"]
    belief, curve = feed.belief, curve_of(*PILLARS, *others)
    moved = unpack(pack(belief), curve)  # its pillars are P, Q, T, R and S
    assert moved.covariance[cell(2, 4)] == moved.covariance[cell(1, 4)] == belief.covariance[cell(1, 3)]
    assert variance(moved, "T") == close(variance(belief, "T"))
    assert [one.point.code for one in moved.doubts.values()] == ["S"]  # H's spread is now over nothing


MARKET = make_market(
    "ALBI20", DAY, bonds=[*PILLARS, *FOLLOWERS, bond("OLD", 0), bond("I", 900, type="inflation")]
)


def instant(stamp):
    day, clock = stamp.split()
    return at(D(f"2025-03-{day}"), clock).timestamp()


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("10 16:30", "11 16:30", 1.0),
        ("10 09:00", "10 16:30", 0.8),
        ("10 10:00", "10 10:45", 0.08),
        ("10 08:00", "10 09:45", 0.08 + 0.2 / 16.5),
        ("10 15:45", "10 17:30", 0.08 + 0.2 / 16.5),
        ("14 16:30", "17 16:30", 1.1),  # over a weekend
        ("10 16:30", "11 09:00", 0.2 + 0.8 / 45),  # the market is open for ten minutes after any tick
        ("15 12:00", "15 12:05", 0.8 / 90 + 0.05 / 288),
        ("10 10:00", "10 10:00", 0.0),
        ("10 11:00", "10 10:00", 0.0),
    ],
)
def test_a_fifth_of_a_days_variance_is_overnight_and_a_day_off_adds_a_twentieth(start, end, days):
    hours = Hours(calculators(MARKET)[0])
    assert [hours.days(instant(start), instant(end)) for _ in range(2)] == close([days, days])


def test_the_market_is_open_from_nine_to_the_close_and_nothing_more_is_lost_after_a_year():
    hours = Hours(calculators(MARKET)[0])
    stamps = "10 09:00", "10 08:59:59", "11 16:30", "11 16:30:01", "15 12:00"
    assert [hours.is_open(instant(stamp)) for stamp in stamps] == [True, False, True, False, False]
    end = instant("10 12:00")
    year, longer, shorter = (hours.days(end - 86_400 * days, end) for days in (366, 400, 365))
    assert shorter < year == longer and hours.days(-math.inf, end) == 0


def estimates(quotes=None, derived=None, last=b"", market=MARKET):
    """From a fixing at the instant 5."""
    calculator = calculators(market)[0]
    found = Estimates(Hours(calculator), last)
    found.start_from(Yields(calculator, market.bonds), DAY, quotes or {}, derived or Derived(), 5.0)
    return found


def test_a_belief_starts_from_the_fixings_quotes_of_which_the_older_are_less_sure():
    now, before = at(DAY, "16:30"), at(DAY, "09:00")
    quotes = {code: Tick(now, code, 10.0) for code in ("P", "R", "OLD", "I")} | {"Q": Tick(before, "Q", 9.0)}
    quotes |= {"H": Tick(now, "H", spread=0.5), "G": Tick(now, "G", spread=0.5), "S": Tick(before, "S", 9.0)}
    started = estimates(quotes, Derived({"Q": 9.25, "H": 9.75}, ["Q"]))
    belief = started.belief()
    assert belief.curve.by_code.keys() == N.keys()
    assert [started.estimate(code) for code in "PQH"] == [10, 9.25, 9.75]
    assert [variance(belief, code) for code in "PQS"] == close([0, 0.8 * SPREAD, 0.8 * (LEVEL + SHAPE)])
    assert (belief.at, belief.fixed_at) == (now.timestamp(), 5)
    assert all(math.isnan(started.estimate(code)) for code in ("G", "I", "OLD"))

    belief.days, belief.unproven, belief.at, belief.unjumped = 1.0, 1.0, belief.at + 1, fixed()
    again = estimates(quotes, Derived(belief=pack(belief))).belief()
    assert (again.days, again.unproven, again.unjumped, again.at) == (0, 0, None, belief.at)


def test_only_yields_and_spreads_over_companions_on_the_curve_go_to_the_model():
    def seen(code, market=MARKET, **values):
        one = estimates(market=market).quote(Tick(at(DAY), code, **values), 1.0, 0.0, PLAIN)
        return one and (one.point.code, pytest.approx(one.value, abs=0.05), one.by_spread, one.source)

    assert seen("P", yield_=9.5, source="x") == ("P", 9.5, False, "x")
    assert seen("P", price=100.0) == ("P", 9, False, "")
    assert seen("H", spread=0.5) == ("H", 0.5, True, "")
    assert seen("I", yield_=2.0) is seen("P", spread=0.5) is None
    assert seen("H", replace(MARKET, bonds=MARKET.bonds | {"Q": bond("Q", 0)}), spread=0.5) is None


@pytest.mark.parametrize(
    ("gap", "age", "estimated"), [(0.05, 300, False), (-0.051, 0, True), (0.001, 301, True)]
)
def test_a_yield_is_an_estimate_5_bp_from_its_own_quote_or_five_minutes_after_it(gap, age, estimated):
    belief = fixed(at=1000.0, yields={"P": 0.0})
    belief.sent[N["P"]] = [quote("P", gap, 1000.0 - age)]
    assert is_estimated(belief, N["P"]) == estimated and is_estimated(belief, N["Q"])


def test_a_fixing_is_valued_on_the_estimates_of_its_unmarked_bonds():
    belief = Feed().then(days=1.0, after=400.0, P=10.03, trust=EXACT).then(R=10.02).belief
    yields = {"P": belief.yields[N["P"]], "Q": 10, "R": 10.02, "S": 10}
    quotes = {code: Tick(at(DAY), code, value) for code, value in yields.items()}
    quotes |= {"H": Tick(at(DAY), "H", spread=0.0), "I": Tick(at(DAY), "I", 2.0)}
    derived = estimates(derived=Derived(belief=pack(belief))).derived(quotes, {"S"})
    assert derived == Derived({code: belief.yields[N[code]] for code in "QRH"}, ["Q", "H"])
