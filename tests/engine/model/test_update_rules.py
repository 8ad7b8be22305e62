"""When a quote counts, waits or is no news, and what the model learns from it."""

import math

import pytest

from streamcalc.engine.model.belief import COUNTS, EXACT, HELD, PLAIN, SUSPECT, VOUCHED, alike, median
from tests.engine.model.beliefs import (
    LEVEL,
    NOISE,
    OWN,
    SHAPE,
    SPREAD,
    TERMS,
    Feed,
    N,
    check_covariance,
    close,
    dense,
    fixed,
    observed,
    place,
    quote,
    variance,
    widened,
)


def about(value):
    return pytest.approx(value, abs=0.01)


def test_two_moves_are_alike_if_they_go_one_way_and_the_smaller_is_a_share_of_the_larger():
    pairs = (1, 2), (-2, -1), (1e-3, 2e-3), (1, 2.01), (2.01, 1), (1, -1), (0, 0)
    assert [alike(*pair, 0.5) for pair in pairs] == [True] * 3 + [False] * 4


def test_a_median_is_one_of_the_values_and_of_two_the_calmer():
    assert [median(values) for values in ([], [3, -1], [1, -3], [5, 1, 2], [9, 2, 1, 3])] == [0, -1, 1, 2, 2]


@pytest.mark.parametrize(
    ("gaps", "counted"),
    [((0.3, 0.1), "Q"), ((-0.1, -0.3), "P"), ((0.0, 0.5, 0.5), "QR"), ((0, 0, 1, 1), "PQ")],
)
def test_the_most_typical_quote_goes_first_and_the_others_are_judged_by_it(gaps, counted):
    quotes = [quote(code, 10 + gap) for code, gap in zip("PQRS", gaps, strict=False)]
    widened(fixed(at=1.0), 1.0).take(quotes)
    assert "".join(one.point.code for one in quotes if one.verdict == COUNTS) == counted


@pytest.mark.parametrize(
    ("first", "second", "verdicts"),
    [
        # Another bond that moves a third as far shows a jump of the curve
        ({"P": 11.0}, {"R": 10.34}, {"P": "counts", "R": "counts"}),
        ({"P": 11.0}, {"R": 10.33}, {"R": "waits"}),
        ({"P": 11.0}, {"R": 9.0}, {"R": "waits"}),
        ({"P": 11.0}, {"F": 11.0}, {"P": "counts", "F": "counts"}),
        ({"F": 11.0}, {"P": 11.0}, {"P": "counts", "F": "counts"}),
        ({"P": 11.0, "trust": SUSPECT}, {"R": 11.0}, {"R": "waits"}),
        ({"P": 11.0}, {"R": 11.0, "trust": SUSPECT}, {"R": "waits"}),
        ({"P": 11.0, "Q": 10.001}, {"R": 11.0}, {"R": "waits"}),  # a calm quote has spoken against it
        # So does another source that moves about as far
        ({"P": 11.0}, {"P": 10.99, "source": "y"}, {"P": "counts"}),
        ({"P": 11.0}, {"P": 10.66, "source": "y"}, {"P": "waits"}),
        # Past the jump limit, the smallest move waits, and only another bond shows that the curve has jumped
        ({"Q": 10.0}, {"P": 10.001, "trust": HELD}, {"P": "waits"}),
        ({"P": 13.0, "trust": HELD}, {"R": 13.0, "trust": HELD}, {"P": "counts", "R": "counts"}),
        ({"P": 13.0, "trust": HELD}, {"P": 13.0, "trust": HELD, "source": "y"}, {"P": "alone"}),
        ({"P": 13.0, "trust": HELD}, {"P": 13.01, "trust": HELD}, {"P": "alone"}),
        ({"P": 7.0, "trust": HELD}, {"P": 7.99, "trust": HELD}, {"P": "waits"}),
        ({"P": 8.0, "trust": HELD}, {"P": 8.01, "trust": HELD}, {"P": "alone"}),
        ({"P": 7.0, "trust": HELD}, {"P": 7.0, "trust": HELD, "source": "y"}, {"P": "alone"}),
        # A new quote from the same source makes it count for that bond alone
        ({"P": 11.0}, {"P": 10.67}, {"P": "alone"}),
        ({"P": 11.0}, {"P": 10.66}, {"P": "waits"}),
        ({"P": 11.0}, {"P": 11.0}, {"P": "waits"}),
        ({"P": 11.0, "trust": SUSPECT}, {"P": 11.01}, {"P": "waits"}),
        ({"P": 11.0}, {"P": 11.01, "trust": SUSPECT}, {"P": "waits"}),
        ({"P": 11.0}, {"P": 10.001}, {"P": "counts"}),
        ({"Q": 10.0}, {"P": 11.0, "trust": VOUCHED}, {"P": "alone"}),
        # Another issuer's bond may step by 5 bp, or 12 in a group; its issuer's others bear out more
        ({"Q": 10.0}, {"H": 9.951}, {"H": "counts"}),
        ({"Q": 10.0}, {"H": 9.949}, {"H": "waits"}),
        ({"Q": 10.0}, {"H": 9.881, "P": 10.0}, {"H": "counts", "P": "counts"}),
        ({"Q": 10.0}, {"H": 9.879, "P": 10.0}, {"H": "waits", "P": "counts"}),
        ({"F": 11.0}, {"K": 10.34, "after": 7200.0}, {"F": "alone", "K": "alone"}),
        ({"F": 11.0}, {"K": 11.0, "after": 7201.0}, {"K": "waits"}),
        ({"F": 11.0}, {"K": 10.33}, {"K": "waits"}),
        ({"F": 11.0}, {"H": 11.0}, {"H": "waits"}),
        ({"F": 11.0, "trust": SUSPECT}, {"K": 11.0}, {"K": "waits"}),
        ({"F": 11.0}, {"F": 10.5}, {"F": "waits"}),
        ({"F": 11.0, "trust": VOUCHED}, {"P": 11.0}, {"P": "waits"}),  # one issuer's trouble is its own
    ],
)
def test_a_surprise_counts_when_it_is_borne_out(first, second, verdicts):
    feed = Feed().then(**first)
    assert feed.take(**second) == verdicts
    for code, verdict in verdicts.items():
        assert feed[code] == about(10 if verdict == "waits" else (first | second)[code])
        assert feed.doubts().get(code, [None])[0] == {"waits": False, "alone": True}.get(verdict)


