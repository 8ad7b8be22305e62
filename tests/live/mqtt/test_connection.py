"""What a broker may answer, and the private names of paho that the connection rests on."""

import asyncio
from contextlib import nullcontext

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from streamcalc.live.addresses import broker_address
from streamcalc.live.mqtt.connection import BrokerRefusedError, Connection
from streamcalc.live.mqtt.packets import publish_packet
from streamcalc.live.ports import BrokerAwayError
from tests.live import scripted_broker as script
from tests.live.scripted_broker import connack, packet, puback, scripted_broker, until, with_words

RECEIVE_MAXIMUM_2 = b"\x03\x21\x00\x02"
SERVER_KEEP_ALIVE_1 = b"\x03\x13\x00\x01"


def opened(broker):
    return Connection.open(broker_address(broker.url))


async def test_paho_asks_create_socket_for_its_socket():
    """Were `_create_socket` not called, paho would open a second connection of its own."""
    assert callable(Client._create_socket)
    async with scripted_broker() as broker:
        connection = await opened(broker)
        assert connection._paho.socket() is connection._pipe
        connection.abort()
    assert broker.kinds == [script.CONNECT]


async def test_paho_keeps_to_max_inflight_messages_as_set_after_connecting():
    assert Client(CallbackAPIVersion.VERSION2)._max_inflight_messages == 20
    async with scripted_broker(lambda message: b"", connack(0, RECEIVE_MAXIMUM_2)) as broker:
        connection = await opened(broker)
        for number in b"12345":
            connection.publish("t", bytes([number]), qos=1)
        connection.publish("t", b"last")  # QoS 0 is not counted, and shows that all else has arrived
        connection.flush()
        await until(lambda: broker.messages and broker.messages[-1].payload == b"last")
        connection.abort()
    assert [message.payload for message in broker.messages] == [b"1", b"2", b"last"]


async def test_paho_holds_what_is_unconfirmed_in_out_messages():
    async with scripted_broker(greeting=connack(0, RECEIVE_MAXIMUM_2)) as broker:
        connection = await opened(broker)
        mids = [connection.publish("t", b"x", qos=1) for _ in range(3)]
        assert list(connection._paho._out_messages) == mids and connection._paho.has_unsent
        await connection.close()
    assert len(broker.messages) == 3 and not connection._paho.has_unsent


async def test_a_puback_of_0x80_or_more_is_a_refusal_with_the_brokers_words():
    def answer(message):
        return puback(message, message.payload[0], b"rule 7\x1b" if message.topic == "b" else b"")

    async with scripted_broker(answer) as broker:
        connection = await opened(broker)
        sent = [("a", 0x00), ("a", 0x10), ("b", 0x87), ("c", 0x80), ("c", 0x00), ("d", 0x95), ("d", 0xFE)]
        mids = [connection.publish(topic, bytes([code]), qos=1) for topic, code in sent]
        connection.flush()
        await until(lambda: not connection._topics)
        connection.abort()
    assert connection.confirmations() == [mids[0], mids[1], mids[4]]
    assert connection.refusals() == {
        mids[2]: "Not authorized (rule 7?)",
        mids[3]: "Unspecified error",
        mids[5]: "Packet too large",  # Mosquitto's, though MQTT has it for other packets only
        mids[6]: "reason code 0xfe",
    }
    assert connection.refused == {"b": "Not authorized (rule 7?)", "d": "reason code 0xfe"}


@pytest.mark.parametrize(
    ("code", "name", "final"),
    [(0x8A, "Banned", True), (0x85, "Client identifier", True), (0x89, "busy", False)],
)
async def test_a_refused_connection_gives_the_brokers_reason(code, name, final):
    async with scripted_broker(greeting=connack(code, with_words(b"ask the desk"))) as broker:
        with pytest.raises(BrokerAwayError, match=rf"{name}.*\(ask the desk\)") as raised:
            await opened(broker)
    assert isinstance(raised.value, BrokerRefusedError) == final
    assert broker.kinds == [script.CONNECT]  # and it is not tried again in 3.1.1, which would hide why


async def test_a_broker_that_disconnects_us_says_why():
    async with scripted_broker(lambda message: packet(0xE0, b"\x95\x00")) as broker:
        connection = await opened(broker)
        connection.publish("t", b"x", qos=1)
        connection.flush()
        with pytest.raises(BrokerAwayError, match="disconnected us: Packet too large"):
            await connection.wait(30)


@pytest.mark.parametrize(("code", "lost"), [(1, False), (0x87, True)])
async def test_a_backlog_may_come_before_the_answer_to_a_subscription(code, lost):
    resumed, backlog = b"\x20\x03\x01\x00\x00", publish_packet("t", b"x", mid=7, mqtt5=True)
    async with scripted_broker(greeting=resumed + backlog, subscription=None) as broker:
        connection = await opened(broker)
        await connection.subscribe(["t"])
        assert [message.mid for message in connection.take()] == [7]
        broker.writer.write(packet(0x90, b"\x00\x01\x00" + bytes([code])))
        with pytest.raises(BrokerAwayError, match="subscription: Not authorized") if lost else nullcontext():
            await connection.wait(30)
        connection.abort()


async def test_an_answer_that_is_not_mqtt_is_an_error():
    async with scripted_broker(greeting=b"\x20\x01\x00") as broker:
        with pytest.raises(BrokerAwayError, match="not in a version of MQTT"):
            await opened(broker)


async def test_the_brokers_own_keep_alive_is_kept():
    async with scripted_broker(greeting=connack(0, SERVER_KEEP_ALIVE_1)) as broker, asyncio.timeout(10):
        connection = await opened(broker)
        await until(lambda: script.PINGREQ in broker.kinds)  # our own is 15 seconds
        connection.abort()
