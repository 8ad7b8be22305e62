"""Rules of single parts that whole-service tests cannot reach at will."""

import asyncio
import datetime as dt
import json

import pytest
import redis
import structlog

from streamcalc.clients.subscribe import subscribe
from streamcalc.errors import InputError
from streamcalc.events import Reference, Ticks
from streamcalc.live.addresses import broker_address, store_address
from streamcalc.live.embedded import HOST, reserved_port
from streamcalc.live.mqtt.packets import publish_packet, read_publish, split_packets
from streamcalc.live.mqtt.session import keeps_order
from streamcalc.live.names import Names
from streamcalc.live.ports import HostClock, Message, Position
from streamcalc.live.service.publishing import SUPERSEDED_PER_SECOND, OutputPublisher
from streamcalc.live.status import Status
from streamcalc.live.store import journal as journal_module
from streamcalc.live.store.entries import DamagedError, Entry, seal, unseal
from streamcalc.live.store.journal import Journal
from streamcalc.live.store.redis_store import RedisStore
from streamcalc.live.store.state import ServiceState
from streamcalc.messages import Level
from tests.markets import load
from tests.markets.live import at, ticks_between

NOW = at(4, "10:00")


class Wire:
    congested = False

    def __init__(self):
        self.sent = []

    def publish(self, topic, payload, qos, retain):
        self.sent.append((topic.rpartition("/")[2], json.loads(payload)["seq"]))


def test_when_output_falls_behind_each_index_gets_its_newest_level(folder):
    wire, state, clock = Wire(), ServiceState(), HostClock()
    clock.monotonic = lambda: 0.0
    state.apply(Position(1, 0), Entry(NOW, [Reference(load(folder))]))
    outlet = OutputPublisher(wire, state, Names(), clock, exact=True)
    assert outlet.publish_levels([Level("A", seq=1), Level("A", seq=2)]) == 0
    flood = [Level("AB"[seq % 2], seq=seq) for seq in range(SUPERSEDED_PER_SECOND + 2)]
    assert outlet.publish_levels(flood) == SUPERSEDED_PER_SECOND
    assert wire.sent == [("A", 1), ("A", 2), ("A", flood[-2].seq), ("B", flood[-1].seq)]
    wire.sent, wire.congested = [], True
    for seq in 5001, 5002:
        outlet.publish_levels([Level("A", seq=seq)])
        outlet.publish_held()
    wire.congested = False
    outlet.publish_held()
    assert wire.sent == [("A", 5002)]


async def test_only_a_broker_that_reorders_subscriptions_gets_a_single_one(servers, real_servers):
    assert await keeps_order(broker_address(real_servers.mqtt), Names())
    assert not await keeps_order(broker_address(servers.mqtt), Names())


def test_an_entry_from_another_history_or_format_is_refused():
    first, _ = seal(Entry(NOW, []), Position())
    _, second = seal(Entry(NOW, []), first)
    other, _ = seal(Entry(NOW + dt.timedelta(seconds=1), []), Position())
    with pytest.raises(DamagedError, match="entry 2 does not follow"):
        unseal(second, other)
    with pytest.raises(DamagedError, match="format 9"):
        unseal(b"\x09" + second[1:], first)


@pytest.fixture
async def store(servers):
    store = RedisStore(store_address(servers.redis), Names())
    with structlog.testing.capture_logs():
        yield store
    await store.close()


async def leading(store, journal):
    while not await store.acquire():
        await asyncio.sleep(0.01)
    await journal.catch_up(True)
    return journal


async def write_ticks(journal, seed):
    for tick in ticks_between(at(4, "09:00"), at(4, "10:00"), 3, seed):
        await journal.append(Entry(NOW, [Ticks([tick])]))


