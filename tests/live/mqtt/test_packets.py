"""MQTT packets, the probe for order, and the subscriber's client."""

import pytest

from streamcalc.clients.subscribe import subscribe
from streamcalc.errors import InputError
from streamcalc.live.addresses import broker_address
from streamcalc.live.embedded import HOST, reserved_port
from streamcalc.live.mqtt.packets import publish_packet, read_publish, split_packets
from streamcalc.live.mqtt.session import keeps_order
from streamcalc.live.names import Names
from streamcalc.live.ports import Message
from streamcalc.live.status import Status
from streamcalc.messages import Level


async def test_only_a_broker_that_reorders_subscriptions_gets_a_single_one(servers, real_servers):
    assert await keeps_order(broker_address(real_servers.mqtt), Names())
    assert not await keeps_order(broker_address(servers.mqtt), Names())


async def test_a_subscriber_outlasts_the_broker_and_ignores_what_is_not_ours(real_servers, connect):
    desk = connect(real_servers.mqtt, topics=["none"])
    desk.publish("levels/A", b"not ours", retain=True)
    desk.publish("levels/B", Level("B", seq=1), retain=True)
    messages = subscribe(real_servers.mqtt)
    assert await anext(messages) == Level("B", seq=1)
    real_servers.broker.stop()
    assert await anext(messages) == Status("offline")
    real_servers.broker.start()
    assert await anext(messages) == Level("B", seq=1)
    await messages.aclose()
    with reserved_port() as port, pytest.raises(InputError, match="cannot subscribe"):
        await anext(subscribe(f"mqtt://{HOST}:{port}"))


def test_packets_are_those_of_the_specification_however_they_are_cut():
    example = b"\x3b\x09\x00\x03a/b\x00\x0ahi"  # topic a/b, packet id 10, repeated and retained
    long = publish_packet("t", b"x" * 16_381)
    assert long[:4] == b"\x30\x80\x80\x01"  # 16,384 is the first length that takes three bytes
    stream = example + b"\xd0\x00" + long
    for cut in [*range(20), len(stream) - 1]:
        first, used = split_packets(bytearray(stream[:cut]))
        rest, _ = split_packets(bytearray(stream[used:]))
        assert first + rest == [(example, 2), (b"\xd0\x00", 2), (long, 4)]
    assert read_publish(example, 2, 0.0) == Message("a/b", b"hi", 10, repeated=True, retained=True)
    assert read_publish(long, 4, 0.0) == Message("t", b"x" * 16_381)


def test_an_mqtt_5_publish_has_properties_before_its_payload():
    assert publish_packet("t", b"hi", mqtt5=True) == b"\x30\x06\x00\x01t\x00hi"
    content_type = b"\x03\x00\xc8" + b"x" * 200  # 203 bytes, so that their length takes two
    packet = b"\x32\xd4\x01\x00\x01t\x00\x07\xcb\x01" + content_type + b"hi"
    assert read_publish(packet, 3, 0.0, mqtt5=True) == Message("t", b"hi", 7)
