"""The service's persistent MQTT session, subscribed so that its inputs arrive in the order sent."""

import secrets
import time
from contextlib import suppress

import msgspec

from streamcalc.live.addresses import Address
from streamcalc.live.mqtt.connection import BrokerRefusedError, Connection
from streamcalc.live.names import Names
from streamcalc.live.ports import BrokerAwayError
from streamcalc.live.status import Status

_INPUTS = ["ticks/#", "marks", "clock", "rates", "curves", "sync"]


class Sessions:
    """Opens the leader's connections, having found out once what the broker can do."""

    def __init__(self, address: Address, names: Names) -> None:
        self._address, self._names = address, names
        self._ordered: bool | None = None
        self._mqtt5 = False

    async def connect(self, journal: str) -> Connection:
        """The session belongs to the journal, so whichever instance leads takes it over."""
        names = self._names
        if self._ordered is None:
            self._ordered = await keeps_order(self._address, names)
        self._mqtt5 = self._mqtt5 or await speaks_mqtt5(self._address)
        will = names.status, msgspec.json.encode(Status("offline", part=names.part or None))
        connection = await Connection.open(self._address, f"streamcalc-{journal}", will, self._mqtt5)
        # One subscription always keeps its order, at the cost of hearing our own output.
        await connection.subscribe([names.topic(kind) for kind in (_INPUTS if self._ordered else ["#"])])
        return connection


async def speaks_mqtt5(address: Address) -> bool:
    """Mosquitto does. An older broker, such as the embedded one, refuses or hangs up."""
    try:
        await (await Connection.open(address, mqtt5=True)).close()
    except BrokerAwayError:
        return False
    return True


async def keeps_order(address: Address, names: Names) -> bool:
    """Whether order holds across subscriptions. It does in Mosquitto, but not in the embedded broker."""
    stem = names.topic("sync", secrets.token_hex(4))
    topics = [f"{stem}/a", f"{stem}/b"] * 8
    heard: list[str] = []
    connection = await Connection.open(address)
    try:
        with suppress(BrokerRefusedError):
            await connection.subscribe(topics[:2], qos=0)
            for topic in topics:
                connection.publish(topic, b'{"type":"sync"}')
            connection.flush()
            deadline = time.monotonic() + 1  # an ACL may drop them
            while len(heard) < len(topics) and time.monotonic() < deadline:
                await connection.wait(0.1)
                heard += [message.topic for message in connection.take()]
    finally:
        await connection.close()
    return heard == topics[: len(heard)]
