"""Mosquitto, Redis and the service as shipped, killed, stopped and paused, alone and together.

STREAMCALC_CRASH_ROUNDS sets the length, and STREAMCALC_CRASH_SEED the order and timing of the blows.
"""

import datetime as dt
import itertools
import json
import os
import random
import signal
import time

import redis
from msgspec.structs import replace

from streamcalc.events import Clock, Ticks
from streamcalc.live.ports import Position
from streamcalc.live.store.entries import unseal
from tests.live.wire import distinct, fixings_in, messages, replayed
from tests.markets import load
from tests.markets.live import at, ticks_between
from tests.servers import wait_for

ROUNDS = int(os.environ.get("STREAMCALC_CRASH_ROUNDS", 7))
SEED = int(os.environ.get("STREAMCALC_CRASH_SEED", 1))
PROCESSES = "broker", "store", "service"
GROUPS = [group for size in (1, 2, 3) for group in itertools.combinations(PROCESSES, size)]


def journalled(store):
    position, events = Position(), []
    for _, fields in store.xrange("streamcalc:journal"):
        position, entry = unseal(fields[b"entry"], position)
        events += entry.events
    return events


def ticks_in(events):
    return [tick for event in events if isinstance(event, Ticks) for tick in event.ticks]


def test_no_acknowledged_tick_is_lost_and_no_identity_has_two_contents(deployed, folder, serve, connect):
    generator, servers = random.Random(SEED), deployed.calculator
    service = serve(folder, servers, "--full-precision", "--keep-days", 10_000).ready()
    processes = {"broker": servers.broker, "store": servers.store, "service": service}
    feed, desk = (
        connect(deployed.mqtt, ["fixings/+", "alerts"], deployed.login(user)) for user in ("feed", "reader")
    )
    store, sent, groups = redis.Redis.from_url(servers.redis), [], []
    for number in range(ROUNDS):
        day = dt.timedelta(days=number)
        ticks = ticks_between(at(4, "09:00") + day, at(4, "17:00") + day, 120, seed=number)
        ticks = [replace(tick, source="desk", seq=seq) for seq, tick in enumerate(ticks, len(sent) + 1)]
        sent += ticks
        groups = groups or generator.sample(GROUPS, len(GROUPS))  # each group once in seven rounds
        blows = {
            name: generator.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]) for name in groups.pop()
        }
        paused = generator.choice([*PROCESSES[1:], None])
        if paused:  # so that work piles up before it
            processes[paused].process.send_signal(signal.SIGSTOP)
        feed.publish_all(messages([Ticks(ticks[:100])]))
        if paused:
            processes[paused].process.send_signal(signal.SIGCONT)
        time.sleep(generator.uniform(0, 0.02))
        acknowledged = ticks_in(journalled(store))
        for name, blow in blows.items():
            processes[name].process.send_signal(blow)
        for name in blows:
            processes[name].process.wait()
        for name in generator.sample(list(blows), len(blows)):
            processes[name].start()
        service.wait(
            lambda: service.health()["ready"] and feed.subscribed.is_set() and desk.subscribed.is_set()
        )
        # A killed Mosquitto loses its queue, so what the service had not taken is sent again.
        feed.publish_all(messages([Ticks(ticks if blows.get("broker") == signal.SIGKILL else ticks[100:])]))
        service.wait(lambda last=ticks[-1]: last in ticks_in(journalled(store))[-120:])
        kept = ticks_in(journalled(store))
        assert kept[: len(acknowledged)] == acknowledged, (number, blows)
        assert list({tick.seq: tick for tick in kept}.values()) == sent, (number, blows)

    end = Clock(sent[-1].ts + dt.timedelta(hours=1))
    feed.send([end])
    expected = fixings_in(replayed(load(folder), [Ticks(sent), end]))

    def on_record():
        days = store.scan_iter("streamcalc:fixings:*")
        return [json.loads(payload) for key in days for payload in store.hvals(key)]

    wait_for(lambda: len(on_record()) >= len(expected) and not service.metric("unconfirmed"))
    assert len(distinct([*expected, *on_record(), *desk.fixings()])) == len(expected) == len(on_record())
    assert desk.fixings() and not {"journal_lost", "begun_again"} & {
        one["reason"] for one in desk.of("alerts")
    }
