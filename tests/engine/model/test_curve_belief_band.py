"""The model's algebra against a full covariance matrix and the textbook's filter."""

import math

import pytest

from streamcalc.engine.model.band import Band
from streamcalc.engine.model.belief import EXACT, SUSPECT, VOUCHED
from tests.engine.model.beliefs import (
    CURVE,
    LEVEL,
    NOISE,
    OWN,
    SHAPE,
    SPREAD,
    Feed,
    N,
    bond,
    check_covariance,
    close,
    curve_of,
    dense,
    fixed,
    observed,
    place,
    quote,
    variance,
)


def test_the_pillars_are_government_bonds_with_no_companion_and_90_days_to_run():
    bonds = [bond("SHORT", 89), bond("Z", 90), bond("A", 900), bond("BANK", 9000, "Bank"), bond("OLD", 0)]
    bonds += [bond("MID", 500, "Bank"), bond("LED", 800, companion="A"), bond("X", 900, companion="OLD")]
    curve = curve_of(*bonds, bond("FAR", 800, companion="BANK"))
    points = curve.by_code
    assert curve.pillars == close([place(90), place(900)]) and "OLD" not in points
    assert {code for code, point in points.items() if point.speaks} == {"Z", "A", "LED", "X"}
    ends = [(points[code].left, points[code].right, points[code].weight) for code in ("SHORT", "BANK", "MID")]
    assert ends == [(0, 0, 0), (1, 1, 0), (0, 1, close((place(500) - place(90)) / (place(900) - place(90))))]
    assert [points[code].own for code in ("A", "X", "LED", "SHORT", "BANK")] == close([0, 0, *[SPREAD] * 3])
    assert [points[code].companion for code in ("A", "X", "LED")] == [-1, -1, points["A"].number]
    assert points["FAR"].companion == points["BANK"].number < points["FAR"].number


@pytest.mark.parametrize(("count", "step"), [(24, 1), (47, 2)])
def test_of_many_government_bonds_24_are_pillars_evenly_from_end_to_end(count, step):
    curve = curve_of(*(bond(str(n), 100 + n) for n in range(count)))
    assert curve.pillars == close([place(100 + n) for n in range(0, count, step)])
    assert curve.by_code["1"].own == close(OWN * (step - 1)) and curve.by_code["1"].speaks


def test_with_no_government_bond_and_with_companions_in_a_ring_every_bond_still_has_a_lead():
    curve = curve_of(bond("A", 900, "X", companion="B"), bond("B", 900, "X", companion="A"))
    assert [(point.code, point.companion) for point in curve.points] == [("B", -1), ("A", 0)]
    assert len(curve.pillars) == 1


@pytest.mark.parametrize(
    ("volatility", "bend", "passed", "bent", "after"),
    [
        (1.0, 1.0, 3.0, 3.0, 1.0),
        (1.0, 0.5, 3.0, 3.0, 1.0),
        (0.5, 1.0, 2.25, 2.25, 5 / 6),  # half the way back in a day and a half
        (21.0, 1.0, 15.0, math.sqrt(45), 1 + 20 / 9),  # and sooner from a great height
    ],
)
def test_doubt_grows_with_trading_time_and_the_volatility(volatility, bend, passed, bent, after):
    before = fixed(volatility=volatility, bend=bend, days=1.0)
    belief = before.later(3.0)
    check_covariance(
        belief, dense(LEVEL * passed, SHAPE * bent * bend, OWN * bent * bend, SPREAD * bent * bend)
    )
    assert (belief.days, belief.volatility, belief.bend) == close((1 + bent * bend, after, bend))
    assert list(belief.yields) == list(before.yields)
    check_covariance(before, dense(0, 0, 0, 0))


def test_a_quotes_variance_is_its_feeds_noise_its_width_and_the_time_since_its_stamp():
    def weighed(*args, **more):
        fixed(at=27_000.0, volatility=2.0).take([one := quote(*args, **more)])
        return one

    assert weighed("P", 10, 27_000, width=0.2).blur == close(NOISE + 0.05**2)
    assert weighed("P", 10, 13_500).blur == close(NOISE + LEVEL)
    assert weighed("P", 10, -99_000).blur == close(NOISE + 2 * LEVEL)
    assert weighed("H", 1, 0, spread=True).blur == close(NOISE)
    assert 0 < weighed("P", 10, 0, EXACT).blur < 1e-12


