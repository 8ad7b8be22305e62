"""The analyst's commands, on a market whose answers can be worked out: two bonds at constant yields."""

import csv
import io
import json
from datetime import date

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc import api
from streamcalc.files.folder import write_market
from streamcalc.market import PublishedLevel
from streamcalc.pricing.bond import Bond
from tests.jse import longhand
from tests.markets import JSE, START, days, market_of, simulated, steady_marks

END = date(2025, 5, 23)
# Both are in a coupon period of 181 days throughout, so at 10% a level grows by 5% in that time.
BONDS = [Bond("LONG", 9.0, date(2040, 1, 15)), Bond("=SHORT", 8.0, date(2030, 1, 15))]
NOMINALS = {"LONG": 300.0, "=SHORT": 100.0}
MARKET = market_of(BONDS, {START: NOMINALS}, steady_marks(dict.fromkeys(NOMINALS, 10.0), last=END))


def level(day):
    return 100 * 1.05 ** ((day - START).days / 181)


@pytest.fixture
def folder(tmp_path):
    write_market(MARKET, tmp_path / "market")
    (tmp_path / "ticks.csv").write_text("ts,code,yield\n2025-04-23T10:00:00+02:00,LONG,10.5\n")
    return tmp_path / "market"


@pytest.fixture
def rows(streamcalc):
    def run(*args, **options):
        done = streamcalc(*args, "--format", "jsonl", "--full-precision", **options)
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


def test_replay_rounds_as_published_and_stops_where_it_is_told(streamcalc, folder):
    out = streamcalc("replay", folder, "--to", "2025-04-24", "--format", "jsonl").stdout
    last = [row for row in map(json.loads, out.splitlines()) if row["index"] == "ALBI20"][-1]
    assert (last["date"], last["total_return"]) == ("2025-04-24", round(level(date(2025, 4, 24)), 3))
    assert last["convexity"] == round(last["convexity"], 1) and last["modified_duration"] == round(
        last["modified_duration"], 2
    )


def test_replay_prints_the_same_in_each_format(streamcalc, rows, folder):
    args = "replay", folder, "--levels", folder.parent / "ticks.csv", "--to", "2025-04-23"
    messages = rows(*args)
    assert [one["type"] for one in messages] == ["fixing"] * 7 + ["level"] * 3 + ["fixing"] * 7
    table = list(csv.DictReader(io.StringIO(streamcalc(*args, "--format", "csv", "--full-precision").stdout)))
    assert [{name: text for name, text in row.items() if text} for row in table] == [
        {name: str(value) for name, value in one.items()} for one in messages
    ]
    lines = streamcalc(*args).stdout.splitlines()[1:]
    assert [line.split()[4] for line in lines] == [f"{one['total_return']:.3f}" for one in messages]


def test_replay_runs_through_the_close_of_the_last_tick(rows, folder):
    (folder.parent / "ticks.csv").write_text("ts,code,yield\n2025-05-27T09:00:00+02:00,LONG,10.5\n")
    last = rows("replay", folder, folder.parent / "ticks.csv")[-1]
    assert (last["date"], last["status"]) == ("2025-05-27", "provisional")


def test_replay_counts_a_flood_of_alerts(streamcalc, folder):
    lines = [f"2025-04-23T10:00:{second:02}+02:00,NOPE,9" for second in range(25)]
    (folder.parent / "ticks.csv").write_text("\n".join(["ts,code,yield", *lines]))
    errors = streamcalc("replay", folder, folder.parent / "ticks.csv").stderr
    assert errors.count("no such code") == 10 and "15 more alerts" in errors


def test_replay_names_what_a_fixing_lacks(streamcalc, tmp_path):
    write_market(replace(MARKET, marks={END: MARKET.marks[END]}), tmp_path)
    assert "no mark or tick yet for LONG" in streamcalc("replay", tmp_path, code=2).stderr


def test_a_folder_of_a_later_version_is_refused(streamcalc, folder):
    config = folder / "market.toml"
    config.write_text(config.read_text().replace("version = 1", "version = 2"))
    assert "its version is 2" in streamcalc("replay", folder, code=2).stderr


def test_price_goes_both_ways(rows, streamcalc, folder):
    all_in, clean = longhand.prices(BONDS[0], {}, END, 9.5)
    (row,) = rows("price", folder, "LONG", "--settle", END, "--yield", 9.5)
    assert (row["all_in"], row["clean"]) == approx((all_in, clean), abs=1e-9)
    assert rows("price", folder, "LONG", "--settle", END, "--all-in", all_in)[0]["yield"] == approx(
        9.5, abs=1e-5
    )
    for bad, cause in [
        (("NOPE", "--yield", 9), "no bond NOPE"),
        (("LONG", "--yield", "nan"), "not a possible"),
        (("LONG", "--spread", 1), "not a floater"),
    ]:
        assert cause in streamcalc("price", folder, "--settle", END, *bad, code=2).stderr


