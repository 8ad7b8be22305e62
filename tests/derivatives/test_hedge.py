import json
from itertools import pairwise
from statistics import median

import pytest
from pytest import approx

from streamcalc.analysis.whatif import what_if
from streamcalc.cli.main import main
from streamcalc.derivatives.hedge import hedge, suggested_bonds
from streamcalc.errors import InputError
from streamcalc.files.market.folder import write_market
from streamcalc.market import Action
from streamcalc.messages import Mark, Tick
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.price import price_from_yield
from tests.markets import D, load, make_market
from tests.runs import Run

START, SETTLEMENT = D("2025-05-12"), D("2025-05-15")
BONDS = {
    code: Bond(code, 9.0, D(f"{year}-01-31"), **terms)
    for code, year, terms in [
        ("SHORT", 2028, {}),
        ("MIDDLE", 2035, {}),
        ("LONG", 2045, {}),
        ("POWER", 2033, {"companion": "LONG", "issuer_class": "state_owned"}),
        ("OUTSIDE", 2040, {}),
        ("UNQUOTED", 2041, {}),
        ("BUST", 2042, {}),
        ("LINKER", 2038, {"type": "inflation", "base_cpi": 100.0}),
    ]
}
HELD = {"SHORT": 400.0, "MIDDLE": 300.0, "LONG": 200.0, "POWER": 100.0}
MARKET = make_market(
    "ALBI20",
    START,
    bonds=BONDS.values(),
    marks=[Mark(START, code, yield_=10.0) for code in [*HELD, "OUTSIDE"]],
    lists={START: HELD},
    actions=[Action(START, "BUST", "default")],
)


@pytest.fixture(scope="module")
def engine():
    return Run(MARKET, START).engine


def loss(bond, nominal, settlement=SETTLEMENT, yield_=10.0, shift=0.01):
    """In rand, on so many millions, by pricing the bond twice."""
    before, after = (price_from_yield(bond, settlement, yield_ + step).all_in for step in (0, shift))
    return nominal * 1e4 * (before - after)


def test_hedged_with_its_own_bonds_an_index_is_its_own_portfolio(engine):
    worth = sum(
        1e4 * size * price_from_yield(BONDS[code], SETTLEMENT, 10).all_in for code, size in HELD.items()
    )
    rows = hedge(engine, "ALBI20", list(HELD), worth)
    assert {row.code: row.nominal for row in rows} == approx(HELD, rel=3e-3)


@pytest.mark.parametrize("bonds", [["SHORT", "LONG"], ["OUTSIDE"], ["MIDDLE", "OUTSIDE"]])
def test_the_hedge_loses_what_the_index_does_when_all_yields_rise(engine, bonds):
    (moved,) = what_if(engine, ["ALBI20"], 1, ())
    rows = hedge(engine, "ALBI20", bonds, 1e8)
    assert sum(row.rand_per_bp for row in rows) == approx(-1e4 * moved.change_bp, rel=1e-3)
    for row in rows:
        assert loss(BONDS[row.code], row.nominal) == approx(row.rand_per_bp, rel=2e-3)


def test_a_bond_goes_with_its_companion_and_any_other_to_its_neighbours(engine):
    risk = {code: loss(BONDS[code], nominal) for code, nominal in HELD.items()}
    middle, long = hedge(engine, "ALBI20", ["MIDDLE", "LONG"], 1e8)
    assert middle.share == approx(100 * (risk["SHORT"] + risk["MIDDLE"]) / sum(risk.values()), rel=1e-3)
    assert middle.share + long.share == approx(100)
    short = hedge(engine, "ALBI20", ["SHORT", "LONG"], 1e8)[0].share / 100 * sum(risk.values())
    assert 0.1 < (short - risk["SHORT"]) / risk["MIDDLE"] < 0.9


def test_only_government_bonds_are_suggested(engine):
    assert suggested_bonds(engine, "ALBI20") == ["SHORT", "MIDDLE", "LONG"]


@pytest.mark.parametrize(
    ("index", "bonds", "size", "cause"),
    [
        ("ALBI20", ["NOPE"], 1e8, "no bond NOPE"),
        ("ALBI20", ["LONG", "long"], 1e8, "named twice"),
        ("ALBI20", [""], 1e8, "at least one"),
        ("ALBI20", ["LINKER"], 1e8, "not the kind of bond"),
        ("ALBI20", ["UNQUOTED"], 1e8, "no mark or tick"),
        ("ALBI20", ["BUST"], 1e8, "no longer pays"),
        ("ALBI20", ["LONG"], float("nan"), "size"),
        ("ALBI203", ["LONG"], 1e8, "holds no bonds"),
    ],
)
def test_a_hedge_that_cannot_be_made_says_why(engine, index, bonds, size, cause):
    with pytest.raises(InputError, match=cause):
        hedge(engine, index, bonds, size)


def test_the_command_gives_a_short_position_negative_nominals(tmp_path, capsys):
    write_market(MARKET, tmp_path)
    flags = "--index ALBI --with short --with MIDDLE,LONG --size -50e6 --format jsonl"
    assert main(["hedge", str(tmp_path), *flags.split()]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(row["code"], row["nominal"] < 0) for row in rows] == [
        (code, True) for code in ("SHORT", "MIDDLE", "LONG")
    ]


def test_a_size_that_looks_like_millions_gets_a_warning(tmp_path, capsys):
    write_market(MARKET, tmp_path)
    assert main(["hedge", str(tmp_path), "--index", "ALBI", "--with", "LONG", "--size", "100"]) == 0
    assert "give 100e6" in capsys.readouterr().err


def test_four_bonds_hedge_two_years_of_the_real_albi_to_a_median_under_one_and_a_half_bp(shared):
    market, size, residuals = load(shared / "real/albi20"), 1e8, []
    run, calendar = Run(market), market.calendar("XJSE")
    for day, following in pairwise(sorted(market.marks)):
        run.close(day)
        engine, settlement = run.engine, calendar.settlement(day)
        quotes, yields = engine.quotes("ALBI20"), {m.code: m.yield_ for m in market.marks_on(following)}
        moved = {code: Tick(old.ts, code, yields.get(code, old.yield_)) for code, old in quotes.items()}
        before, after = (engine.valuation("ALBI20", q).level("ALBI20").total_return for q in (quotes, moved))
        lost = 0
        for row in hedge(engine, "ALBI20", ["R186", "R2030", "R2035", "R2048"], size):
            old, new = quotes[row.code].yield_, moved[row.code].yield_
            lost += loss(market.bonds[row.code], row.nominal, settlement, old, new - old)
        residuals.append(1e4 * abs(after / before - 1 + lost / size))
    print(f"{len(residuals)} days: median {median(residuals):.2f} bp, worst {sorted(residuals)[-4:]}")
    assert len(residuals) > 450 and median(residuals) < 1.5
