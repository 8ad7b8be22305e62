"""`streamcalc files`, which names no family, on a market of two."""

import csv

import pytest
from msgspec.structs import replace

from streamcalc.engine import queries
from streamcalc.files.market.folder import write_market
from streamcalc.market import Future, IndexSettings
from streamcalc.messages import Mark, Rate
from tests.markets import D
from tests.markets.alpha import alpha, bond
from tests.markets.priced import steady
from tests.runs import Run

SHADY = "<b>&B"


@pytest.fixture
def folder(tmp_path):
    marks = steady("2025-01-31", "2025-02-28", **{"A": 50.0, SHADY: 25.0, "USDNGN": 1500.0, "H25": 8000.0})
    marks += [Mark(D("2025-02-27"), "A", price=51.5), Mark(D("2025-02-28"), "A", price=53.0)]
    market = alpha(
        [bond("A", issuer="=SUM(1)"), bond(SHADY)],
        marks,
        futures=[Future("H25", "FTSE100")],
        rates=[Rate(D("2025-01-31"), "SONIA", 0.0)],
    )
    write_market(
        replace(market, indices=market.indices | {"FTSE100SYN": IndexSettings(D("2025-02-03"))}),
        tmp_path / "market",
    )
    return tmp_path


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_it_writes_each_composites_files_history_and_factsheet(streamcalc, folder):
    out = folder / "new/out"
    done = streamcalc("files", folder / "market", "--date", "2025-02-28", "--out", out)
    names = [
        "ALPHAX-" + name for name in ("close", "open", "corporate_actions", "review", "history", "factsheet")
    ]
    paths = [
        out / f"{name}-2025-02-28.{'html' if 'fact' in name else 'csv'}"
        for name in [*names, "FTSE100SYN-history", "FTSE100SYN-factsheet"]
    ]
    assert done.stdout.splitlines() == list(map(str, paths))
    assert sorted(out.iterdir()) == sorted(paths)

    close = {row["code"]: row for row in rows(paths[0])}["A"]
    assert (close["clean_price"], close["market_value"], close["issuer"]) == ("53.0", "79500.0", "'=SUM(1)")
    history = [(row["date"], row["index"], row["total_return"]) for row in rows(paths[4])]
    assert history[0] == ("2025-01-31", "ALPHAX", "100.0")
    assert history[-2:] == [("2025-02-28", "ALPHAX", "104.0"), ("2025-02-28", "ALPHAXUS", "104.0")]
    assert paths[2].read_text() == "date,index,code,action,price,percent,new_code,amount,applied\n"

    page = paths[5].read_text(encoding="utf-8")
    assert "<td>ALPHAX</td><td>NGN</td><td>104.00</td><td>104.00</td><td>+1.96%</td><td>+4.00%</td>" in page
    assert "<td>Market value, NGN million</td><td>117,000</td>" in page
    assert "<td>&lt;b&gt;&amp;B</td>" in page
    assert "unofficial" in page
    assert not any(text in page for text in ("<script", "src=", "href=", SHADY))


def test_a_composite_with_no_close_that_day_is_named_and_the_rest_are_written(streamcalc, folder):
    done = streamcalc("files", folder / "market", "--date", "2025-01-31", "--out", folder / "out")
    assert "FTSE100SYN has no close on 2025-01-31" in done.stderr
    assert "only one close" in (folder / "out/ALPHAX-factsheet-2025-01-31.html").read_text(encoding="utf-8")


def test_a_day_on_which_nothing_closes_is_an_error(streamcalc, folder):
    done = streamcalc("files", folder / "market", "--date", "2025-02-08", "--out", folder / "out", code=2)
    assert "closes on 2025-02-08" in done.stderr
    assert not (folder / "out").exists()


def test_a_file_has_the_same_header_with_rows_as_without():
    run = Run(
        alpha([bond("A", 10.0, "2035-03-10")], steady("2025-01-31", "2025-02-28", A=90.0)), "2025-02-28"
    )
    headers = {name: tuple(table[0]) for name, table in queries.files(run.engine, "ALPHAX").items()}
    assert headers == run.calculator.file_columns