def test_a_spread_is_as_unsure_as_the_bonds_own_part_and_a_yield_as_all_of_it():
    quotes = [quote("G", 0.0, spread=True), quote("K", 10.0)]
    Feed().take(*quotes, days=1.0)
    assert [one.doubt for one in quotes] == close([SPREAD, dense()["K", "K"]])


@pytest.mark.parametrize("sigmas", [1.0, -2.0, 3.0, -4.99])
@pytest.mark.parametrize("code", "PR")
def test_a_pillars_quote_moves_every_bond_and_counts_for_less_beyond_two_deviations(code, sigmas):
    spread = dense()[code, code] + NOISE
    gap, feed = sigmas * math.sqrt(spread), Feed()
    assert feed.take(days=1.0, **{code: 10 + gap}) == {code: "counts"}
    gains, matrix = observed(dense(), code, NOISE * max(sigmas**2 / 4, 1))
    assert [feed[one] for one in N] == close([10 + gains[one] * gap for one in N])
    check_covariance(feed.belief, matrix)
    assert [feed.belief.heard[N[one]] for one in N] == [one == code for one in N]


def test_beyond_five_deviations_a_quote_waits_and_moves_nothing():
    feed = Feed()
    assert feed.take(days=1.0, P=10 + 5.01 * math.sqrt(dense()["P", "P"] + NOISE)) == {"P": "waits"}
    assert {feed[one] for one in N} == {10} and feed.doubts() == {"P": (False, True)}
    check_covariance(feed.belief, dense())


def test_quotes_of_one_group_are_taken_one_after_another():
    quotes, yields, matrix = {"P": 10.05, "R": 10.06, "S": 10.055}, dict.fromkeys(N, 10.0), dense()
    feed = Feed().then(days=1.0, **quotes)
    for code, value in quotes.items():
        gains, matrix = observed(matrix, code, NOISE)
        yields = {one: yields[one] + gains[one] * (value - yields[code]) for one in N}
    assert [feed[one] for one in N] == close(list(yields.values()))
    check_covariance(feed.belief, matrix)


def moved_alone(matrix, code, gain, lead=None):
    """That bond's error becomes a mixture of itself and the quote's, which for a spread has its lead's."""
    rows = {one: {one: 1.0} for one in N} | {code: {code: 1 - gain} | ({lead: gain} if lead else {})}
    after = {
        (a, b): sum(x * y * matrix[i, j] for i, x in rows[a].items() for j, y in rows[b].items())
        for a, b in matrix
    }
    return after | {(code, code): after[code, code] + gain**2 * NOISE}


@pytest.mark.parametrize("by_spread", [False, True])
def test_another_issuers_quote_moves_its_own_bond_which_then_follows_its_lead_less(by_spread):
    doubt = SPREAD if by_spread else dense()["H", "H"]
    gain = doubt / (doubt + NOISE)
    feed = Feed().then(quote("H", 0.01 if by_spread else 10.01, spread=by_spread), days=1.0)
    assert [feed[one] for one in N] == close([10 + 0.01 * gain * (one == "H") for one in N])
    matrix = moved_alone(dense(), "H", gain, "Q" if by_spread else None)
    check_covariance(feed.belief, matrix)

    before = feed["H"]
    feed.belief.noise = NOISE
    gains, matrix = observed(matrix, "Q", NOISE)
    assert feed.then(Q=10.1)["H"] == close(before + 0.1 * gains["H"])
    check_covariance(feed.belief, matrix)


def test_an_old_quote_pins_its_bond_less_as_the_curve_grows_unsure():
    feed = Feed().then(days=1.0, H=10.01)
    feed.belief.volatility, gain = 1.0, dense()["H", "H"] / (dense()["H", "H"] + NOISE)
    matrix = {pair: value + dense()[pair] for pair, value in moved_alone(dense(), "H", gain).items()}
    later = feed.belief.later(1.0)
    assert later.relies[N["H"]] == pytest.approx(matrix["H", "Q"] / matrix["Q", "Q"], rel=0.01)
    assert variance(later, "H") == pytest.approx(matrix["H", "H"], rel=0.01)


