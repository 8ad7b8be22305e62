import json
from datetime import datetime, timedelta

import pytest
from msgspec.structs import replace

from streamcalc.engine import Engine
from streamcalc.events import Clock, Ticks
from streamcalc.files.market.folder import read_market
from streamcalc.indices.announcements import REASONS as ANNOUNCEMENTS
from streamcalc.indices.jse.definitions import SERIES
from streamcalc.messages import Alert, Fixing, Level
from streamcalc.sample import DEMO_DAY, sample_day, sample_market


@pytest.fixture(scope="module")
def played():
    market = sample_market()
    engine = Engine(market)
    return engine, [output for event in sample_day(market) for output in engine.apply(event)]


def test_every_index_ticks_and_closes_officially_with_no_alert(played):
    engine, outputs = played
    assert {output.reason for output in outputs if isinstance(output, Alert)} <= ANNOUNCEMENTS
    assert {info.family for info in engine.indices.values()} >= {"iBoxx", "Alpha", "FTSE Synthetic"}
    assert {output.index for output in outputs if isinstance(output, Level)} == set(engine.indices)
    closes = [engine.fixings(index)[-1] for index in engine.indices]
    assert {(close.date, close.kind, close.status) for close in closes} == {(DEMO_DAY, "close", "official")}


def test_all_59_jse_indices_hold_bonds_on_every_day(played):
    engine, _ = played
    series = [code for code, info in engine.indices.items() if info.composite in SERIES]
    assert len(series) == 59
    for index in series:
        fixings = engine.fixings(index)
        assert len(fixings) >= 21
        assert all(fixing.modified_duration and fixing.average_yield for fixing in fixings), index


def test_every_jse_composite_gains_and_loses_bonds_on_the_demo_day(played):
    engine, _ = played
    for composite in SERIES:
        assert {"in", "out"} <= {row.change for row in engine.calculator(composite).review(DEMO_DAY)}


def test_the_albi_reinvests_one_coupon_at_noon_and_keeps_another(played):
    engine, outputs = played
    noon, close = engine.fixings("ALBI20", DEMO_DAY)
    assert noon.ex_coupon_portion > close.ex_coupon_portion > 0
    noons = [o for o in outputs if isinstance(o, Fixing) and (o.index, o.kind) == ("ALBI20", "noon")]
    assert [fixing.status for fixing in noons] == ["provisional", "official"]


def test_the_r_bonds_have_their_real_terms(shared):
    rows = [line.split(",") for line in (shared / "real/bond-terms.csv").read_text().splitlines()[1:]]
    ours = [bond for bond in sample_market().bonds.values() if bond.code[1].isdigit()]
    assert len(ours) > 15
    assert {(b.code, b.coupon, str(b.maturity)) for b in ours} <= {(r[0], float(r[1]), r[2]) for r in rows}


def test_the_day_is_in_time_order_and_its_ticks_pass_the_last_close():
    events = sample_day(sample_market())
    ticks = [tick.ts for event in events if isinstance(event, Ticks) for tick in event.ticks]
    stamps = [x.ts for e in events for x in (e.ticks if isinstance(e, Ticks) else [e]) if hasattr(x, "ts")]
    assert stamps == sorted(stamps)
    assert isinstance(events[-1], Clock)
    assert len(ticks) > 2000
    assert ticks[0] - datetime.fromisoformat(f"{DEMO_DAY}T09:00+02:00") < timedelta(minutes=1)
    assert ticks[-1] > datetime.fromisoformat(f"{DEMO_DAY}T16:30+00:00")  # London's close


def test_init_writes_the_same_market_and_its_replay_gives_the_demos_fixings(streamcalc, tmp_path, played):
    folder = tmp_path / "my market"
    assert "simulated" in streamcalc("init", folder).stdout
    written = read_market(folder, pytest.fail)
    earlier = {day: marks for day, marks in written.marks.items() if day < DEMO_DAY}
    assert replace(written, marks=earlier) == sample_market()
    streamcalc("check", folder)
    done = streamcalc("replay", folder, folder / "ticks.csv", "--format", "jsonl", "--full-precision")
    replayed = {row["index"]: row["total_return"] for row in map(json.loads, done.stdout.splitlines())}
    engine, _ = played
    assert replayed == {index: engine.fixings(index)[-1].total_return for index in engine.indices}


def test_init_overwrites_nothing(streamcalc, tmp_path):
    (tmp_path / "bonds.csv").write_text("mine")
    assert "not empty" in streamcalc("init", tmp_path, code=2).stderr
    assert "is a file" in streamcalc("init", tmp_path / "bonds.csv", code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
