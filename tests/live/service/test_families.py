"""The sample market, which has all four families, live."""

import datetime as dt
import json
import subprocess
import sys

import psutil
import pytest
from msgspec.structs import replace

from streamcalc.engine import Engine
from streamcalc.events import Clock, Curves, Marks, Rates, Ticks
from streamcalc.files.market.folder import write_market
from streamcalc.files.ticks.recording import recording_lines
from streamcalc.live.embedded import HOST
from streamcalc.live.service.folder_market import part_of
from streamcalc.messages import Level
from streamcalc.sample import DEMO_DAY, sample_day, sample_market
from tests.live.wire import fixings_in, outcome, replayed
from tests.markets import load
from tests.servers import is_running, wait_for

COMPOSITES = "ALBI20", "CILI15", "CFLO30", "IBOXXZA", "ALPHAX", "TOP40SYN"  # the demo's test runs them all


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The folder, the day's events with a tenth of its ticks, and the fixings that the engine alone gives."""
    folder = tmp_path_factory.mktemp("sample")
    write_market(part_of(sample_market(), COMPOSITES), folder)
    day = enumerate(sample_day(sample_market()))
    events = [event for number, event in day if number % 10 == 0 or not isinstance(event, Ticks)]
    return folder, events, fixings_in(replayed(load(folder), events))


@pytest.fixture
def feed(streamcalc, tmp_path):
    def play(events, servers):
        (tmp_path / "day.jsonl").write_bytes(b"".join(map(recording_lines, events)))
        streamcalc("feed", tmp_path / "day.jsonl", "--mqtt", servers.mqtt, "--speed", 0)

    return play


def test_four_families_in_one_service_across_a_restart_equal_replay(
    sample, real_servers, serve, connect, feed
):
    folder, events, expected = sample
    indices = Engine(load(folder)).indices
    assert (
        len({indices[fixing["index"]].family for fixing in expected if fixing["date"] == str(DEMO_DAY)}) == 4
    )
    desk = connect(real_servers.mqtt, topics=["fixings/+"])
    service = serve(folder, real_servers, "--full-precision").ready()
    afternoon = next(n for n, event in enumerate(events) if isinstance(event, Marks)) + 1
    feed(events[:afternoon], real_servers)
    service.wait(lambda: any(fixing["kind"] == "noon" for fixing in desk.of("fixings")))
    service.kill()
    feed(events[afternoon:], real_servers)
    service.start().wait(lambda: expected[-1] in desk.of("fixings"))
    assert desk.fixings() == expected


def test_instances_that_split_the_market_publish_what_one_would(sample, real_servers, serve, connect, feed):
    folder, events, expected = sample
    engine = Engine(load(folder), announce=True)
    levels = [output for event in events for output in engine.apply(event) if isinstance(output, Level)]
    codes, desk = sorted(engine.market.indices), connect(real_servers.mqtt, topics=["fixings/+", "status/+"])
    parts = [serve(folder, real_servers, "--full-precision", "--only", ",".join(codes[n::2])) for n in (0, 1)]
    for part in parts:
        part.ready()
    feed(events, real_servers)
    wait_for(lambda: len(desk.of("fixings")) >= len(expected))
    assert sorted(map(json.dumps, desk.of("fixings"))) == sorted(map(json.dumps, expected))
    late = connect(real_servers.mqtt, topics=["levels/+"])
    final = {level.index: (level.total_return, level.seq) for level in levels}
    wait_for(lambda: {m["index"]: (m["total_return"], m["seq"]) for m in late.of("levels")} == final)
    assert len({status["part"] for status in desk.of("status")}) == 2


def test_rates_and_curves_arrive_over_mqtt(sample, servers, serve, connect, feed):
    folder, events, _ = sample
    market = load(folder)
    curve_day = max(point.date for point in market.curves)
    points = [replace(p, date=DEMO_DAY, rate=p.rate + 1) for p in market.curves if p.date == curve_day]
    rates = [
        replace(rate, rate=rate.rate + 1) for rate in market.rates if rate.date == DEMO_DAY - dt.timedelta(1)
    ]
    close = [event for event in events if not isinstance(event, Ticks)]
    sent = [Rates(rates), Curves(points), *close]
    expected = fixings_in(replayed(market, sent))
    for one in sent[:2]:  # each of them matters
        assert outcome(fixings_in(replayed(market, [e for e in sent if e is not one]))) != outcome(expected)
    desk = connect(servers.mqtt, topics=["fixings/+"])
    service = serve(folder, servers, "--full-precision").ready()
    feed(sent, servers)
    service.wait(lambda: len(desk.heard) >= len(expected))
    assert desk.fixings() == expected


def test_an_error_under_alphas_threshold_is_republished_only_by_force(
    sample, servers, serve, connect, feed, streamcalc, tmp_path
):
    folder, events, _ = sample
    desk, day = connect(servers.mqtt, topics=["fixings/ALPHAX"]), DEMO_DAY - dt.timedelta(days=1)
    service = serve(folder, servers, "--only", "ALPHAX").ready()
    feed([next(event for event in events if isinstance(event, Clock))], servers)
    service.wait(lambda: any(fixing["date"] == str(day) for fixing in desk.fixings()))
    market = load(folder)
    naira = [
        m for m in market.marks_on(day) if m.code in market.bonds and market.bonds[m.code].currency == "NGN"
    ]
    rows = [f"{day},{mark.code},{mark.price + 0.02:.4f}" for mark in naira]  # about 2 bp
    (tmp_path / "fix.csv").write_text("\n".join(["date,code,price", *rows]))
    restate = "restate", folder, "--marks", tmp_path / "fix.csv", "--redis", servers.redis, "--only", "ALPHAX"
    entries = service.metric("journal_entries")
    assert "under the correction threshold of 5 bp" in streamcalc(*restate, "--yes").stderr
    assert service.metric("journal_entries") == entries
    streamcalc(*restate, "--yes", "--force")
    service.wait(lambda: any((f["date"], f["revision"]) == (str(day), 1) for f in desk.fixings()))


def demo(folder, *options):
    command = [sys.executable, "-m", "streamcalc", "demo", "--http", f"{HOST}:0", *options]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_the_demo_shows_noon_and_the_close_then_ends(tmp_path):
    with demo(tmp_path, "--speed", "0") as process:
        shown, complaints = process.communicate()
    assert (process.returncode, complaints) == (0, "")
    assert "streamcalc watch --mqtt mqtt://127.0.0.1:" in shown and "http://127.0.0.1:" in shown
    fixings = [
        line for line in shown.splitlines() if line.startswith(f"{DEMO_DAY} FIXING") and "ALBI20" in line
    ]
    assert any("noon" in line and "official" in line for line in fixings)
    assert any("close" in line and "official" in line for line in fixings)
    assert not list(tmp_path.iterdir())


def test_a_killed_demo_leaves_no_process_behind(tmp_path):
    with demo(tmp_path) as process:
        assert "simulated" in process.stdout.readline()
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert len(children) >= 2
    wait_for(lambda: not any(map(is_running, children)))