def test_a_pillar_that_moves_alone_leaves_the_curve_as_it_was():
    feed = Feed().then(days=1.0, P=11.0, trust=VOUCHED)
    assert [feed[code] for code in "PQRS"] == [11, 10, 10, 10]
    assert list(feed.belief.covariance) == list(fixed().later(1.0).covariance)


def test_a_government_followers_quote_moves_the_curve_and_then_itself():
    feed = Feed()
    assert feed.take(days=1.0, T=10.05) == {"T": "counts"}
    assert feed["Q"] == close(10 + 0.05 * observed(dense(), "T", NOISE)[0]["Q"])
    assert feed["Q"] < feed["T"] == pytest.approx(10.05, abs=1e-4)


def test_a_mark_sets_its_bonds_yield_to_the_bit_with_no_error():
    feed = Feed().then(days=1.0, trust=EXACT, P=10.07, F=10.03)
    assert (feed["P"], feed["F"]) == (10.07, 10.03)
    assert [variance(feed.belief, code) for code in "PF"] == close([0, 0])


def test_a_first_quote_is_the_yield_and_a_spread_over_nothing_is_no_news():
    feed = Feed(fixed(unknown="FG").later(1.0))
    assert feed.take(quote("G", 0.5, spread=True)) == {"G": "no news"} and math.isnan(feed["G"])
    assert feed.take(F=13.0) == {"F": "counts"} and feed["F"] == 13
    assert variance(feed.belief, "F") == close(NOISE + 0.25**2)
    assert feed.take(quote("G", 0.25, 3.0, spread=True)) == {"G": "counts"} and feed["G"] == 13.25
    lone = Feed(fixed(unknown="F")).then(days=1.0, P=10.1, Q=10.1)
    assert lone["G"] == pytest.approx(10.1, abs=1e-3)  # with no companion's yield it keeps to the curve


WEIGHTS = {"P": 0.3, "R": 0.5, "S": 0.1, "F": 0.2, "G": 0.7, "H": 0.4, "L": 0.6, "J": 0.2}


def half_width(belief, weights, days=0.0):
    return Band(CURVE, weights).half_width(belief.later(days))


@pytest.mark.parametrize("weights", [WEIGHTS, {"G": 2.0}, {"Q": 1.0, "S": 2.0}, {}])
def test_a_band_is_one_and_a_half_deviations_of_the_weighted_sum(weights):
    def of_the_sum(matrix):
        return sum(x * y * matrix[a, b] for a, x in weights.items() for b, y in weights.items())

    belief = Feed().then(days=1.0, R=10.05).belief
    belief.volatility = 1.0
    now = of_the_sum(observed(dense(), "R", NOISE)[1])
    assert half_width(belief, weights) == close(1.5 * math.sqrt(now))
    assert half_width(belief, weights, 0.25) == close(1.5 * math.sqrt(now + of_the_sum(dense()) / 4))


def test_a_quoted_followers_band_is_its_own_error():
    belief = Feed().then(days=1.0, H=10.01).belief
    assert half_width(belief, {"H": 2.0}) == close(3 * math.sqrt(variance(belief, "H")))


def test_a_quarter_of_the_largest_open_surprise_of_a_government_bond_is_in_the_band():
    feed = Feed().then(P=9.2, Q=10.4)
    assert half_width(feed.belief, WEIGHTS) == close(1.5 * 0.25 * 0.8 * sum(WEIGHTS.values()))
    assert half_width(Feed().then(F=11.0).belief, WEIGHTS) == close(WEIGHTS["F"])  # only its own weight
    twice = Feed().then(P=11.0).then(P=11.01).belief
    assert half_width(twice, {"S": 1.0}) == close(1.5 * 0.75 * 1.01)
    assert half_width(Feed().then(P=11.0, trust=SUSPECT).belief, WEIGHTS) == 0