def test_a_jump_frees_the_level_and_widens_the_shape_and_raises_the_volatility():
    for far in 10.11, 10.14:  # a tenth of the jump, or two thirds of its quotes' range
        feed, shape, own = Feed().then(P=10.1, R=far, trust=VOUCHED), (far - 10.1) * 2 / 3, (far - 10.1) / 3
        shape, yields = max(shape, 0.01), dict.fromkeys(N, 10.0)
        matrix = dense(100 * 0.1**2 + shape**2, shape**2, own**2 * OWN / SPREAD, own**2)
        for code, value in ("P", 10.1), ("R", far):
            gains, matrix = observed(matrix, code, NOISE)
            yields = {one: yields[one] + gains[one] * (value - yields[code]) for one in N}
        assert [feed[one] for one in N] == close(list(yields.values()))
        assert variance(feed.belief, "S") == pytest.approx(matrix["S", "S"])
        assert feed.belief.volatility == close(1 + 20 * 0.01 / LEVEL)
    assert Feed().then(P=11.0, R=11.0, trust=VOUCHED).belief.volatility == 50


def test_a_group_in_which_every_bond_goes_its_own_way_counts_but_a_misprint_among_them_does_not():
    feed = Feed()
    assert set(feed.take(P=10.2, Q=9.95, R=10.0, H=9.7).values()) == {"counts"}
    assert [feed[code] for code in "PQRH"] == about([10.2, 9.95, 10.0, 9.7])
    verdicts = [Feed().take(F=9.9, G=9.9, K=10.0, P=10.0, J=10.1, H=far)["H"] for far in (10.5, 13.0)]
    assert verdicts == ["counts", "waits"]
    opposed = Feed().take(quote("P", 13.0, trust=HELD), quote("R", 7.0, trust=HELD), Q=10.0)
    assert opposed == {"P": "waits", "Q": "counts", "R": "waits"}
    assert Feed().take(P=10.0, Q=10.01, R=9.99, S=11.0)["S"] == "waits"
    assert Feed().take(P=10.2, Q=9.9) == {"P": "waits", "Q": "waits"}


def test_a_bond_that_moved_alone_takes_its_followers_along_and_does_not_move_twice_in_a_jump():
    feed = Feed().then(Q=11.0).then(Q=11.01)
    assert [feed[code] for code in "PQHTF"] == close([10, 11.01, 11.01, 11.01, 10])
    feed.take(R=11.0)
    assert [feed[code] for code in "PQRHT"] == pytest.approx([11] * 5, abs=0.03) and not feed.doubts()
    chain = Feed().then(F=10.04)
    assert [chain[code] for code in "FGLK"] == close([10.04, 10.04, 10.04, 10])
    assert Feed().then(P=11.0, trust=VOUCHED)["J"] == 11
    assert Feed().then(F=11.0, trust=VOUCHED).then(F=10.0)["L"] == 10


