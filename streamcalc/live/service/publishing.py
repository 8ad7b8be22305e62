"""Publishes on one connection. Levels may give way to newer ones; fixings and alerts never do."""

from collections import deque
from collections.abc import Sequence
from functools import cache, partial
from itertools import islice

import msgspec

from streamcalc.live.names import Names
from streamcalc.live.ports import Broker, HostClock
from streamcalc.live.store.state import Outgoing, ServiceState
from streamcalc.messages import Level

WINDOW = 200  # fixings and alerts in flight
SUPERSEDED_PER_SECOND = 2000  # past this, a batch gives only each index's newest level

_encode = msgspec.json.Encoder().encode


class OutputPublisher:
    """Sends levels at once, and the outbox of fixings and alerts in order."""

    def __init__(
        self, broker: Broker, state: ServiceState, names: Names, clock: HostClock, exact: bool
    ) -> None:
        self.latest: dict[str, bytes] = {}  # not yet in Redis
        self._broker, self._state, self._clock, self._exact = broker, state, clock, exact
        self._names, self._level_topic = names, cache(partial(names.topic, "levels"))
        self._held: dict[str, bytes] = {}  # while the connection is congested
        self._flight: deque[tuple[int, int]] = deque()  # packet id and serial
        self._unconfirmed: set[int] = set()
        self._allowance, self._allowed_at = float(SUPERSEDED_PER_SECOND), clock.monotonic()

    def publish_levels(self, levels: Sequence[Level]) -> int:
        """Returns how many gave way."""
        newest = {level.index: level for level in levels}
        superseded = len(levels) - len(newest)
        congested = self._broker.congested or bool(self._held)
        if superseded and not congested and self._allows(superseded):
            superseded = 0
        rounded = self._state.engine.rounded
        for level in newest.values() if superseded else levels:
            payload = self.latest[level.index] = _encode(level if self._exact else rounded(level))
            if congested:
                self._held[level.index] = payload
            else:
                self._broker.publish(self._level_topic(level.index), payload, qos=0, retain=True)
        return superseded

    def publish_held(self) -> None:
        if self._held and not self._broker.congested:
            for index, payload in self._held.items():
                self._broker.publish(self._level_topic(index), payload, qos=0, retain=True)
            self._held.clear()

    def unsent(self) -> list[Outgoing]:
        """The next fixings and alerts, as far as the window allows."""
        if len(self._flight) > WINDOW // 2:
            return []
        return list(islice(self._state.outbox, len(self._flight), WINDOW))

    def send(self, items: Sequence[Outgoing]) -> None:
        for item in items:
            topic = self._names.topic("fixings", item.code) if item.record else self._names.topic("alerts")
            mid = self._broker.publish(topic, item.payload, qos=1)
            self._flight.append((mid, item.serial))
            self._unconfirmed.add(mid)

    def confirm(self, mids: Sequence[int]) -> None:
        self._unconfirmed.difference_update(mids)
        while self._flight and self._flight[0][0] not in self._unconfirmed:
            self._state.confirm(self._flight.popleft()[1])

    def _allows(self, count: int) -> bool:
        now = self._clock.monotonic()
        earned = (now - self._allowed_at) * SUPERSEDED_PER_SECOND
        self._allowance, self._allowed_at = min(SUPERSEDED_PER_SECOND, self._allowance + earned), now
        if count > self._allowance:
            return False
        self._allowance -= count
        return True
