"""Publishes recorded events at QoS 1, and holds on to each until the broker has confirmed it."""

import asyncio
import datetime as dt
import time
from collections.abc import Iterable

import msgspec

from streamcalc.clients.sending import ARRAY, SOURCE, Numbering, refusal
from streamcalc.errors import InputError
from streamcalc.events import Clock, Curves, Event, Marks, Rates, Ticks, Timer
from streamcalc.live.addresses import Address
from streamcalc.live.mqtt.connection import Connection
from streamcalc.live.names import Names
from streamcalc.live.ports import BrokerAwayError
from streamcalc.messages import Tick

WINDOW = 200
MARKS_ARRAY = 5000  # well inside the service's limit on a payload
SINGLES_PER_SECOND = 500  # past this, ticks that are due go in arrays, which a broker's queue has room for
PATIENCE_SECONDS = 30.0


class Publisher:
    """Reconnects, and sends again whatever was not confirmed."""

    def __init__(self, address: Address, connection: Connection) -> None:
        self._address, self._connection = address, connection
        self._unconfirmed: dict[int, tuple[str, bytes]] = {}

    async def publish(self, topic: str, payload: bytes) -> None:
        self._unconfirmed[self._connection.publish(topic, payload, qos=1)] = topic, payload
        if len(self._unconfirmed) >= WINDOW:
            await self.drain(WINDOW // 2)

    async def drain(self, leave: int = 0) -> None:
        """Raises `InputError` if the broker refuses a message, or confirms none for too long."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        cause = "it does not answer"
        while len(self._unconfirmed) > leave:
            if time.monotonic() > deadline:
                count = len(self._unconfirmed)
                raise InputError(f"the broker at {self._address} left {count} messages unconfirmed: {cause}")
            try:
                self._connection.flush()
                await self._connection.wait(1)
                self._take_answers()
            except BrokerAwayError as error:
                self._take_answers()
                cause = await self._reconnect() or str(error)

    async def close(self) -> None:
        await self._connection.close()

    def _take_answers(self) -> None:
        for mid in self._connection.confirmations():
            del self._unconfirmed[mid]
        for mid, reason in self._connection.refusals().items():
            topic, _ = self._unconfirmed[mid]
            raise refusal(self._address, topic, reason)

    async def _reconnect(self) -> str | None:
        """Returns why it failed. The lost connection then fails again, and brings us back here."""
        await asyncio.sleep(0.25)
        try:
            self._connection = await Connection.open(self._address)
        except BrokerAwayError as error:
            return str(error)
        self._unconfirmed = {
            self._connection.publish(*sent, qos=1): sent for sent in self._unconfirmed.values()
        }
        return None


class Feed:
    """`speed` is how many recorded seconds pass in one of ours; at 0 nothing waits."""

    def __init__(self, publisher: Publisher, names: Names, speed: float, source: str = SOURCE) -> None:
        self.ticks = 0
        self._publisher, self._names, self._speed = publisher, names, speed
        self._numbering = Numbering(source)
        self._recorded: dt.datetime | None = None
        self._due = self._counted_from = time.monotonic()
        self._singles = 0
        self._array: list[Tick] = []

    async def play(self, events: Iterable[Event]) -> None:
        """Events that only the service itself can make, such as alerts, are left out."""
        for event in events:
            if isinstance(event, Ticks):
                for tick in event.ticks:
                    await self._wait_for(tick.ts)
                    await self._tick(tick)
                continue
            await self._send_array()
            if isinstance(event, Clock | Timer):
                await self._wait_for(event.ts)
                await self._send({"ts": event.ts}, "clock")
            elif isinstance(event, Marks):
                for start in range(0, len(event.marks), MARKS_ARRAY):
                    await self._send(event.marks[start : start + MARKS_ARRAY], "marks")
            elif isinstance(event, Rates):
                await self._send(event.rates, "rates")
            elif isinstance(event, Curves):
                await self._send(event.points, "curves")
        await self._finish()

    async def _finish(self) -> None:
        await self._send_array()
        await self._publisher.drain()

    async def _wait_for(self, stamp: dt.datetime) -> None:
        if not self._speed or (self._recorded and stamp <= self._recorded):
            return
        self._due += (stamp - (self._recorded or stamp)).total_seconds() / self._speed
        self._recorded = stamp
        if self._due > time.monotonic():
            await self._finish()
            await asyncio.sleep(self._due - time.monotonic())

    async def _tick(self, tick: Tick) -> None:
        self.ticks += 1
        tick = self._numbering.numbered(tick)
        if (now := time.monotonic()) - self._counted_from > 1:
            self._counted_from, self._singles = now, 0
        if self._singles < SINGLES_PER_SECOND and not self._array:
            self._singles += 1
            await self._send(tick, "ticks", tick.code)
        else:
            self._array.append(tick)
            if len(self._array) == ARRAY:
                await self._send_array()

    async def _send_array(self) -> None:
        if self._array:
            ticks, self._array = self._array, []
            await self._send(ticks, "ticks", "array")

    async def _send(self, payload: object, kind: str, code: str = "") -> None:
        await self._publisher.publish(self._names.topic(kind, code), msgspec.json.encode(payload))


async def open_publisher(address: Address) -> Publisher:
    try:
        return Publisher(address, await Connection.open(address))
    except BrokerAwayError as error:
        raise InputError(str(error)) from None