def test_a_bond_that_moved_alone_and_is_back_had_two_bad_prints():
    feed = Feed().then(Q=11.0, trust=VOUCHED)
    assert feed.take(Q=11.001) == {"Q": "alone"} and feed.doubts() == {"Q": (True, True)}
    assert feed.take(Q=11.3) == {"Q": "alone"} and feed["Q"] == close(11.3)
    feed = Feed().then(Q=11.0, trust=VOUCHED)
    assert feed.take(Q=10.0) == {"Q": "counts"} and not feed.doubts()
    assert [feed[code] for code in "PQH"] == close([10, 10, 10])
    assert not Feed().then(Q=11.0, trust=VOUCHED).then(Q=11.0, trust=EXACT).doubts()


@pytest.mark.parametrize(
    ("between", "after", "undone"),
    [({}, 300.0, True), ({}, 301.0, False), ({"S": 11.0}, 1.0, False), ({"F": 11.0}, 1.0, True)],
)
@pytest.mark.parametrize("code", "PR")
def test_a_jump_on_two_quotes_is_taken_back_if_one_is_withdrawn_before_a_third_comes(
    code, between, after, undone
):
    feed = Feed().then(P=11.0).then(R=11.0)
    assert feed["S"] == pytest.approx(11, abs=0.05)
    if between:
        feed.take(**between)
    feed.take(**{code: 10.0}, after=after)
    assert (feed["S"] == about(10)) == undone and feed.belief.unjumped is None
    assert Feed().then(P=11.0, R=11.0).belief.unjumped is None
    assert Feed().then(P=11.0).then(R=11.0, S=11.0).belief.unjumped is None


@pytest.mark.parametrize(
    ("later", "witness"),
    [
        ({"Q": 10.001}, False),
        ({"F": 10.001}, True),
        ({"P": 11.0, "after": 301.0}, True),  # its own repeats say nothing against it
        *[({"F": 10.001, "after": age}, age < 7200) for age in (7199.0, 7201.0)],
    ],
)
def test_a_surprise_may_be_the_markets_until_a_calm_quote_or_two_hours(later, witness):
    assert Feed().then(F=10.002).then(P=11.0).then(**later).doubts() == {"P": (False, witness)}


def test_a_wide_quote_or_a_repeat_is_not_calm_and_a_lone_move_is_forgotten_after_two_hours():
    for width, witness in (0.26, True), (0.25, False):
        assert Feed().then(P=10.4).then(quote("Q", 10.001, 2.0, width=width)).doubts()["P"][1] == witness
    assert Feed().then(Q=10.0).then(P=11.0).then(Q=10.0).doubts()["P"][1]
    for age, kept in (7200.0, True), (7201.0, False):
        assert bool(Feed().then(P=11.0, trust=VOUCHED).then(P=11.001, after=age).doubts()) == kept


def test_a_waiting_quote_counts_once_the_curve_has_come_half_of_the_way():
    def verdict(far, trust=PLAIN):
        feed = Feed().then(P=10.4, trust=trust)
        feed.belief = widened(feed.belief, 1.0)
        return feed.take(Q=far).get("P")

    assert [verdict(10.201), verdict(10.199), verdict(10.3, SUSPECT)] == ["alone", None, None]


@pytest.mark.parametrize(("beside", "verdict"), [({"Q": 10.003}, "no news"), ({"F": 10.1}, "counts")])
def test_a_value_that_is_sent_again_is_no_news_once_the_curve_has_moved(beside, verdict):
    assert Feed().then(P=10.0).take(days=1.0, P=10.0, **beside)["P"] == verdict
    assert Feed().then(P=10.0).then(days=1.0, **beside).take(P=10.0)["P"] == verdict


@pytest.mark.parametrize(
    ("echo", "moved", "verdict"), [(0.18, 0.01, "counts"), (0.19, 0.01, "no news"), (0.0, 0.1, "no news")]
)
def test_on_a_feed_that_seldom_repeats_an_unchanged_value_counts_if_it_is_no_surprise(echo, moved, verdict):
    feed = Feed().then(days=1.0, P=10.001).then(days=0.2, Q=10 + moved, R=10 + moved)
    feed.belief.echo = echo
    assert feed.take(P=10.001, days=0.01) == {"P": verdict}
    assert feed.belief.echo == close(echo + 0.02 * (1 - echo))


