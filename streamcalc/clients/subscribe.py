"""Follow a running service over MQTT."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import suppress

import aiomqtt
import msgspec

from streamcalc.errors import InputError
from streamcalc.live.addresses import broker_address
from streamcalc.live.names import Names
from streamcalc.live.status import Status
from streamcalc.messages import Alert, Fixing, Level

_decode = msgspec.json.Decoder(Level | Fixing | Alert | Status).decode
_TOPICS = [("status", 1), ("status/+", 1), ("fixings/+", 1), ("alerts", 1), ("levels/+", 0)]


async def subscribe(url: str, prefix: str = "streamcalc") -> AsyncIterator[Level | Fixing | Alert | Status]:
    """The status and the latest levels, then all that the service publishes.

    A broker that is lost later gives an offline status, and is tried again each second; fixings and
    alerts published meanwhile are missed. One that cannot be reached at first is an `InputError`.
    """
    address, names = broker_address(url), Names(prefix)
    online: bool | None = None
    while True:
        client = aiomqtt.Client(
            *address.hosts[0],
            username=address.username,
            password=address.password,
            tls_context=address.tls_context(),
            keepalive=15,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            async with client:
                await client.subscribe([(names.topic(kind), qos) for kind, qos in _TOPICS])
                online = True
                async for message in client.messages:
                    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):  # not the service's
                        yield _decode(message.payload)
        except aiomqtt.MqttError as error:
            if online is None:
                raise InputError(f"cannot subscribe at {address}: {error}") from None
        if online:
            online = False
            yield Status("offline")
        await asyncio.sleep(1)
