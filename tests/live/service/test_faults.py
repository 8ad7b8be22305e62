"""Servers and services that fail, on real Mosquitto and Redis."""

import csv
import datetime as dt
import random
import shutil
import signal
import socket
import threading
import time
from collections import defaultdict
from contextlib import suppress

import msgspec
import pytest
import redis

from streamcalc.events import Clock, Marks, Ticks
from streamcalc.files.ticks.recording import read_recording
from streamcalc.live.embedded import HOST
from tests.live.wire import fixings_in, messages, outcome, replayed
from tests.markets import load
from tests.markets.live import ZONE, at, ticks_between, trading_day
from tests.servers import wait_for

DAYS = [trading_day(day) for day in (4, 5, 6)]


@pytest.fixture
def running(folder, real_servers, serve, connect):
    """A service that has fixed the first of DAYS, and a function that waits for it to fix others."""
    desk = connect(real_servers.mqtt)
    service = serve(folder, real_servers, "--full-precision").ready()

    def fixed(days, by=service):
        expected = fixings_in(replayed(load(folder), [event for day in DAYS[:days] for event in day]))
        by.wait(lambda: all(fixing in desk.fixings() for fixing in expected))
        assert len(desk.fixings()) == len(expected)

    desk.send(DAYS[0])
    fixed(1)
    return service, desk, fixed


def journalled_ticks(streamcalc, servers, day):
    lines = streamcalc("export", f"2025-02-{day:02}", "--redis", servers.redis).stdout.splitlines()
    return sum('"type"' not in line for line in lines)


def test_while_redis_is_away_nothing_is_acknowledged_and_health_says_so(running, real_servers, streamcalc):
    service, desk, fixed = running
    real_servers.store.kill()
    desk.send(DAYS[1])
    service.wait(lambda: not service.health()["store"])
    assert service.get("/healthz")[0] == service.get("/readyz")[0] == 503
    assert "Redis" in service.health()["problems"][0]
    assert service.metric("ticks_total") == 20
    service.kill()  # had it acknowledged them, they would now be gone
    real_servers.store.start()
    service.start()
    fixed(2)
    assert journalled_ticks(streamcalc, real_servers, 5) == 20


def test_it_goes_on_by_itself_after_a_redis_restart(running, real_servers):
    service, desk, fixed = running
    real_servers.store.kill()
    desk.send(DAYS[1])
    real_servers.store.start()
    fixed(2)
    service.wait(lambda: service.health()["ready"] and not service.health()["problems"])


def test_memory_stays_bounded_while_redis_hangs(running, real_servers):
    service, desk, _ = running
    before = service.metric("process_resident_memory_bytes")
    real_servers.store.process.send_signal(signal.SIGSTOP)
    tick = msgspec.json.encode(DAYS[0][0].ticks[-1])
    desk.publish_all([("ticks/R186", tick + b" " * 500_000)] * 160)
    service.wait(lambda: not service.health()["store"])
    assert 0 < before < service.metric("process_resident_memory_bytes") + 5e6 < before + 40e6
    real_servers.store.process.send_signal(signal.SIGCONT)
    service.wait(lambda: service.health()["ready"])


class ReplyLoser(threading.Thread):
    """Stands before Redis, and hangs up instead of passing on the reply to some writes of ticks."""

    def __init__(self, port):
        super().__init__(daemon=True)
        self.target, self.writes, self.lost = port, 0, 0
        self.listener = socket.create_server((HOST, 0))
        self.url = f"redis://{HOST}:{self.listener.getsockname()[1]}"
        self.start()

    def run(self):
        with suppress(OSError):
            while True:
                client, doomed = self.listener.accept()[0], threading.Event()
                server = socket.create_connection((HOST, self.target))
                for pair in (client, server, doomed, False), (server, client, doomed, True):
                    threading.Thread(target=self.relay, args=pair, daemon=True).start()

    def relay(self, source, sink, doomed, replies):
        with suppress(OSError), source:
            while data := source.recv(65536):
                if replies and doomed.is_set():
                    self.lost += 1
                    break
                if not replies and b'"events":[{"type":"ticks"' in data:
                    self.writes += 1
                    if self.writes % 5 in (1, 3, 4):  # once, which a retry mends, then twice running
                        doomed.set()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def test_a_write_whose_reply_is_lost_counts_once(folder, real_servers, serve, connect, streamcalc):
    proxy, desk = ReplyLoser(real_servers.store.port), connect(real_servers.mqtt)
    service = serve(folder, real_servers._replace(redis=proxy.url)).ready()
    for tick in ticks_between(at(4, "09:00"), at(4, "10:00"), 6):
        desk.send([Ticks([tick])])
        service.wait(lambda tick=tick: any(level["ts"] == tick.ts.isoformat() for level in desk.of("levels")))
    proxy.listener.close()
    assert proxy.lost >= 6
    assert journalled_ticks(streamcalc, real_servers, 4) == 6


