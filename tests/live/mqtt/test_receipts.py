"""A message is dropped as a repeat only if it is one."""

from streamcalc.live.mqtt.receipts import receipt_of, repeats
from streamcalc.live.ports import Message


def mark(payload, mid):
    return Message("streamcalc/marks", payload, mid, repeated=True)


def tick(payload, mid):
    return Message("streamcalc/ticks/R186", payload, mid, repeated=True)


def dropped(messages, journalled):
    found = repeats(messages, [receipt_of(message) for message in journalled])
    return [message for message in messages if receipt_of(message) in found]


def test_what_was_journalled_but_not_acknowledged_is_dropped():
    batch = [mark(b"A", 2), tick(b"t", 3), mark(b"B", 4)]
    assert dropped([*batch, mark(b"C", 5)], [mark(b"old", 1), *batch]) == batch
    assert dropped([batch[1]], batch) == [batch[1]]


def test_a_message_that_the_broker_calls_new_is_new():
    assert not dropped([mark(b"A", 1)._replace(repeated=False)], [mark(b"A", 1)])


def test_a_packet_id_that_was_used_again_has_lost_its_old_receipt():
    assert not dropped([tick(b"t", 1)], [tick(b"t", 1), tick(b"u", 1)])


def test_a_correction_back_to_an_earlier_mark_counts():
    assert not dropped([mark(b"A", 1)], [mark(b"A", 1), mark(b"B", 2)])
