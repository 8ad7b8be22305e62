"""The order of work that the guarantees rest on:

1. Messages are journalled, then applied, then acknowledged.
2. A fixing is witnessed and put on record, then sent, and stays in the outbox until the broker confirms it.
3. Time moves on only by a journalled timer, and only once the broker's backlog has been taken.

A batch is whatever arrived while the last one was written, so a lone tick waits for nothing.
"""

import datetime as dt
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field

import msgspec
import structlog
from msgspec.structs import replace

from streamcalc.engine import queries
from streamcalc.engine.reference import intake
from streamcalc.errors import InputError
from streamcalc.events import Ageing, Event, Notice, Restatement, Ticks, Timer
from streamcalc.live.mqtt.inbound import KINDS, Reader
from streamcalc.live.mqtt.receipts import receipt_of, repeats
from streamcalc.live.ports import Broker, HostClock, Message, Store
from streamcalc.live.service.claim import Claim
from streamcalc.live.service.folder_market import FolderMarket
from streamcalc.live.service.metrics import Metrics
from streamcalc.live.service.publishing import OutputPublisher
from streamcalc.live.service.refusals import RefusedTicks
from streamcalc.live.service.settings import Settings
from streamcalc.live.service.timekeeping import Barrier, WallClock
from streamcalc.live.status import HEARTBEAT_SECONDS, NO_LEADER, Listener, Status
from streamcalc.live.store.entries import Entry
from streamcalc.live.store.journal import Journal
from streamcalc.messages import Alert, Level, Output

log = structlog.get_logger()

TURN_SECONDS = 0.05
REPORT_SECONDS = 0.1  # between writes of the latest levels to Redis
IDLE_REPORT_SECONDS = 0.5
# The furthest that one timer goes, so that the loop keeps turning. The second keeps it off a day's last
# instant, where the next day's ticks would be applied under the date before, and be missed by `export`.
CATCH_UP = dt.timedelta(days=7, seconds=1)
BACKLOG_SECONDS = 20.0
AGEING = dt.timedelta(seconds=10)  # between looks for quotes that have grown stale
OUTBOX_LIMIT = 5000  # a catch-up waits for the broker past this


@dataclass
class Context:
    """What outlives a term."""

    settings: Settings
    store: Store
    journal: Journal
    folder_market: FolderMarket
    clock: HostClock
    wall: WallClock
    metrics: Metrics
    show: Listener
    claim: Claim
    problems: Callable[[], list[str]]
    refused: RefusedTicks = field(default_factory=RefusedTicks)
    relapse: tuple[str, str] | None = None  # the kind and text of a problem that has ended two terms in a row


