"""A journal of the first release, on a day that today's rules judge otherwise. See record_crash.py."""

import json
from pathlib import Path

import pytest
import redis

from streamcalc.cli.main import main
from streamcalc.engine.fixings.revisions import Floor, publish
from streamcalc.events import Clock, Marks
from streamcalc.messages import Fixing
from tests.live.wire import distinct, fixings_in, outcome, replayed
from tests.markets import D, load
from tests.markets.live import at, marks_of, trading_day
from tests.stored import record_crash
from tests.stored.keys import load_keys

STORED = Path(record_crash.__file__).parent / "crash"
HEARD = json.loads((STORED / "heard.json").read_text())
CLOSE = "ALBI20", "2025-02-05", "close"


@pytest.fixture
def store(real_servers):
    client = redis.Redis.from_url(real_servers.redis)
    load_keys(client, STORED / "redis.msgpack")
    return client


@pytest.fixture
def run(real_servers, capfd):
    def command(*arguments):
        code = main([*map(str, arguments), "--redis", real_servers.redis])
        return code, capfd.readouterr().out

    return command


def findings(run, day):
    code, out = run("verify", day, "--format", "jsonl")
    rows = [json.loads(line) for line in out.splitlines()]
    return code, {(row["kind"], row["revision"]): row for row in rows if row["index"] == "ALBI20"}


def upgraded(start, servers, desk):
    service = start(servers, full_precision=False).ready()
    service.wait(lambda: desk.fixings() and not service.metric("unconfirmed"))
    return service


def test_a_fixing_that_now_differs_takes_a_new_revision(
    store, folder, real_servers, start, connect, run, capfd
):
    desk = connect(real_servers.mqtt)
    service = upgraded(start, real_servers, desk)
    alert = service.wait(lambda: desk.alerts("rules_changed"))[0]
    events = [*trading_day(4), record_crash.CRASH, Clock(at(5, "17:00"))]
    right = outcome(fixings_in(replayed(load(folder), events)))[CLOSE]["total_return"]
    old, new = (
        one for one in distinct(HEARD + desk.fixings()) if (one["index"], one["date"], one["kind"]) == CLOSE
    )
    assert (old["revision"], new["revision"]) == (0, 1)
    assert new["total_return"] == round(right, 3) < old["total_return"] - 5
    assert f"{old['total_return']} as revision 0, is now {new['total_return']}" in alert["message"]

    code, found = findings(run, "2025-02-05")
    assert code == 1 and [found[key]["result"] for key in sorted(found)] == ["differs", "same"]
    why = found["close", 0]["why"]
    assert "total_return" in why and "earlier release" in why and "revision 1 has replaced it" in why
    assert "coming_review" not in why and findings(run, "2025-02-04")[0] == 0

    service.stop()
    store.delete("streamcalc:snapshots")  # the whole journal then replays under today's rules
    service = start(real_servers, full_precision=False).ready()
    desk.send([Marks(marks_of(5)), *trading_day(6)])
    service.wait(lambda: any(one["date"] == "2025-02-06" and one["revision"] for one in desk.fixings()))
    heard = distinct(HEARD + desk.fixings())
    assert [one["revision"] for one in heard if (one["index"], one["date"], one["kind"]) == CLOSE] == [
        0,
        1,
        2,
    ]
    assert len(desk.alerts("rules_changed")) == 1 and findings(run, "2025-02-06")[0] == 0
    (folder.parent / "day.jsonl").write_text(run("export", "2025-02-05")[1])
    main(["replay", str(folder), str(folder.parent / "day.jsonl"), "--format", "jsonl"])
    assert json.loads(capfd.readouterr().out.splitlines()[-1]) in heard


def test_what_the_earlier_release_left_unconfirmed_is_sent(store, real_servers, start, connect):
    """It had raised more alerts than today's rules do, so its count of what was confirmed is too high."""
    store.hincrby("streamcalc:head", "confirmed", -2)
    desk = connect(real_servers.mqtt)
    service = upgraded(start, real_servers, desk)
    service.wait(lambda: all(one in desk.fixings() for one in HEARD[-2:]))
    assert not any(one["date"] < "2025-02-05" for one in desk.fixings())


def test_a_fixing_that_never_went_on_record_keeps_its_revision(store, real_servers, start, connect):
    store.hdel(
        "streamcalc:fixings:2025-02-05",
        *[key for key in store.hkeys("streamcalc:fixings:2025-02-05") if b"close" in key],
    )
    desk = connect(real_servers.mqtt)
    upgraded(start, real_servers, desk).wait(lambda: CLOSE in outcome(desk.fixings()))
    assert not any(one["revision"] for one in desk.fixings()) and not desk.alerts("rules_changed")


def test_revisions_rise_above_the_floor_and_past_an_absence():
    def fixing(index, level):
        return Fixing(
            index=index, date=D("2025-02-05"), kind="close", revision=0, status="official", total_return=level
        )

    out = []
    published = publish(None, 0, [fixing("A", 1), fixing("B", 1)], out)
    published = publish(published, 0, [fixing("A", 1)], out, Floor(D("2025-02-05"), 7))
    published = publish(published, 0, [fixing("A", 1), fixing("B", 2)], out, Floor(D("2025-02-04"), 7))
    publish(published, 0, [fixing("A", 2), fixing("B", 2)], out, Floor(D("2025-02-05"), 7))
    assert [(one.index, one.revision) for one in out] == [("A", 0), ("B", 0), ("B", 1), ("A", 7)]