@pytest.mark.parametrize(("echo", "verdict"), [(0.5, "counts"), (0.51, "no news")])
def test_a_feed_that_mostly_repeats_itself_is_taken_to_repeat_the_last_mark_too(echo, verdict):
    feed = Feed().then(days=1.0, P=10.02).then(Q=10.02)
    feed.belief.echo = echo
    assert feed.take(P=10.0, days=1.0) == {"P": verdict}


def test_only_a_sources_own_last_value_is_a_repeat_and_a_spread_or_a_vouched_quote_never():
    def moved():
        return Feed().then(P=10.0, source="x").then(quote("H", 0.0, 2.0, spread=True)).then(days=1.0, Q=10.02)

    assert (
        moved().take(P=10.0, source="y") == moved().take(P=10.0, source="x", trust=VOUCHED) == {"P": "counts"}
    )
    assert moved().take(quote("H", 0.0, 4.0, spread=True)) == {"H": "counts"}
    feed = moved().then(P=10.0, source="x")
    assert [(one.source, one.at) for one in feed.sent("P")] == [("x", 1)]
    for n in *range(9), 8:
        feed.take(P=feed["P"] + 1e-4, source=str(n))
    assert sorted(one.source for one in feed.sent("P")) == list("12345678")


def test_a_group_with_every_constituent_sets_their_yields_to_their_quotes():
    values = {"P": 10.01, "Q": 10.02, "H": 10.03}
    feed = Feed(held="PQH").then(days=1.0, **values)
    assert [feed[code] for code in values] == list(values.values())
    spread = Feed(held="QH").then(quote("H", 0.25, trust=VOUCHED, spread=True), days=1.0, Q=10.0625)
    assert spread["H"] == 10.3125 and spread.doubts()["H"][0]
    assert Feed(held="P").then(days=1.0, P=10.01)["P"] == 10.01
    for held, others in ("PQR", {"H": 10.03}), ("PQR", {"R": 12.0}), ("", {}):
        assert Feed(held=held).then(days=1.0, P=10.01, Q=10.02, **others)["P"] != 10.01
    assert Feed(held="PQ").then(quote("Q", 10.02, width=0.99), days=1.0, P=10.01)["P"] == 10.01


@pytest.mark.parametrize(
    ("held", "repeated", "move", "days", "whole"),
    [
        ("PQRS", "P", 0.009, 0.0, True),
        ("PQRS", "P", 0.011, 0.0, False),
        ("PQRS", "P", 0.011, 1.0, True),  # within its estimate's own doubt
        ("PQRS", "PQ", 0.009, 0.0, False),
        ("PQR", "P", 0.009, 0.0, False),
    ],
)
def test_a_quarter_of_a_snapshot_may_be_repeats_within_a_bp_of_their_estimates(
    held, repeated, move, days, whole
):
    feed = Feed(held=held).then(**dict.fromkeys(held, 10.0))
    feed.belief = widened(feed.belief, 1.0)
    verdicts = feed.take(days=days, **{code: 10 + move * (code not in repeated) for code in held})
    assert (verdicts["P"], feed["P"] == 10) == ("counts" if whole else "no news", whole)


@pytest.mark.parametrize(("sigmas", "run"), [(0.5, 0.0), (2.0, 1.0), (-2.0, 1.0), (4.0, 0.5), (-4.0, 3.0)])
def test_a_surprise_is_blamed_on_the_noise_and_the_volatility_as_they_share_its_variance(sigmas, run):
    feed = Feed(widened(fixed(run=run, volatility=2.0), 3 * NOISE))
    feed.take(P=10 + sigmas * 2 * math.sqrt(NOISE))
    capped = max(-3, min(sigmas, 3))
    blame = (capped**2 - 1 - 1.5 * capped * run) / 4
    noise, own = 1 + 0.1 * blame, 1 + 0.03 * blame
    volatility = 1 + 0.1 * max((capped**2 - 1) * 3 / 4 + 0.5 * capped * run / 4, -3)
    assert (feed.belief.noise / NOISE, feed.sent("P")[0].noise) == close((noise, own))
    assert (feed.belief.volatility, feed.belief.run) == close((2 * volatility, run + 0.3 * (capped - run)))
    feed.take(again := quote("P", 10.02, 2.0), other := quote("P", 10.02, 2.0, source="y"))
    assert (again.blur, other.blur) == close((NOISE * noise * own, NOISE * noise))


