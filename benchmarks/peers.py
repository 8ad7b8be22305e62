"""The other processes of the live benchmarks: peers.py KIND ARGUMENT... Each prints a line when ready."""

import asyncio
import socket
import sys
import threading
import time
import urllib.request

import aiomqtt

from streamcalc.live.addresses import broker_address, store_address
from streamcalc.live.mqtt.connection import Connection
from streamcalc.live.names import Names
from streamcalc.live.store.redis_store import RedisStore

TICKS, LEVEL = "streamcalc/ticks/#", "streamcalc/levels/ALBI20"


async def receiver(url, count):
    """aiomqtt as it comes. It decodes nothing, and echoes only the last message."""
    options, left = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)], int(count)
    async with aiomqtt.Client(*broker_address(url).hosts[0], socket_options=options) as client:
        await client.subscribe(TICKS, qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            if (left := left - 1) <= 0:
                await client.publish(LEVEL, message.payload)


async def synced(url, redis):
    """The service's own clients. It echoes whatever has arrived, after one write of it to Redis."""
    connection, store = await Connection.open(broker_address(url)), RedisStore(store_address(redis), Names())
    await connection.subscribe([TICKS])
    print("ready", flush=True)
    while True:
        await connection.wait(1)
        if messages := connection.take():
            await store.call("XADD", "echo", "*", "entry", b"".join(one.payload for one in messages))
            for message in messages:
                connection.publish(LEVEL, message.payload)
            connection.acknowledge(messages)
            connection.flush()


def page(url):
    """What an open page asks of the service: its event stream, and the chosen index each second."""
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    stream = threading.Thread(target=sum, args=[map(len, get(f"{url}/api/stream"))], daemon=True)
    stream.start()
    print("ready", flush=True)
    while stream.is_alive():
        get(f"{url}/api/indices/ALBI20").read()
        time.sleep(1)


if __name__ == "__main__":
    kind, *arguments = sys.argv[1:]
    if kind == "page":
        page(*arguments)
    else:
        asyncio.run({"receiver": receiver, "synced": synced}[kind](*arguments))
