"""The wall clock as far as we believe it, and the proof that the broker's backlog is behind us."""

import datetime as dt
import secrets
from collections.abc import Sequence

from streamcalc.events import Event, Ticks
from streamcalc.live.mqtt.inbound import FUTURE
from streamcalc.live.ports import Broker, HostClock

LONGEST_JUMP = dt.timedelta(days=366)
QUIET_SECONDS = 1.0


class WallClock:
    """Follows the host's clock, but not through a jump of years: it then counts on by itself."""

    def __init__(self, host: HostClock) -> None:
        self.problem: str | None = None
        self._host = host
        self._believed, self._since = host.now(), host.monotonic()

    def now(self) -> dt.datetime:
        now, monotonic = self._host.now(), self._host.monotonic()
        if abs(now - self._believed) <= LONGEST_JUMP:
            self.problem = None
        else:
            self.problem = self.problem or f"the host's clock jumped to {now:%Y-%m-%d}, which is refused"
            now = self._believed + dt.timedelta(seconds=monotonic - self._since)
        self._believed, self._since = now, monotonic
        return now


class Barrier:
    """A message to ourselves. When it comes back, so has everything that was sent before it.

    An ACL or a full queue may swallow it. A quiet second on a connection that works then stands in,
    or a tick stamped well after the question.
    """

    def __init__(self, broker: Broker, topic: str, clock: HostClock) -> None:
        self.cleared: dt.datetime | None = None  # all that the broker had at this time has been taken
        self._broker, self._topic, self._clock = broker, topic, clock
        self._asked: dt.datetime | None = None
        self._payload = b""
        self._heard_at = 0.0
        self._mid = self._quiet_turns = 0
        self._confirmed = False

    @property
    def waiting(self) -> bool:
        return self._asked is not None

    def ask(self, now: dt.datetime) -> None:
        if self._asked is None:
            self._asked = now
            self._payload = b'{"type":"sync","id":"%b"}' % secrets.token_hex(8).encode()
            self._mid = self._broker.publish(self._topic, self._payload, qos=1)
            self._confirmed = False

    def hear(self, syncs: Sequence[bytes], events: Sequence[Event], confirmations: Sequence[int]) -> None:
        """Called on every turn, once what it brought has been journalled."""
        if self._asked is None:
            return
        now = self._clock.monotonic()
        self._confirmed = self._confirmed or self._mid in confirmations
        self._quiet_turns += 1  # counted as well as timed, as a paused process hears nothing either
        if events or not self._confirmed:
            self._heard_at, self._quiet_turns = now, 0
        if (
            self._payload in syncs
            or (now - self._heard_at >= QUIET_SECONDS and self._quiet_turns >= 5)
            or any(isinstance(event, Ticks) and event.ticks[-1].ts > self._asked + FUTURE for event in events)
        ):
            self.cleared, self._asked = self._asked, None
