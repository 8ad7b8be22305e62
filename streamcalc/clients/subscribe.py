"""Follow a running service over MQTT."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

import aiomqtt
import msgspec
from paho.mqtt.reasoncodes import ReasonCode

from streamcalc.clients.client import client_for
from streamcalc.errors import InputError
from streamcalc.live.addresses import broker_address
from streamcalc.live.names import Names
from streamcalc.live.ports import BrokerAwayError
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
        try:
            async with await client_for(address) as client:
                codes = await client.subscribe([(names.topic(kind), qos) for kind, qos in _TOPICS])
                if all(isinstance(code, ReasonCode) and code.is_failure for code in codes):
                    raise BrokerAwayError(f"the broker refused the topics under {prefix}: {codes[0]}")
                online = True
                async for message in client.messages:
                    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):  # not the service's
                        yield _decode(message.payload)
        except (aiomqtt.MqttError, BrokerAwayError) as error:
            if online is None:
                raise InputError(f"cannot subscribe at {address}: {error}") from None
        if online:
            online = False
            yield Status("offline")
        await asyncio.sleep(1)
