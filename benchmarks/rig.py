"""Mosquitto, Redis and the installed service, and light clients to drive them with."""

import socket
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import msgspec
import psutil

from streamcalc.files.market.saving import write_market
from streamcalc.live.addresses import broker_address
from streamcalc.live.mqtt.packets import publish_packet
from tests.servers import Servers, Serving, mosquitto, redis

PYTHON = [sys.executable, "-P"]  # the installed package, not the checkout


class Installed(Serving):
    PROGRAM = (*PYTHON, "-m", "streamcalc")

    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20


@contextmanager
def servers(fsync="always"):
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(Path(folder, "mosquitto"), "persistence false") as broker,
        redis(Path(folder, "redis"), "--appendfsync", fsync) as store,
    ):
        yield Servers(broker.start().url, store.start().url, broker, store)


@contextmanager
def service(market, running, *options):
    with tempfile.TemporaryDirectory() as folder:
        write_market(market, Path(folder, "market"))
        started = Installed(Path(folder, "serve"), Path(folder, "market"), running, *options)
        try:
            yield started.ready()
        finally:
            started.kill()


def messages(ticks, size):
    """(topic, payload), with `size` ticks in each."""
    if size == 1:
        return [(f"streamcalc/ticks/{tick.code}", msgspec.json.encode(tick)) for tick in ticks]
    arrays = (ticks[start : start + size] for start in range(0, len(ticks), size))
    return [("streamcalc/ticks/array", msgspec.json.encode(array)) for array in arrays]


def packets(pairs):
    """QoS 1 PUBLISH packets, made beforehand so that the publisher takes no processor from the rest."""
    return [publish_packet(*pair, mid=number % 65535 + 1) for number, pair in enumerate(pairs)]


def flood(url, made):
    """Publishes as fast as the broker reads, and returns once it has confirmed every packet."""
    with socket.create_connection(broker_address(url).hosts[0]) as wire:
        wire.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")  # CONNECT, with no session
        sender = threading.Thread(target=wire.sendall, args=[b"".join(made)])
        sender.start()
        due = 4 + 4 * len(made)  # CONNACK, then a PUBACK for each
        while due:
            answer = wire.recv(1 << 16)
            assert answer, "the broker hung up"
            due -= len(answer)
        sender.join()
