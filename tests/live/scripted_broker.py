"""A stand-in for brokers that speak only MQTT 5, or refuse things. Its bytes are the specification's."""

import asyncio
from contextlib import asynccontextmanager, suppress

from streamcalc.live.embedded import HOST
from streamcalc.live.mqtt.packets import read_publish, split_packets

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 8, 12, 14


def packet(first, body):
    return bytes([first, len(body)]) + body


def with_words(words):
    """Properties that hold a Reason String (2.2.2.2)."""
    return bytes([len(words) + 3, 0x1F, 0, len(words)]) + words if words else b"\0"


def connack(code=0, properties=b"\0"):
    return packet(0x20, bytes([0, code]) + properties)


def puback(message, code=0, words=b""):
    return packet(0x40, message.mid.to_bytes(2) + bytes([code]) + with_words(words))


class ScriptedBroker:
    """`answer` gives the bytes that answer a message, or None to hang up."""

    def __init__(self, answer, greeting, subscription):
        self.answer, self.greeting, self.subscription = answer, greeting, subscription
        self.messages, self.kinds = [], []

    def reply(self, data, body):
        self.kinds.append(kind := data[0] >> 4)
        if kind == CONNECT:
            return self.greeting if data[body + 6] == 5 else b"\x20\x02\x00\x01"
        if kind == PUBLISH:
            self.messages.append(message := read_publish(data, body, 0, mqtt5=True))
            return self.answer(message)
        if kind == SUBSCRIBE and self.subscription is not None:
            codes = bytes([self.subscription]) * data.count(b"streamcalc/")
            return packet(0x90, data[body : body + 2] + b"\0" + codes)
        return {PINGREQ: b"\xd0\x00", DISCONNECT: None}.get(kind, b"")

    async def talk(self, reader, writer):
        self.writer, unread = writer, bytearray()
        with suppress(ConnectionError, asyncio.CancelledError):
            while not writer.is_closing() and (data := await reader.read(1 << 16)):
                unread += data
                packets, used = split_packets(unread)
                del unread[:used]
                for one in packets:
                    if (reply := self.reply(*one)) is None:
                        writer.close()
                        break
                    writer.write(reply)
        writer.close()


@asynccontextmanager
async def scripted_broker(answer=puback, greeting=None, subscription=1):
    broker = ScriptedBroker(answer, greeting or connack(), subscription)
    async with await asyncio.start_server(broker.talk, HOST, 0) as server:
        broker.url = f"mqtt://{HOST}:{server.sockets[0].getsockname()[1]}"
        yield broker


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)
