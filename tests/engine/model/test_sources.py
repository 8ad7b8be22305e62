"""What is news: wide quotes, and several sources for one bond, of which some may be outvoted."""

import math

import pytest

from streamcalc.engine.model.band import dispute
from streamcalc.engine.model.belief import SUSPECT, VOUCHED
from streamcalc.engine.model.sources import is_new
from tests.engine.model.beliefs import Feed, close, fixed, quote


@pytest.mark.parametrize(
    ("width", "gap", "weighed"),
    [
        *[(0.5, gap, (gap, 0.5)) for gap in (0, 0.25, -0.25)],
        *[(0.5, gap, (gap, 0.25)) for gap in (0.26, -0.26)],
        (0.99, 0, (0, 0.99)),
        (0.99, 0.7, (0.7, 0.25)),
        (0.1, 0.7, (0.7, 0.1)),
        *[(1.0, gap, None) for gap in (0, 0.5, -0.5)],
        # Its nearer side stays where it is, and the other comes to 25 bp from that
        (1.0, 0.6, (0.1 + 0.125, 0.25)),
        (3.0, -2.0, (-0.5 - 0.125, 0.25)),
    ],
)
def test_a_wide_quote_is_firm_only_against_an_estimate_that_is_outside_it(width, gap, weighed):
    one = quote("P", 10 + gap, width=width)
    assert is_new(fixed(), one) == (weighed is not None)
    assert (one.value - 10, one.width) == close(weighed or (gap, width))


def test_a_sources_first_lone_side_is_a_weak_quote_and_its_next_a_firm_one():
    belief, sides = fixed(), [quote("P", value, width=math.nan) for value in (10.01, 10.02)]
    assert [is_new(belief, one) and one.width for one in sides] == [0.25, 0]


class Dealers:
    """Values are in bp. Yields are near zero, so that a difference of 5 bp is exactly that."""

    def __init__(self, curve=0.0, codes="P"):
        self.belief, self.codes = fixed(yields=dict.fromkeys(codes, curve / 100)), codes

    def say(self, at, how=None, **values):
        """The sources that are outvoted."""
        said = [
            quote(code, bp / 100, at, source=source, **how or {})
            for source, bp in values.items()
            for code in self.codes
        ]
        return "".join(one.source for one in said if is_new(self.belief, one) and one.trust == SUSPECT)

    def keep_to(self, rounds=3, **values):
        """Each in turn, with values that are new but all but the same."""
        for n in range(1, rounds + 1):
            self.losers = self.say(float(n), **{source: bp + n * 1e-9 for source, bp in values.items()})
        return self


@pytest.mark.parametrize(
    ("curve", "values", "losers"),
    [
        (0, {"a": 0, "b": 20}, "b"),
        (9, {"a": 0, "b": 20}, "b"),
        (11, {"a": 0, "b": 20}, "a"),
        *[(0, {"a": 0, "b": bp}, "b") for bp in (5.1, -5.1)],
        (0, {"a": 0, "b": 4.9}, ""),
        (0, {"a": 0, "b": 20, "c": 24.9}, ""),  # two can bear each other out
        (0, {"a": 0, "b": 0, "c": 20}, "c"),
        (21, {"a": 0, "b": 1, "c": 20, "d": 21}, "ab"),
        (21, {"a": 0, "b": 1, "c": 2, "d": 20, "e": 21}, ""),
        (6, {"a": 0, "d": 6, "e": 6}, "a"),
        (6, {"a": 0, "c": 3, "d": 6, "e": 6}, ""),  # c joins the two camps
    ],
)
def test_a_source_is_outvoted_while_most_of_the_others_are_with_the_estimate(curve, values, losers):
    assert Dealers(curve).keep_to(**values).losers == losers


def test_a_source_that_leaps_or_is_new_or_vouched_for_is_not_outvoted():
    assert [Dealers().keep_to(a=0, b=20).say(4.0, b=bp) for bp in (39, 41, 14, 13)] == ["b", "", "b", ""]
    assert Dealers().keep_to(a=0, b=20).say(4.0, c=20) == ""
    assert Dealers().keep_to(a=0, b=20).say(4.0, {"trust": VOUCHED}, b=21) == ""


def test_a_vote_is_lost_by_90_seconds_of_silence_while_the_other_source_ticks():
    assert Dealers().keep_to(a=0, b=20).say(900.0, b=21) == "b"
    for at, outvoted in (93.0, "b"), (93.5, ""):
        dealers = Dealers().keep_to(a=0, b=20)
        assert (dealers.say(50.0, b=21), dealers.say(at, b=20)) == ("b", outvoted)


@pytest.mark.parametrize(("width", "outvoted"), [(0.25, "b"), (0.26, "")])
def test_a_wide_quote_does_not_vote(width, outvoted):
    dealers = Dealers().keep_to(a=0, b=50)
    dealers.say(3.5, {"width": width}, a=1)
    assert dealers.say(4.0, b=51) == outvoted


def test_a_source_outvotes_another_only_by_speaking_against_it_and_not_by_being_slow():
    dealers, said = Dealers(), [{"slow": 0}, {"quick": 20}, {"quick": 21}, {"slow": 1}, {"quick": 22}]
    assert [dealers.say(float(at), **values) for at, values in enumerate(said)] == ["", "", "", "", "quick"]


@pytest.mark.parametrize(
    ("values", "apart"),
    [
        ((0, 4), 4),
        ((0, 20), 20),
        ((0, 0, 4), 2),  # a blend of three is surer
        ((0, 0, 20), 20),
        ((0, 0, 0, 20), 0),
        ((0, 0, 0, 20, 20), 20),
        ((0, 0, 0, 0, 0, 0, 20, 20), 0),
    ],
)
def test_the_band_covers_a_difference_unless_the_sources_are_three_to_one(values, apart):
    dealers = Dealers(codes="PQ").keep_to(**dict(zip("abcdefgh", values, strict=False)))
    assert dispute(dealers.belief) * 100 == pytest.approx(apart, abs=1e-6)


def test_a_move_of_the_market_a_quotes_own_width_and_another_issuers_bond_are_no_dispute():
    dealers = Dealers(codes="PQRS").keep_to(a=0, b=0)
    dealers.say(4.0, a=20)
    assert dispute(dealers.belief) == pytest.approx(0, abs=1e-9)
    dealers = Dealers(codes="PQRS").keep_to(a=0, b=20)
    dealers.say(4.0, {"width": 0.1}, a=0, b=20)
    assert dispute(dealers.belief) == pytest.approx(0.15)
    assert dispute(Dealers(codes="FK").keep_to(a=0, b=20).belief) == 0


def test_one_bond_in_four_does_not_dispute_the_curve_and_a_dispute_ends_when_the_sources_agree():
    feed, found = Feed(), []
    for n, wrong in enumerate(["", "P", "P", "P", "PQRS", "PQRS", "PQRS", "", ""]):
        for code in "PQRS":
            feed.then(source="a", **{code: 10 + n * 1e-6})
            feed.then(source="b", **{code: 10 + n * 1e-6 + 0.2 * (code in wrong)})
        found.append(round(dispute(feed.belief), 1))
    assert (found[3], found[6], found[8]) == (0, 0.2, 0)