def test_only_the_curves_own_quotes_teach_the_volatility_and_only_plain_new_ones_the_noise():
    for values in {"P": 11.0}, {"H": 10.1}:
        belief = Feed(fixed(run=1.0)).then(**values).belief
        assert (belief.volatility, belief.run, belief.noise / NOISE) == close((1, 1, 1.8))
    for values in {"P": 10.0}, {"P": 10.001, "trust": VOUCHED}, {"P": 11.0, "trust": SUSPECT}:
        assert Feed().then(**values).belief.noise == close(NOISE)
    assert Feed(fixed(run=3.0)).then(P=9.991).belief.volatility == close(0.7)


def test_a_crash_is_not_taken_for_noise_and_a_large_group_teaches_as_four_quotes_would():
    assert Feed().then(**dict.fromkeys(N, 11.0)).belief.noise < NOISE
    slips = {"F": 11.0, "K": 9.0, "H": 11.0, "J": 9.0}
    assert Feed().then(**slips, **dict.fromkeys(TERMS, 10.0)).belief.noise == close(NOISE * 1.4**4)


def test_a_source_that_keeps_to_its_value_is_not_taken_for_a_noisy_one():
    def noise(value, **other):
        feed = Feed().then(P=10.04).then(P=10.0, **other).then(P=value)
        return feed.sent("P")[0].noise

    assert noise(10.041, source="y") == close(1.24) and noise(9.0, source="y") > 1.5


def test_what_is_learnt_stays_within_bounds():
    def learnt(value, noise, own, volatility, doubt):
        belief = widened(fixed(noise=noise, volatility=volatility), doubt)
        belief.sent[N["P"]] = [last := quote("P", 10.0, 0.0)]
        last.noise = own
        feed = Feed(belief).then(P=value)
        return feed.belief.noise * 1e4, feed.sent("P")[0].noise, feed.belief.volatility

    assert learnt(10 + 1e-9, 1e-6, 1 / 16, 0.125, 1e-7) == close((0.01, 1 / 16, 0.125))
    assert learnt(13.0, 0.04, 16.0, 50.0, 0.1) == close((400, 16, 50))


def test_unchanged_values_prove_nothing_of_the_shape_once_the_market_moves():
    feed = Feed().then(days=0.5, P=10.0).then(days=0.25, P=10.0)
    assert feed.belief.unproven == close(0.75)
    assert feed.then(Q=12.0).belief.unproven == close(0.75)  # a quote that waits shows no move
    trusting = Feed(widened(feed.belief, 0.0))
    trusting.belief.unproven = 0.0
    after, before = (one.then(R=10.001).belief for one in (feed, trusting))
    added = dense(0, 0.75 * SHAPE, 0.75 * OWN, 0.75 * SPREAD)
    assert [variance(after, code) - variance(before, code) for code in "PSG"] == close(
        [added[code, code] for code in "PSG"]
    )
    assert after.unproven == 0


def test_an_update_leaves_the_earlier_belief_as_it_was():
    before = fixed().later(1.0)
    Feed(before).then(P=10.01, H=10.02, R=12.0, trust=VOUCHED).then(F=10.01)
    check_covariance(before, dense())
    assert set(before.yields) == {10} and not before.doubts and not any(before.sent)
    assert set(before.heard) == set(before.lone) == {0}
    waiting = Feed().then(F=11.0).belief
    assert Feed(waiting).take(K=11.0)["F"] == Feed(waiting).take(K=11.0)["F"] == "alone"


def test_one_slow_quote_does_not_undo_a_jump_but_leaves_it_open():
    feed = Feed().then(P=11.0).then(R=11.0)
    assert feed.take(Q=10.0) == {"Q": "waits"} and feed["S"] == pytest.approx(11, abs=0.05)
    assert Feed(feed.belief).then(S=11.0)["Q"] == about(11) and feed.then(P=10.0)["S"] == about(10)


@pytest.mark.parametrize(("jump", "after"), [(0.14, 10.0), (0.16, 10.16)])
def test_any_calm_quote_undoes_a_jump_of_up_to_15_bp_on_two_quotes(jump, after):
    assert Feed().then(P=10 + jump).then(R=10 + jump).then(Q=10.0)["R"] == about(after)