def test_a_redis_that_comes_back_empty_is_noticed_and_mended(running, real_servers, streamcalc):
    service, desk, fixed = running
    real_servers.store.kill()
    shutil.rmtree(real_servers.store.folder / "appendonlydir")
    real_servers.store.start()
    desk.send(DAYS[1])
    fixed(2)
    service.wait(lambda: desk.alerts("journal_lost"))
    assert journalled_ticks(streamcalc, real_servers, 4) == 20
    streamcalc("verify", "2025-02-04", "--redis", real_servers.redis)


@pytest.mark.parametrize("forgets", [False, True], ids=["stopped", "killed"])
def test_it_subscribes_again_after_a_broker_restart(running, real_servers, forgets):
    service, desk, fixed = running
    (real_servers.broker.kill if forgets else real_servers.broker.stop)()
    service.wait(lambda: not service.health()["alive"] and not desk.subscribed.is_set())
    service.process.send_signal(signal.SIGSTOP)  # so that the desk is back first, and hears everything
    real_servers.broker.start()
    assert desk.subscribed.wait(30)
    service.process.send_signal(signal.SIGCONT)
    service.wait(lambda: service.health()["ready"])
    desk.send(DAYS[1])
    fixed(2)
    assert bool(desk.alerts("session_lost")) == forgets


def test_ticks_that_the_broker_dropped_show_as_a_gap(folder, real_servers, serve, connect):
    real_servers.broker.stop()
    with (real_servers.broker.folder / "mosquitto.conf").open("a") as config:
        config.write("max_queued_messages 10\n")
    real_servers.broker.start()
    service, desk = serve(folder, real_servers).ready(), connect(real_servers.mqtt, topics=["alerts"])
    service.stop()
    ticks = ticks_between(at(4, "09:00"), at(4, "10:00"), 31)
    ticks = [msgspec.structs.replace(tick, source="desk", seq=seq) for seq, tick in enumerate(ticks, 1)]
    desk.send([Ticks(ticks[:30])])
    service.start().wait(lambda: service.metric("ticks_total") == 10)
    desk.send([Ticks(ticks[30:])])
    assert "11 to 30" in service.wait(lambda: desk.alerts("sequence_gap"))[0]["message"]


def test_a_damaged_snapshot_falls_back_to_the_one_before(running, real_servers):
    service, desk, fixed = running
    service.stop()
    service.start().ready()
    desk.send(DAYS[1])
    fixed(2)
    service.stop()
    store = redis.Redis.from_url(real_servers.redis)
    *_, older, newest = sorted(store.hkeys("streamcalc:snapshots"), key=lambda name: int(name.split()[0]))
    store.hset("streamcalc:snapshots", newest, store.hget("streamcalc:snapshots", newest)[:-1] + b"?")
    store.xtrim("streamcalc:journal", minid=int(older.split()[0]) + 1, approximate=False)
    service.start()
    desk.send(DAYS[2])
    fixed(3)
    assert f"snapshot {int(newest.split()[0])} " in desk.alerts("snapshot_damaged")[0]["message"]


@pytest.mark.parametrize("damage", ["changed", "missing", "cut short"])
def test_a_damaged_journal_is_refused_by_name(running, real_servers, damage):
    service, *_ = running
    service.kill()
    store = redis.Redis.from_url(real_servers.redis)
    entries = store.xrange("streamcalc:journal")
    store.delete("streamcalc:journal", "streamcalc:snapshots")
    for number, (name, fields) in enumerate(entries, 1):
        if number == 2 and damage == "changed":
            store.xadd("streamcalc:journal", {b"entry": fields[b"entry"].replace(b"R", b"X", 1)}, name)
        elif number == 1 or (number > 2 and damage != "cut short"):
            store.xadd("streamcalc:journal", fields, name)
    assert service.start().process.wait(60) == 2
    assert "streamcalc:journal is refused: journal entry 2 " in service.log()
    assert "streamcalc restore --replace" in service.log() and "Traceback" not in service.log()


def test_old_days_are_archived_before_the_journal_is_trimmed(folder, servers, serve, connect, streamcalc):
    desk, store = connect(servers.mqtt), redis.Redis.from_url(servers.redis)
    service = serve(folder, servers, "--keep-days", 0)
    exports = {}
    for day, events in enumerate(DAYS, 4):
        service.ready()
        desk.send(events)
        service.wait(lambda: service.metric("messages_total") == 22)
        service.stop()  # which takes a snapshot
        if day == 5:
            exports[4] = streamcalc("export", "2025-02-04", "--redis", servers.redis).stdout
        service.start()
    service.logged("event=archived through=2025-02-05")
    assert not any(b"2025-02-04T09" in fields[b"entry"] for _, fields in store.xrange("streamcalc:journal"))
    assert streamcalc("export", "2025-02-04", "--redis", servers.redis).stdout == exports[4]
    for day in 4, 5, 6:
        streamcalc("verify", f"2025-02-0{day}", "--redis", servers.redis)
    moved = shutil.move(service.logged(r"folder=(\S+)")[1], folder.parent / "moved")
    assert "--archive" in streamcalc("export", "2025-02-04", "--redis", servers.redis, code=2).stderr
    assert (
        streamcalc("export", "2025-02-04", "--redis", servers.redis, "--archive", moved).stdout == exports[4]
    )