class Leader:
    """One term of leading, on one lease and one connection. Any failure ends it."""

    def __init__(self, context: Context, broker: Broker) -> None:
        self._context, self._broker = context, broker
        self._settings, self._journal = context.settings, context.journal
        self._state = context.journal.state
        names, clock = context.settings.names, context.clock
        self._publisher = OutputPublisher(broker, self._state, names, clock, context.settings.full_precision)
        self._barrier = Barrier(broker, names.topic("sync"), clock, in_order=context.settings.own_broker)
        self._kind_at = len(names.prefix) + 1
        self._first_session = not self._state.receipts
        self._busy = True
        self._clock_problem: str | None = None
        self._reported, self._reported_at = -1, -IDLE_REPORT_SECONDS
        self._next_heartbeat = 0.0
        self._snapshot: AsyncIterator[None] | None = None  # being taken
        self._announced: list[str] = []  # the problems in the last status
        self._not_live: str | None = None  # why no level is, whatever the engine says
        self._aged_at = context.wall.now()

    @property
    def problem(self) -> str | None:
        return self._publisher.problem

    async def begin(self) -> None:
        await self._report()  # a leader that was paused while it connected finds out before it speaks
        if not (self._broker.resumed or self._first_session or self._settings.own_broker):
            message = "the broker had forgotten our session: what was published meanwhile is lost"
            self._journal.alerts.append(Alert("session_lost", message))
        self._context.folder_market.fresh = True
        await self._review_folder()
        self._publish_all(self._why_not_live())
        await self._report()  # with levels, so that a Redis which refuses them does so now
        self._announce(Status("online", self._context.wall.now(), problems=self._context.problems()))
        self._next_heartbeat = self._context.clock.monotonic() + 1  # soon, in case an old will comes late
        self._broker.flush()

    async def turn(self) -> None:
        await self._broker.wait(0 if self._busy else TURN_SECONDS)
        self._busy = False
        confirmations = self._broker.confirmations()
        self._publisher.confirm(confirmations)
        syncs, events = await self._consume(self._broker.take())
        self._barrier.hear(syncs, events, confirmations)
        now = self._context.wall.now()
        if self._settings.wall_clock:
            await self._keep_time(now)
        await self._review_folder()
        await self._raise_alerts(now)
        await self._send()
        await self._keep_house(now)

    async def finish(self) -> None:
        """A clean stop. What was received but not journalled is not acknowledged, and comes again."""
        if self._settings.own_broker:
            await self._take_backlog()
        deadline = self._context.clock.monotonic() + 2
        while self._state.outbox and self._context.clock.monotonic() < deadline:
            await self._send()
            await self._broker.wait(TURN_SECONDS)
            self._broker.take()
            self._publisher.confirm(self._broker.confirmations())
        self._publish_all(NO_LEADER)
        await self._report()
        await self._journal.snapshot()
        await self._context.claim.close()
        await self._go_offline([NO_LEADER])

    async def resign(self, problem: str) -> None:
        """Redis has failed us. The broker is still there, so subscribers can be told why levels stop."""
        self._publish_all(problem)
        await self._go_offline([problem, NO_LEADER])

    async def mark_stored_levels(self, problem: str) -> None:
        """The broker has failed us. Those who read the levels in Redis have no last will to tell them."""
        self._publish_all(problem)
        await self._report()

    async def _go_offline(self, problems: list[str]) -> None:
        self._announce(Status("offline", self._context.wall.now(), problems=problems))
        await self._broker.close()

    def _why_not_live(self) -> str | None:
        context = self._context
        if context.relapse:
            return context.relapse[1]
        return context.refused.problem(context.clock.monotonic()) or context.store.problems.get("lease")

    def _publish_all(self, not_live: str | None) -> None:
        self._not_live = not_live
        levels = [self._marked(level) for level in self._state.engine.levels()]
        self._publisher.publish_levels(levels)
        self._context.show(levels)

    def _while_not_live(self, outputs: list[Output]) -> list[Output]:
        if self._why_not_live():
            return [self._marked(output) if type(output) is Level else output for output in outputs]
        self._not_live = None  # these have mended it, but may not have moved every index
        return [*outputs, *self._state.engine.levels()]

    def _marked(self, level: Level) -> Level:
        if self._not_live is None:
            return level
        status = level.status if level.status == "closed" else "held"
        return replace(level, status=status, problem="; ".join(filter(None, [self._not_live, level.problem])))

    async def _take_backlog(self) -> None:
        """The embedded broker stops with us, and what it still holds would be lost."""
        barrier, deadline = self._barrier, self._context.clock.monotonic() + BACKLOG_SECONDS
        for _ in range(2):  # the first answer may be to an earlier question
            barrier.ask(self._context.wall.now())
            while barrier.waiting and self._context.clock.monotonic() < deadline:
                await self.turn()

    async def _consume(self, messages: Sequence[Message]) -> tuple[list[bytes], list[Event]]:
        """Returns our own barriers among the messages, and the events."""
        if not messages:
            return [], []
        engine, metrics = self._state.engine, self._context.metrics
        wall_clock, now = self._settings.wall_clock, self._context.wall.now()
        ahead = engine.market.settings.ahead_seconds
        reader = Reader(engine.zone, now if wall_clock else engine.now, wall_clock, ahead)
        journalled = repeats(messages, self._state.receipts)
        syncs, receipts = [], []
        for message in messages:
            kind = message.topic[self._kind_at :]
            kind = "ticks" if kind.startswith("ticks/") else kind
            if kind == "sync":
                syncs.append(message.payload)
            # A retained mark comes with every subscription, and could undo a later correction.
            elif kind in KINDS and (
                not message.retained or self._first_session or kind in ("ticks", "clock")
            ):
                receipt = receipt_of(message)
                if not (message.repeated and receipt in journalled):
                    receipts.append(receipt)
                    reader.read(kind, message.topic, message.payload)
        if reader.events:
            await self._commit(Entry(now, reader.events, receipts), messages)
            metrics.latency.observe(self._context.clock.monotonic() - messages[0].received)
            metrics.messages += len(receipts)
        else:
            self._broker.acknowledge(messages)
        for event in reader.events:
            if isinstance(event, Ticks):
                metrics.ticks += len(event.ticks)
                metrics.lag = (now - event.ticks[-1].ts).total_seconds() if wall_clock else 0.0
        return syncs, reader.events

    async def _commit(self, entry: Entry, messages: Sequence[Message] = (), request: str = "") -> None:
        entry.full_precision = self._settings.full_precision
        outputs = await self._journal.append(entry, request)
        self._context.refused.note(entry.events, outputs, self._state.raised, self._context.clock.monotonic())
        if self._not_live:
            outputs = self._while_not_live(outputs)
        levels = [output for output in outputs if type(output) is Level]
        self._context.metrics.superseded += self._publisher.publish_levels(levels, self._journal.spared)
        self._broker.acknowledge(messages)
        self._broker.flush()
        if len(levels) < len(outputs):
            for alert in outputs:
                if isinstance(alert, Alert):
                    log.warning("alert", **{key: text for key in _LOGGED if (text := getattr(alert, key))})
        self._context.show(outputs)

    async def _keep_time(self, now: dt.datetime) -> None:
        due, grace, cleared = self._state.engine.next_due, self._settings.grace, self._barrier.cleared
        if cleared is not None and cleared - grace >= due:
            if len(self._state.outbox) < OUTBOX_LIMIT:
                await self._commit(Entry(now, [Timer(min(cleared - grace, due + CATCH_UP))]))
                self._busy = True
        elif now - grace >= due:
            self._barrier.ask(now)
        elif abs(now - self._aged_at) >= AGEING:
            self._aged_at = now
            if self._state.engine.has_aged(now):
                await self._commit(Entry(now, [Ageing(now)]))

    async def _review_folder(self) -> None:
        folder_market = self._context.folder_market
        if folder_market.fresh and (events := folder_market.review(self._state.engine)):
            await self._commit(Entry(self._context.wall.now(), events))

    async def _raise_alerts(self, now: dt.datetime) -> None:
        alerts, problem = self._journal.alerts, self._context.wall.problem
        if problem and problem != self._clock_problem:
            alerts.append(Alert("clock_jump", problem))
        self._clock_problem = problem
        if alerts or self._state.limiter.has_summary(now):
            await self._commit(Entry(now, [Notice(alert) for alert in alerts]))
            alerts.clear()

    async def _send(self) -> None:
        self._publisher.publish_held()
        if self._state.outbox and (items := self._publisher.unsent()):
            if records := [item.record for item in items if item.record]:
                await self._context.claim.cover_fixings()
                await self._context.store.record(records)
                self._context.metrics.fixings += len(records)
                log.info("fixings", count=len(records), through=max(record.date for record in records))
            self._publisher.send(items)
        self._broker.flush()

    async def _keep_house(self, now: dt.datetime) -> None:
        monotonic = self._context.clock.monotonic()
        news = self._publisher.latest or self._reported != self._state.confirmed
        if monotonic - self._reported_at >= (REPORT_SECONDS if news else IDLE_REPORT_SECONDS):
            if request := await self._report():
                await self._answer(now, *request)
            await self._show_life(now, monotonic)
        if self._snapshot is None and self._journal.snapshot_due:
            self._snapshot = self._journal.gradual_snapshot()
        if self._snapshot:
            self._busy = True
            if await anext(self._snapshot, True):
                self._snapshot = None

    async def _show_life(self, now: dt.datetime, monotonic: float) -> None:
        """Only just after Redis has said that we still lead."""
        await self._context.claim.renew()
        if (not_live := self._why_not_live()) != self._not_live:
            self._publish_all(not_live)
        problems = self._context.problems()
        if problems != self._announced or monotonic >= self._next_heartbeat:
            self._next_heartbeat = monotonic + HEARTBEAT_SECONDS
            self._announce(Status("online", now, problems=problems))
        self._broker.flush()

    async def _report(self) -> tuple[str, bytes] | None:
        levels, self._publisher.latest = self._publisher.latest, {}
        self._reported, self._reported_at = self._state.confirmed, self._context.clock.monotonic()
        return await self._context.store.report(self._state.position, self._reported, levels)

    async def _answer(self, now: dt.datetime, name: str, request: bytes) -> None:
        """An operator's command leaves its event in Redis, for the leader to journal."""
        try:
            events: list[Event] = [event := msgspec.json.decode(request, type=Event)]
            if isinstance(event, Restatement):
                event = intake.renewed(self._state.engine, event)
                changed = queries.preview(self._state.engine, event)
                events = [event, Notice(Alert("restated", f"a restatement revises {len(changed)} fixings"))]
        except (msgspec.DecodeError, InputError) as error:
            events = [Notice(Alert("restatement_refused", str(error)))]
        await self._commit(Entry(now, events), request=name)
        self._context.folder_market.fresh = self._busy = True

    def _announce(self, status: Status) -> None:
        names = self._settings.names
        for problem in status.problems if status.state == "online" else ():
            if problem not in self._announced:
                log.error("problem", message=problem)
        status.part, self._announced = names.part or None, status.problems
        self._broker.publish(names.status, msgspec.json.encode(status), qos=1, retain=True)


_LOGGED = "reason", "message", "code", "index", "topic"