def test_a_smaller_jump_of_the_curve_leaves_an_issuers_widening_at_its_quotes():
    feed = Feed().then(F=10.3).then(F=10.301).then(P=10.15, R=10.15)
    assert [feed[code] for code in "PFK"] == about([10.15, 10.3, 10.15]) and feed.lone("F") == about(0.15)
    assert Feed().then(F=10.3).then(F=10.301).then(P=10.5, R=10.5)["F"] == about(10.5)


def test_only_the_last_jump_can_be_taken_back():
    feed = Feed()
    for jumped in 11.0, 13.0, 16.0:
        feed.then(Q=jumped).then(S=jumped)
        assert feed.belief.unjumped.unjumped is None
    assert feed.then(P=19.0, R=19.0, S=19.0).belief.unjumped is None


@pytest.mark.parametrize(("short", "long"), [(10.4, 9.8), (10.2, 9.6)])
def test_a_twist_frees_the_level_and_the_shape_by_half_the_larger_of_its_two_moves(short, long):
    feed = Feed().then(P=short, trust=VOUCHED, after=301.0).then(S=long, trust=VOUCHED)
    matrix, yields = dense(0.2**2, 0.2**2, 0.1**2 * OWN / SPREAD, 0.1**2), dict.fromkeys(N, 10.0)
    for code, value in ("P", short), ("S", long):
        gains, matrix = observed(matrix, code, NOISE)
        yields = {one: yields[one] + gains[one] * (value - yields[code]) for one in N}
    assert [feed[code] for code in "PQRS"] == pytest.approx([yields[code] for code in "PQRS"], abs=1e-4)
    assert variance(feed.belief, "Q") == pytest.approx(matrix["Q", "Q"], rel=1e-3) and not feed.doubts()


@pytest.mark.parametrize(
    ("move", "volatility", "bends"), [(0.07, 0.125, True), (0.08, 1.0, False), (0.3, 20.0, True)]
)
def test_one_lone_move_bends_the_curve_after_a_calm_quote_if_the_day_could_well_bring_it(
    move, volatility, bends
):
    feed = Feed(fixed(volatility=volatility)).then(R=10 + move, trust=VOUCHED, after=301.0)
    assert feed["S"] == 10
    feed.then(P=10.0)
    assert (feed["P"], feed["R"]) == pytest.approx((10, 10 + move), abs=0.002)
    assert (feed["S"] > 10 + move / 2, not feed.doubts()) == (bends, bends)


def test_a_crashs_first_bond_does_not_bend_the_curve_with_an_old_lone_one():
    feed = Feed().then(S=10.3, trust=VOUCHED).then(Q=10.001).then(P=9.0).then(P=9.001)
    assert (feed["Q"], feed["R"]) == about((10, 10))
    assert [feed.then(Q=9.0)[code] for code in "QRS"] == pytest.approx([9, 9, 9.3], abs=0.02)


def test_a_bad_print_in_a_lone_bond_is_forgotten_at_its_next_quote():
    feed = Feed().then(P=10.5, trust=VOUCHED).then(P=12.0).then(P=10.501)
    assert feed.belief.move_of(feed.belief.doubts[N["P"]]) == about(0.5)


def pull(gap=0.5, *, volatility=10.0, busy=90.0, pause=90.0, trust=PLAIN, said=None, **others):
    """How far a tick moves the government bonds' mean price, in bp, while the belief is loose."""
    belief = widened(fixed(at=1000.0 - pause, volatility=volatility, busy_since=1000.0 - busy), 1.0)
    if said is not None:
        belief.sent[N["P"]], belief.heard[N["P"]] = [quote("P", 10 + gap + 0.01, said)], said
    feed = Feed(belief).then(P=10 + gap, after=pause, trust=trust, **others)
    return 100 * sum((feed[code] - 10) * 10 * place(days) for code, days in TERMS.items()) / 4


def test_one_tick_moves_a_calm_busy_feed_by_7_bp_of_price_at_most():
    assert [pull(gap) for gap in (0.5, -0.5, 0.013)] + [pull(said=699.0)] == close([7, -7, 7, 7])
    assert pull(0.008) == pytest.approx(2 * pull(0.004)) and pull(0.008) < 7


@pytest.mark.parametrize(
    "unlike",
    [{"volatility": 10.1}, {"busy": 89.0}, {"pause": 91.0}, {"trust": VOUCHED}, {"said": 700.0}, {"Q": 10.5}],
)
def test_a_tick_counts_in_full_on_a_wild_day_after_a_pause_in_a_group_or_if_it_is_borne_out(unlike):
    assert pull(**unlike) > 200
