"""The service's persistent MQTT session, subscribed so that its inputs arrive in the order sent."""

import secrets
import time
from contextlib import suppress

import msgspec
import structlog

from streamcalc.live.addresses import Address
from streamcalc.live.mqtt.connection import BrokerRefusedError, Connection
from streamcalc.live.names import Names
from streamcalc.live.status import NO_LEADER, Status

log = structlog.get_logger()

_INPUTS = ["ticks/#", "marks", "clock", "rates", "curves", "sync"]


class Sessions:
    """Opens the leader's connections, having found out once what the broker can do."""

    def __init__(self, address: Address, names: Names) -> None:
        self._address, self._names = address, names
        self._ordered: bool | None = None

    async def connect(self, journal: str) -> Connection:
        """The session belongs to the journal, so whichever instance leads takes it over."""
        names = self._names
        if self._ordered is None:
            self._ordered = await keeps_order(self._address, names)
        offline = Status("offline", part=names.part or None, problems=[NO_LEADER])
        will = names.status, msgspec.json.encode(offline)
        connection = await Connection.open(self._address, journal, will)
        if not self._ordered:  # one subscription keeps its order, at the cost of hearing our own output
            try:
                await connection.subscribe([names.topic("#")])
                return connection
            except BrokerRefusedError as error:
                log.warning("unordered", message=f"{error}; under --clock feed, input may come out of order")
                connection = await Connection.open(self._address, journal, will)
        await connection.subscribe([names.topic(kind) for kind in _INPUTS])
        return connection


async def keeps_order(address: Address, names: Names) -> bool:
    """Whether order holds across subscriptions. Mosquitto keeps it; NATS and the embedded broker do not."""
    stem = names.topic("sync", secrets.token_hex(4))
    topics = [f"{stem}/a", f"{stem}/b"] * 16
    heard: list[str] = []
    connection = await Connection.open(address)
    try:
        with suppress(BrokerRefusedError):
            await connection.subscribe(topics[:2])
            for topic in topics:
                connection.publish(topic, b'{"type":"sync"}', qos=1)  # NATS keeps order at QoS 0 only
            connection.flush()
            deadline = time.monotonic() + 1  # an ACL may drop them
            while len(heard) < len(topics) and not connection.refused and time.monotonic() < deadline:
                await connection.wait(0.1)
                connection.confirmations()
                connection.acknowledge(messages := connection.take())
                connection.flush()
                heard += [message.topic for message in messages]
    finally:
        await connection.close()
    return heard == topics[: len(heard)]
