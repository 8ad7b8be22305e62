"""The service through Mosquitto and Redis, beside bare clients on the same broker."""

import asyncio
import gc
import statistics
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec

from benchmarks import rig, workloads
from benchmarks.results import heading, row
from streamcalc.clients.feed import Feed, open_publisher
from streamcalc.events import Ticks
from streamcalc.live.addresses import broker_address
from streamcalc.live.mqtt.connection import Connection
from streamcalc.live.names import Names
from streamcalc.messages import Instant
from streamcalc.sample import sample_day, sample_market
from tests.servers import wait_for

MARKET = workloads.albi()
LEVEL = "streamcalc/levels/ALBI20"
CLIENTS = {"aiomqtt": "aiomqtt", "ours": "our own client"}
ROUNDS, SECONDS, WARM_UP = 3, 4, 50


class Stamped(msgspec.Struct):
    ts: Instant


def stamp(payload):
    decoded = msgspec.json.decode(payload, type=Stamped | list[Stamped])
    return (decoded[-1] if isinstance(decoded, list) else decoded).ts


@contextmanager
def peer(client, *count):
    with rig.servers() as servers:
        command = [*rig.PYTHON, Path(__file__).with_name("peers.py"), client, servers.mqtt, *map(str, count)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                assert process.stdout.readline()
                yield servers.mqtt
            finally:
                process.kill()


async def listening(url):
    connection = await Connection.open(broker_address(url))
    await connection.subscribe([LEVEL], qos=0)
    return connection


async def hear(connection, heard, seconds):
    await connection.wait(seconds)
    connection.confirmations()
    heard += [(message.received, stamp(message.payload)) for message in connection.take()]


async def latencies(url, ticks, rate):
    """The median and the 99th percentile in ms, from each tick to the first level that includes it."""
    publisher, connection = await Connection.open(broker_address(url)), await listening(url)
    sent, heard, due = [], [], time.monotonic()
    for tick, message in zip(ticks, rig.messages(ticks, 1), strict=True):
        while time.monotonic() < due or (len(sent) == 1 and not (heard and heard[-1][1] == ticks[0].ts)):
            await hear(connection, heard, max(0.0005, due - time.monotonic()))
        due = max(due, time.monotonic() - 0.002) + 1 / rate
        publisher.publish(*message, qos=1)
        sent.append((time.monotonic(), tick.ts))
        publisher.flush()
    while heard[-1][1] < ticks[-1].ts:
        await hear(connection, heard, 1)
    publisher.abort()
    connection.abort()
    waits, levels = [], iter(heard)
    received, covered = next(levels)
    for published, ts in sent[WARM_UP:]:
        while covered < ts:
            received, covered = next(levels)
        waits.append((received - published) * 1000)
    return statistics.median(waits), statistics.quantiles(waits, n=100)[98]


async def throughput(url, pairs, count):
    """Ticks a second, from the first one published to the level of the last."""
    made, last, connection, heard = rig.packets(pairs), stamp(pairs[-1][1]), await listening(url), []
    publisher = threading.Thread(target=rig.flood, args=[url, made])
    started = time.monotonic()
    publisher.start()
    while not heard or heard[-1][1] < last:
        assert time.monotonic() < started + 200, "the last tick never came through"
        await hear(connection, heard, 1)
    publisher.join()
    connection.abort()
    return count / (heard[-1][0] - started)


def latency_rows(rate):
    """Each figure is the median of ROUNDS, taken in turn so that a noisy spell falls on all alike."""
    with ExitStack() as stack:
        urls = {client: stack.enter_context(peer(client)) for client in CLIENTS}
        for fsync in "always", "everysec":
            servers = stack.enter_context(rig.servers(fsync))
            stack.enter_context(rig.service(MARKET, servers))
            urls[fsync] = servers.mqtt
        size = WARM_UP + rate * SECONDS
        ticks, rounds = list(workloads.ticks(MARKET, ROUNDS * size)), {name: [] for name in urls}
        for start in range(0, len(ticks), size):
            for name, url in urls.items():
                rounds[name].append(asyncio.run(latencies(url, ticks[start : start + size], rate)))
    figures = {name: list(map(statistics.median, zip(*runs, strict=True))) for name, runs in rounds.items()}
    for fsync, client in ("always", "aiomqtt"), ("everysec", "aiomqtt"), ("always", "ours"):
        for name, target, we, they in zip(
            ("median", "99th"), (3, 5), figures[fsync], figures[client], strict=True
        ):
            work = f"{rate:,}/s, {name}, fsync {fsync}; echo by {CLIENTS[client]}"
            row(
                work,
                f"{we:.2f} ms",
                f"{they:.2f} ms",
                f"{we / they:.1f} times",
                f"within {target}",
                we <= target * they,
            )


def rate_rows(size, count):
    pairs = rig.messages(list(workloads.ticks(MARKET, count)), size)
    with rig.servers() as servers, rig.service(MARKET, servers) as service:
        we = asyncio.run(throughput(servers.mqtt, pairs, count))
        assert service.metric("ticks_total") == count
    for client, name in CLIENTS.items():
        if size > 1 and client == "ours":  # the target for arrays is not a ratio
            continue
        with peer(client, len(pairs)) as url:
            they = asyncio.run(throughput(url, pairs, count))
        target, met = ("60%", we >= 0.6 * they) if size == 1 else ("50,000/s", we >= 50_000)
        work = f"{'Single ticks' if size == 1 else f'Arrays of {size}'}, none lost; receiving by {name}"
        row(work, f"{we:,.0f}/s", f"{they:,.0f}/s", f"{we / they:.0%}", target, met)


def memory_row():
    market = sample_market()
    events = sample_day(market)
    count = sum(len(event.ticks) for event in events if isinstance(event, Ticks))

    async def play(url):
        publisher = await open_publisher(broker_address(url))
        await Feed(publisher, Names(), 0).play(events)
        await publisher.close()

    with rig.servers() as servers, rig.service(market, servers) as service:
        asyncio.run(play(servers.mqtt))
        wait_for(lambda: service.metric("ticks_total") == count and not service.metric("unconfirmed"))
        service.get("/api/indices")
        used = service.megabytes()
    row(
        "Memory after the sample day: 59 JSE indices and the rest",
        f"{used:.0f} MB",
        "",
        "",
        "200 MB",
        used < 200,
    )


def main():
    gc.disable()  # its pauses would count as latency
    try:
        heading("Tick published to level received")
        for rate in 100, 1000:
            latency_rows(rate)
        heading("Highest sustained rate, and memory")
        rate_rows(1, 100_000)
        rate_rows(100, 500_000)
        memory_row()
    finally:
        gc.enable()


if __name__ == "__main__":
    main()