async def test_a_loss_too_old_to_mend_keeps_the_state_and_says_so(folder, servers, store, monkeypatch):
    monkeypatch.setattr(journal_module, "RECENT_BYTES", 0)
    journal = await leading(store, Journal(store, HostClock()))
    await journal.append(Entry(NOW, [Reference(load(folder))]))
    await write_ticks(journal, seed=1)
    redis.Redis.from_url(servers.redis).flushall()
    await (await leading(store, journal)).append(Entry(NOW, []))
    assert "entries 1 to 4" in journal.alerts[0].message and "cannot be exported" in journal.alerts[0].message
    restarted = await leading(store, Journal(store, HostClock()))
    assert restarted.state.position == journal.state.position
    assert restarted.state.engine.levels() == journal.state.engine.levels()


async def test_an_instance_whose_entries_were_overwritten_takes_the_stored_ones(folder, servers, store):
    replicas = []
    for seed in 1, 2:
        redis.Redis.from_url(servers.redis).flushall()
        replicas.append(await leading(store, Journal(store, HostClock())))
        await replicas[-1].append(Entry(NOW, [Reference(load(folder))]))
        await write_ticks(replicas[-1], seed)
    old, new = replicas
    assert old.state.engine.levels() != new.state.engine.levels()
    await old.catch_up(False)
    assert old.state.engine.levels() == new.state.engine.levels()
    assert old.alerts[0].reason == "journal_changed"


async def test_a_subscriber_outlasts_the_broker_and_ignores_what_is_not_ours(real_servers, connect):
    desk = connect(real_servers.mqtt, topics=["none"])
    desk.publish("levels/A", b"not ours", retain=True)
    desk.publish("levels/B", Level("B", seq=1), retain=True)
    messages = subscribe(real_servers.mqtt)
    assert await anext(messages) == Level("B", seq=1)
    real_servers.broker.stop()
    assert await anext(messages) == Status("offline")
    real_servers.broker.start()
    assert await anext(messages) == Level("B", seq=1)
    await messages.aclose()
    with reserved_port() as port, pytest.raises(InputError, match="cannot subscribe"):
        await anext(subscribe(f"mqtt://{HOST}:{port}"))


def test_a_sentinel_url_has_several_hosts_and_shows_no_password():
    address = store_address("redis+sentinel://desk:p%40ss@one:26380,[::1]/main/2?replicas=1")
    assert (address.hosts, address.username, address.password) == (
        (("one", 26380), ("::1", 26379)),
        "desk",
        "p@ss",
    )
    assert str(address) == "redis+sentinel://one:26380,[::1]:26379/main/2"
    assert "p@ss" not in repr(address)


def test_packets_are_those_of_the_specification_however_they_are_cut():
    example = b"\x3b\x09\x00\x03a/b\x00\x0ahi"  # topic a/b, packet id 10, repeated and retained
    long = publish_packet("t", b"x" * 16_381)
    assert long[:4] == b"\x30\x80\x80\x01"  # 16,384 is the first length that takes three bytes
    stream = example + b"\xd0\x00" + long
    for cut in [*range(20), len(stream) - 1]:
        first, used = split_packets(bytearray(stream[:cut]))
        rest, _ = split_packets(bytearray(stream[used:]))
        assert first + rest == [(example, 2), (b"\xd0\x00", 2), (long, 4)]
    assert read_publish(example, 2, 0.0) == Message("a/b", b"hi", 10, repeated=True, retained=True)
    assert read_publish(long, 4, 0.0) == Message("t", b"x" * 16_381)


def test_an_mqtt_5_publish_has_properties_before_its_payload():
    assert publish_packet("t", b"hi", mqtt5=True) == b"\x30\x06\x00\x01t\x00hi"
    content_type = b"\x03\x00\xc8" + b"x" * 200  # 203 bytes, so that their length takes two
    packet = b"\x32\xd4\x01\x00\x01t\x00\x07\xcb\x01" + content_type + b"hi"
    assert read_publish(packet, 3, 0.0, mqtt5=True) == Message("t", b"hi", 7)
