"""What a spreadsheet asks for: tables as CSV, and one number bare."""

import csv
import io

import pytest
from msgspec.structs import replace

from streamcalc.events import Clock, Marks
from streamcalc.market import IndexFuture
from streamcalc.messages import Fixing, Level, Mark
from tests.markets.web import DAY, at, small_market, tick


def table(site, path):
    response = site.http.get(f"api/indices{path}{'&' if '?' in path else '?'}format=csv").raise_for_status()
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.text)))


def bare(site, path):
    return site.http.get(f"api/indices/{path}").raise_for_status().text


def test_the_bare_number_is_the_level_just_published(site):
    for yield_ in (9.5, 9.4):
        outputs = site.apply(tick("10:00", "R2030", yield_))
        level = next(one for one in outputs if isinstance(one, Level) and one.index == "ALBI20G")
        assert float(bare(site, "govi/level")) == round(level.total_return, 3)
    assert float(bare(site, "GOVI/level?field=modified_duration")) == round(level.modified_duration, 2)
    assert bare(site, "ALBI/level?field=status&t=1&nocache=2") == "streaming"
    assert bare(site, "ALBI/level?date=2025-05-05") == "100.0"
    assert site.get("api/indices/ALBI/level?format=json")["ts"] == "2025-05-08T10:00:00+02:00"


def test_there_is_no_bare_number_from_a_service_or_an_index_that_has_stopped(site, open_site):
    assert bare(site, "ALBI/level?field=problem") == ""
    site.become(problems=["every tick is being refused"])
    assert bare(site, "ALBI/level?field=problem") == "every tick is being refused"
    site.become(ready=False, problems=["Redis is away"])
    stalled = open_site(replace(small_market(), marks={}), at("09:00"))
    for one, cause in [(site, "Redis is away"), (stalled, "R186"), (open_site(small_market()), "first tick")]:
        response = one.http.get("api/indices/ALBI/level")
        assert (response.status_code, cause in response.json()["error"]) == (503, True)


@pytest.mark.parametrize("path", ["futures?rate=7&format=csv", "hedge?format=csv"])
def test_a_service_that_has_stopped_gives_no_fair_value_or_hedge(site, path):
    assert site.http.get(f"api/indices/ALBI/{path}").status_code == 200
    site.become(ready=False, problems=["Redis is away"])
    response = site.http.get(f"api/indices/ALBI/{path}")
    assert (response.status_code, "Redis is away" in response.text) == (503, True)


def test_every_table_comes_as_csv_in_which_a_code_is_no_formula(open_site):
    market = replace(small_market(entrant="=1+1"), index_futures={"ALBI20": IndexFuture(7.3, 10_000)})
    site = open_site(market, at("09:00"))
    site.apply(tick("10:00", "@NOPE", 9), tick("13:00", "R2030", 9.1))
    detail = site.get("api/indices/ALBI")
    assert table(site, "")[0]["total_return"] == bare(site, "ALBI/level")
    assert {row["code"] for row in table(site, "/ALBI/constituents")} == {"'=1+1", "R186", "R2030"}
    assert table(site, "/ALBI") == table(site, "/ALBI/constituents")
    assert [row["kind"] for row in table(site, "/ALBI/fixings")] == ["close"] * 3 + ["noon"]
    assert "'@NOPE" in [row["code"] for row in table(site, "/ALBI/alerts")]
    fair = [row["fair_value"] for row in detail["futures"]["expiries"]]
    assert [float(row["fair_value"]) for row in table(site, "/ALBI/futures")] == fair
    assert [row["share"] for row in table(site, "/ALBI/hedge?with=r186&size=-5e7")] == ["100.0"]


def test_history_marks_a_close_as_provisional_until_its_marks_come(site):
    site.apply(Clock(at("17:00")))
    assert site.get("api/indices/ALBI/closes")["provisional"] == ["2025-05-08"]
    assert [row["status"] for row in table(site, "/ALBI/closes")] == ["official"] * 3 + ["provisional"]
    site.apply(Marks([Mark(DAY, code, yield_=9.1) for code in ("R186", "R2030", "R2040")]))
    assert site.get("api/indices/ALBI/closes")["provisional"] == []


def test_a_date_gives_that_days_closes(open_site):
    site = open_site(small_market())
    fixings = [one for one in site.apply(Clock(at("09:00"))) if isinstance(one, Fixing)]
    close = next(round(f.total_return, 3) for f in fixings if (f.index, f.date.day) == ("ALBI20", 6))
    row = site.get("api/indices?date=2025-05-06")["latest"][0]
    assert (row["level"]["total_return"], row["previous_close"]) == (close, 100)
    assert table(site, "?date=2025-05-06")[0]["ts"] == "2025-05-06T16:30:00+02:00"
    assert site.get("api/indices/ALBI/closes?date=2025-05-06")["closes"][-1] == ["2025-05-06", close]
    assert [float(row["total_return"]) for row in table(site, "/ALBI/fixings?date=2025-05-06")] == [close]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("?format=xml", 400, "json or csv"),
        ("/ALBI/closes?date=yesterday", 400, "date must be like"),
        ("/ALBI?date=2025-05-09", 404, "has not reached 2025-05-09"),
        ("/ALBI/level?date=2025-05-08", 404, "no close on 2025-05-08"),
        ("/ALBI/level?field=price", 400, "total_return"),
        ("/ALBI/level?field=excess_return", 404, "has no excess_return"),
        ("/ALBI/level?at=25:00", 400, "at must be like"),
        ("/ALBI/level?at=2025-05-07T10:00&date=2025-05-06", 400, "date is 2025-05-06"),
        ("/ALBI/level?at=09:00:01", 404, "has not reached 09:00:01: it is at 09:00:00"),
        ("/ALBI/history", 404, "ALBI has no route /history"),
        ("/ALBI/level?feild=status", 400, "is it field?"),
        ("?Date=2025-05-06", 400, "is it date?"),
        ("/ALBI/constituents?at=10:00", 400, "only /level takes at"),
        ("/ALBI/levels?date=2024-05-08", 404, "starts at the close of 2025-05-05"),
        ("/ALBI/hedge?with=NOPE&with=R186", 400, "no bond NOPE"),
        ("/ALBI/futures", 400, "no funding rate"),
        ("/ALBI/futures?rate=7&price=dear", 400, "price must be a number"),
        ("/ALBI/hedge?with=NOPE", 400, "no bond NOPE"),
        ("/ALBI/levels", 503, "no journal"),
    ],
)
def test_a_bad_question_gets_its_cause(site, path, status, cause):
    response = site.http.get(f"api/indices{path}")
    assert (response.status_code, cause in response.json()["error"]) == (status, True)
