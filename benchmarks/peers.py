"""What the service is measured against: peers.py aiomqtt|ours URL [COUNT]

Without COUNT it echoes each tick as a level. With it, it only receives and acknowledges, and echoes
the last. `aiomqtt` is that library as it comes; `ours` is the service's own faster connection.
"""

import asyncio
import socket
import sys

import aiomqtt

from streamcalc.live.addresses import broker_address
from streamcalc.live.mqtt.connection import Connection

TICKS, LEVEL = "streamcalc/ticks/#", "streamcalc/levels/ALBI20"


async def stock(address, count):
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(*address.hosts[0], socket_options=options) as client:
        await client.subscribe(TICKS, qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            if (count := count - 1) <= 0:
                await client.publish(LEVEL, message.payload)


async def ours(address, count):
    connection = await Connection.open(address)
    await connection.subscribe([TICKS])
    print("ready", flush=True)
    while True:
        await connection.wait(1)
        for message in (messages := connection.take()):
            if (count := count - 1) <= 0:
                connection.publish(LEVEL, message.payload)
        connection.acknowledge(messages)
        connection.flush()


if __name__ == "__main__":
    client, url, *count = sys.argv[1:]
    asyncio.run({"aiomqtt": stock, "ours": ours}[client](broker_address(url), int(*count)))
