"""Send an adapter's ticks to a running service, as they come.

One message is in flight at a time, and all go on one topic, so every broker keeps their order. Ticks
that come meanwhile wait, and go as one array. A message is sent until the broker confirms it.
"""

import asyncio
import datetime as dt
import logging
import math
from collections.abc import AsyncIterable, AsyncIterator, Collection, Iterable
from numbers import Integral, Real

import aiomqtt
import msgspec

from streamcalc.clients.client import Client, client_for
from streamcalc.clients.sending import ARRAY, SOURCE, Numbering, refusal
from streamcalc.errors import InputError
from streamcalc.live.addresses import Address, broker_address
from streamcalc.live.jobs import until_first_ends
from streamcalc.live.names import Names
from streamcalc.live.ports import BrokerAwayError
from streamcalc.messages import Tick

WAITING_TICKS = 100_000  # past this the adapter waits too
RETRY_SECONDS = 0.5
ATTEMPTS = 5  # at one message, each on a connection that the broker has accepted

log = logging.getLogger("streamcalc")


async def publish(
    url: str, ticks: AsyncIterable[Tick] | Iterable[Tick], source: str = SOURCE, prefix: str = "streamcalc"
) -> int:
    """Returns the number of ticks once the broker has confirmed them all.

    A broker that refuses a tick, or cannot be reached at first, is an `InputError`. One that is lost
    later is waited for. If `ticks` raises, the ticks before that are delivered first.
    """
    if not isinstance(ticks, AsyncIterable | Iterable):
        raise InputError(f"ticks must come as a list or a generator, not as a {type(ticks).__name__}")
    sender = _Sender(broker_address(url), Names(prefix).topic("ticks", source))
    reading = asyncio.create_task(sender.read(ticks, Numbering(source)))
    try:
        await sender.run()
        return await reading
    finally:
        reading.cancel()
        await asyncio.gather(reading, return_exceptions=True)


class _Sender:
    """The ticks that the broker has yet to confirm, across connections."""

    def __init__(self, address: Address, topic: str) -> None:
        self._address, self._topic = address, topic
        self._waiting: list[bytes] = []
        self._ended = False
        self._attempts = 0
        self._has_connected = asyncio.Event()
        self._changed = asyncio.Condition()

    async def read(self, ticks: AsyncIterable[Tick] | Iterable[Tick], numbering: Numbering) -> int:
        count = 0
        await self._has_connected.wait()  # so that a wrong address takes no tick from the adapter
        try:
            async for tick in _as_they_come(ticks):
                count += 1
                payload = msgspec.json.encode(numbering.numbered(_checked(tick, count)))
                async with self._changed:
                    await self._changed.wait_for(lambda: len(self._waiting) < WAITING_TICKS)
                    self._waiting.append(payload)
                    self._changed.notify_all()
        finally:
            async with self._changed:
                self._ended = True
                self._changed.notify_all()
        return count

    async def run(self) -> None:
        """Until the ticks have ended and are all confirmed."""
        told = ""
        while self._waiting or not self._ended:
            try:
                async with await client_for(self._address) as client:
                    self._has_connected.set()
                    told = ""
                    await until_first_ends(self._send(client), _lost(client))
            except (aiomqtt.MqttError, BrokerAwayError) as error:
                if not self._has_connected.is_set():
                    raise InputError(f"cannot publish at {self._address}: {error}") from None
                # aiomqtt's own words for a broken connection are "Unspecified error".
                cause = str(error) if isinstance(error, BrokerAwayError) else "the connection was lost"
                if told != cause:
                    log.warning("ticks wait for the broker at %s: %s", self._address, told := cause)
                await asyncio.sleep(RETRY_SECONDS)

    async def _send(self, client: Client) -> None:
        while True:
            async with self._changed:
                await self._changed.wait_for(lambda: self._waiting or self._ended)
            if not (ticks := self._waiting[:ARRAY]):
                return
            # An MQTT 3.1.1 broker refuses by hanging up, and paho hangs up on a code that it cannot read.
            if self._attempts == ATTEMPTS:
                why = f"the connection ended all {ATTEMPTS} times that it was sent; it may be too large"
                raise refusal(self._address, self._topic, why)
            self._attempts += 1
            payload = ticks[0] if len(ticks) == 1 else b"[%b]" % b",".join(ticks)
            await client.publish(self._topic, payload, qos=1, timeout=math.inf)  # keep-alive finds a hang
            if client.refusal:
                raise refusal(self._address, self._topic, client.refusal)
            async with self._changed:
                del self._waiting[: len(ticks)]
                self._attempts = 0
                self._changed.notify_all()


async def _lost(client: Client) -> None:
    """aiomqtt tells of a lost connection only to one who waits for messages."""
    async for _ in client.messages:
        pass


async def _as_they_come(ticks: AsyncIterable[Tick] | Iterable[Tick]) -> AsyncIterator[Tick]:
    if isinstance(ticks, AsyncIterable):
        async for tick in ticks:
            yield tick
            await asyncio.sleep(0)  # an adapter that never waits must not keep its ticks from being sent
    elif isinstance(ticks, Collection):
        for tick in ticks:
            yield tick
    else:  # a generator may block, and the ticks before must not wait for it
        pending = ([tick] for tick in ticks)
        while one := await asyncio.to_thread(lambda: next(pending, None)):
            yield one[0]


def _checked(tick: object, number: int) -> Tick:
    """As the service will read it. NumPy's numbers and pandas' stamps become plain ones."""
    if not isinstance(tick, Tick):
        raise InputError(f"tick {number} is a {type(tick).__name__}, and must be a streamcalc.api.Tick")
    try:
        return msgspec.json.decode(msgspec.json.encode(tick, enc_hook=_plain), type=Tick, strict=False)
    except (msgspec.MsgspecError, TypeError, ValueError) as error:
        raise InputError(f"tick {number}, for {tick.code!r}: {error}") from None


def _plain(value: object) -> object:
    if isinstance(value, dt.datetime):
        return value.isoformat()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    raise TypeError(f"a {type(value).__name__} is not a number, a text or a datetime")
