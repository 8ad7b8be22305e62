"""Events as MQTT messages, and the fixings that come back, to compare a service with the engine alone."""

import msgspec

from streamcalc.engine import Engine
from streamcalc.events import Marks, Ticks


def replayed(market, events):
    """What the engine alone gives, with no servers, as JSON objects at full precision."""
    engine = Engine(market)
    return [msgspec.json.decode(msgspec.json.encode(out)) for event in events for out in engine.apply(event)]


def fixings_in(objects):
    return [item for item in objects if item["type"] == "fixing"]


def distinct(fixings):
    """In the order first seen. A repeat must have the same content."""
    seen = {}
    for fixing in fixings:
        key = fixing["index"], fixing["date"], fixing["kind"], fixing["revision"]
        assert seen.setdefault(key, fixing) == fixing, "a fixing was sent twice with different content"
    return list(seen.values())


def outcome(fixings):
    """Each fixing's last revision, less its number, which depends on when the marks came."""
    ordered = sorted(fixings, key=lambda fixing: fixing["revision"])
    return {(f["index"], f["date"], f["kind"]): f | {"revision": None} for f in ordered}


def messages(events):
    """(topic below the prefix, payload), with each tick in a message of its own."""
    encode = msgspec.json.encode
    for event in events:
        if isinstance(event, Ticks):
            yield from ((f"ticks/{tick.code}", encode(tick)) for tick in event.ticks)
        elif isinstance(event, Marks):
            yield "marks", encode(event.marks)
        else:
            yield "clock", encode({"ts": event.ts})