def case_events(case, late):
    """A shared case's ticks and marks in time order, with the marks `late` after their fixing."""
    market, groups = load(case), defaultdict(list)
    for day in market.marks:
        for mark in market.marks_on(day):
            fixed = dt.time(12) if mark.fixing == "noon" else dt.time(16, 30)
            groups[dt.datetime.combine(day, fixed, ZONE) + late].append(mark)
    timed = [(ts, event) for ts, marks in groups.items() for event in (Clock(ts), Marks(marks))]
    for event in read_recording(list(case.glob("ticks.csv")), ZONE, print):
        timed += [(tick.ts, Ticks([tick])) for tick in event.ticks]
    return [event for _, event in sorted(timed, key=lambda pair: pair[0])]


def without_later_marks(case, folder):
    shutil.copytree(case, folder, copy_function=shutil.copyfile)
    start = str(load(case).indices["ALBI20"].start)
    header, *rows = (case / "marks.csv").read_text().splitlines()
    (folder / "marks.csv").write_text("\n".join([header, *(row for row in rows if row[:10] <= start)]))
    return folder


def replay_command(streamcalc, case):
    done = streamcalc("replay", case, *case.glob("ticks.csv"), "--format", "jsonl", "--full-precision")
    return fixings_in([msgspec.json.decode(line) for line in done.stdout.splitlines()])


@pytest.mark.parametrize("name", ["rsa", "albi"])
def test_shared_cases_give_the_same_fixings_live(
    name, shared, real_servers, serve, connect, streamcalc, tmp_path
):
    case, desk = shared / "cases" / name, connect(real_servers.mqtt, topics=["fixings/+"])
    service = serve(without_later_marks(case, tmp_path / name), real_servers, "--full-precision").ready()
    events = case_events(case, -dt.timedelta(microseconds=1))
    desk.send([*events, Clock(max(e.ts for e in events if isinstance(e, Clock)) + dt.timedelta(hours=1))])
    expected = replay_command(streamcalc, case)
    service.wait(lambda: len(desk.heard) >= len(expected))
    assert desk.fixings() == expected


def test_late_marks_repeats_and_kills_end_in_the_expected_fixings(
    shared, real_servers, serve, connect, streamcalc, tmp_path
):
    case, desk = shared / "cases" / "albi", connect(real_servers.mqtt, topics=["fixings/+"])
    service = serve(without_later_marks(case, tmp_path / "albi"), real_servers, "--full-precision").ready()
    twice = [m for m in messages(case_events(case, dt.timedelta(minutes=45))) for _ in range(2)]
    generator, share = random.Random(4), len(twice) // 6 + 1
    for start in range(0, len(twice), share):
        desk.publish_all(twice[start : start + share])
        time.sleep(generator.uniform(0, 0.05))
        service.kill()
        service.start().ready()
    expected = replay_command(streamcalc, case)
    service.wait(lambda: desk.has(expected))
    final = outcome(desk.fixings())
    with (case / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] in ("noon", "close")]
    assert rows
    for row in rows:
        level = final[row["index"], row["when"], row["kind"]]["total_return"]
        assert level == pytest.approx(float(row["total_return"]), abs=2e-6)


def test_a_feed_waits_for_a_broker_that_restarts(real_servers, connect, streamcalc, tmp_path):
    ticks = ticks_between(at(4, "09:00:00"), at(4, "09:00:02"), 40)
    (tmp_path / "ticks.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(ticks))
    desk = connect(real_servers.mqtt, topics=["ticks/#"])

    def restart():
        wait_for(lambda: desk.heard)
        real_servers.broker.stop()
        real_servers.broker.start()

    restarting = threading.Thread(target=restart)
    restarting.start()
    streamcalc("feed", tmp_path / "ticks.jsonl", "--mqtt", real_servers.mqtt)
    restarting.join()
    wait_for(lambda: {tick["seq"] for tick in desk.of("ticks")} == set(range(1, 41)))


def test_a_burst_past_the_queue_of_a_stock_mosquitto_is_not_dropped(folder, real_servers, serve, connect):
    real_servers.broker.stop()
    with (real_servers.broker.folder / "mosquitto.conf").open("a") as config:
        config.write("max_queued_messages 1000\nmax_inflight_messages 20\n")
    real_servers.broker.start()
    service, desk = serve(folder, real_servers).ready(), connect(real_servers.mqtt, topics=["alerts"])
    service.process.send_signal(signal.SIGSTOP)  # as good as busy
    desk.send([Ticks(ticks_between(at(4, "09:00"), at(4, "10:00"), 2000))])
    service.kill()
    service.start().wait(lambda: service.metric("ticks_total") == 2000)