def test_a_floater_at_its_margin_is_worth_par_on_its_reset_day(tmp_path):
    note = Bond("FRN", 1.5, date(2027, 5, 20), "floating")
    write_market(
        replace(simulated(1, "floating"), bonds={"FRN": note}, members=(), marks={}, curves=()), tmp_path
    )
    assert api.price(tmp_path, "FRN", date(2025, 5, 20), spread=1.5).all_in == approx(100, abs=1e-3)
    assert api.price(tmp_path, "FRN", date(2025, 5, 20), all_in=100.0).spread == approx(1.5, abs=1e-3)


def test_returns_are_simple_and_annualised(rows, folder):
    (row,) = rows("returns", folder, "--from", "2025-04-24", "--to", "2025-05-22", "--index", "albi")
    assert row["simple"] == approx(100 * (1.05 ** (28 / 181) - 1), abs=1e-5)
    assert row["naca"] == approx(100 * (1.05 ** (365 / 181) - 1), abs=1e-3)
    assert row["nacs"] == approx(200 * (1.05 ** (182.5 / 181) - 1), abs=1e-3)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["returns", "--from", "2025-01-01"], "starts on 2025-04-22"),
        (["returns", "--from", "2025-05-02", "--to", "2025-05-01"], "is not after"),
        (["returns", "--index", "NOPE"], "NOPE is not an index"),
        (["constituents", "--date", "2025-01-01"], "before the market's start"),
        (["constituents", "--at", "2025-04-22T10:00"], "starts at the close"),
        (["whatif"], "give --shift"),
        (["whatif", "--bond", "NOPE=5"], "no bond NOPE"),
        (["whatif", "--shift", "nan"], "at most 2000"),
        (["reconcile"], "no level to compare"),
    ],
)
def test_a_question_that_has_no_answer_says_why(streamcalc, folder, args, cause):
    assert cause in streamcalc(args[0], folder, *args[1:], code=2).stderr


def test_constituents_at_an_instant(rows, streamcalc, folder):
    day, yields = date(2025, 4, 23), {"LONG": 10.5, "=SHORT": 10.0}
    portfolio = longhand.Portfolio(MARKET, NOMINALS, START, dict.fromkeys(NOMINALS, 10.0))
    ours = rows("constituents", folder, folder.parent / "ticks.csv", "--at", "2025-04-23T10:00")
    for row in ours:
        assert row["bond_value"] == approx(
            portfolio.held[row["code"]] * portfolio.unit(row["code"], day, yields)
        )
        bond, settle = MARKET.bonds[row["code"]], JSE.settlement(day)
        low, high = (longhand.exact_price(bond, settle, yields[bond.code] + bp)[0] for bp in (-0.005, 0.005))
        assert row["rand_per_bp"] == approx((low - high) * 10_000, rel=1e-5)
    assert sum(row["contribution"] for row in ours) == approx(
        portfolio.measures(day, yields)["total_return"] - 100
    )
    assert sum(row["weight"] for row in ours) == approx(100)
    assert "'=SHORT" in streamcalc("constituents", folder, "--format", "csv").stdout


@pytest.mark.parametrize(
    ("args", "yields"),
    [(["--shift", "-50"], (9.5, 9.5)), (["--shift", "10", "--bond", "LONG=20"], (10.3, 10.1))],
)
def test_whatif_reprices_and_the_estimate_is_close(rows, folder, args, yields):
    portfolio = longhand.Portfolio(MARKET, NOMINALS, START, dict.fromkeys(NOMINALS, 10.0))
    expected = portfolio.measures(END, dict(zip(NOMINALS, yields, strict=True)))["total_return"]
    (row,) = rows("whatif", folder, *args, "--index", "ALBI20")
    assert row["shifted"] == approx(expected, abs=1e-8)
    assert 0 < abs(row["estimate"] - expected) < 0.006


def published(scale=1.0, wrong_from=date.max):
    return tuple(
        PublishedLevel(day, "ALBI20", round(scale * level(day) * (1.0003 if day >= wrong_from else 1), 3))
        for day in days(START, END)
        if JSE.is_trading_day(day)
    )


def test_reconcile_agrees_within_the_published_rounding(rows, tmp_path):
    write_market(replace(MARKET, levels=published(9.0)), tmp_path)
    (row,) = rows("reconcile", tmp_path)
    assert row["first_difference"] is None and row["days"] == 22 and abs(row["largest_bp"]) < 0.01


def test_reconcile_names_the_first_day_that_differs_and_what_happened(rows, tmp_path):
    write_market(replace(MARKET, levels=published(wrong_from=date(2025, 5, 8))), tmp_path)
    (row,) = rows("reconcile", tmp_path, code=1)
    assert (row["first_difference"], row["what_happened"]) == ("2025-05-08", "reconstitution on 2025-05-08")
    assert row["first_bp"] == approx(-3, abs=0.06)
    assert [day["differs"] for day in rows("reconcile", tmp_path, "--daily", code=1)] == [False] * 10 + [
        True
    ] * 12
    assert rows("reconcile", tmp_path, "--tolerance", 4)[0]["first_difference"] is None


def test_reconcile_scales_an_index_that_started_at_100(streamcalc, tmp_path):
    write_market(replace(MARKET, levels=published(9.0)[3:]), tmp_path)
    assert "is scaled" in streamcalc("reconcile", tmp_path).stderr
