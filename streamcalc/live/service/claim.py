"""A leader's claim to its topics: it reads the witnesses before it publishes, and then leaves its own.

Under `sync/witness/`, which the service's ACL has always allowed, each part of a market retains two:
`record/<part>` stays, and `leader/<part>` is replaced by the last will. They have a connection of their
own, so that they never wait behind a backlog of ticks.
"""

import asyncio
import datetime as dt
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager, suppress

import msgspec
import structlog
from msgspec.structs import replace

from streamcalc.engine.fixings.revisions import Floor
from streamcalc.errors import InputError
from streamcalc.live.addresses import Address
from streamcalc.live.mqtt.connection import Connection
from streamcalc.live.ports import BrokerAwayError, FencedError, Message
from streamcalc.live.service.settings import Settings
from streamcalc.live.service.witness import Gap, Witness, WitnessFolder, digest, find_gap, read_witness
from streamcalc.live.status import HEARTBEAT_SECONDS, Status
from streamcalc.live.store.journal import Journal
from streamcalc.messages import Level

log = structlog.get_logger()

BEAT_SECONDS = 0.5
LISTEN_SECONDS = 2.0  # for a leader that has not shown itself yet
RIVAL_SECONDS = 30.0  # for one that has, and is silent: by then the broker has sent its will
ECHO_SECONDS = 5.0
UNKNOWN_REVISIONS = 100  # allowed for what was published by a release that left no witness

_RIVAL = (
    "another service, with another store, is publishing under the prefix {}: stop it, give this one "
    "another --prefix, or give it the same --redis to make it a standby"
)


class Claim:
    """Outlives a term. `examine`, then `open`, then `renew` for as long as the instance leads."""

    def __init__(self, settings: Settings, mqtt: Address, redis: Address) -> None:
        names = settings.names
        self.note: str | None = None
        self._mqtt, self._names = mqtt, names
        self._journal: Journal
        self._topics = digest("embedded" if settings.own_broker else mqtt.hosts, names.prefix)
        place = sorted(redis.hosts), redis.master, redis.database
        self._store = digest(settings.own_store or place, names.key(""))
        self._folder = WitnessFolder(settings.state_dir / "witness") if settings.state_dir else None
        self._stem = f"{names.topic('sync')}/witness"
        self._instance = secrets.token_hex(8)
        self._composites: Collection[str] = ()
        self._heard: dict[str, Witness] = {}  # the latest of each instance
        self._leaders: dict[str, Witness] = {}  # other instances that have not been heard to end
        self._connection: Connection | None = None
        self._on_broker = self._established = False
        self._written: Witness | None = None
        self._term = self._beat = 0
        self._beat_at = 0.0

    @property
    def problem(self) -> str | None:
        return self._folder.problem if self._folder else None

    async def examine(
        self, journal: Journal, composites: Collection[str], stopping: Callable[[], bool]
    ) -> Gap | None:
        """Raises `InputError` if another service leads on these topics."""
        self._journal, self._composites, self.note = journal, composites, None
        filed = self._folder.read(self._topics, self._store) if self._folder else []
        async with self._listening([f"{self._stem}/#"]) as (connection, retained):
            self._on_broker = retained is not None
            state, heard = journal.state, self._hear(retained or [])
            foreign = any(one.journal != state.journal_id and one.epoch >= state.epoch for one in heard)
            if self._on_broker:
                await self._outwait(connection, LISTEN_SECONDS if foreign else 0.0, stopping)
        if not self._on_broker:
            self.note = (
                f"the broker does not pass on {self._stem}/#, so a second service would go unnoticed: "
                "let this user read and write there, and restart the service"
            )
            log.warning("no_witness", message=self.note)
        if self._on_broker and not (self._journal.state.journal_id or self._heard or filed):
            filed = await self._earlier_release()
        ours = [one for one in filed if set(one.composites) & set(composites)]
        return await find_gap(journal, self._store, [*ours, *self._heard.values()])

    async def open(self, term: int) -> None:
        self._term, self._established, self._written = term, False, None
        if self._on_broker:
            will = self._topic("leader"), msgspec.json.encode(self._witness())
            self._connection = await Connection.open(self._mqtt, will=will)
            await self._connection.subscribe([f"{self._stem}/#"], qos=0)
        await self.cover_fixings()
        self._established = True

    async def cover_fixings(self) -> None:
        """Before fixings are sent. Raises `FencedError` if another leader has claimed the topics."""
        if self._written and self._written.fixed == self._journal.state.fixed:
            return
        await self._write()
        deadline = time.monotonic() + ECHO_SECONDS
        while self._connection and not self._is_echoed(self._connection):
            if time.monotonic() > deadline:
                raise BrokerAwayError(f"the broker at {self._mqtt} does not pass on {self._stem}/#")
            await self._connection.wait(0.05)

    async def renew(self) -> None:
        """Only just after Redis has said that we still lead."""
        if time.monotonic() - self._beat_at >= BEAT_SECONDS:
            if self._connection:
                await self._connection.wait(0)
                self._is_echoed(self._connection)
            await self.cover_fixings()
            await self._write()

    async def close(self) -> None:
        """After a clean stop, the witness has the journal's very end."""
        await self._write(leading=False)
        if self._connection:
            await self._connection.close()

    def abort(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None

    def _topic(self, kind: str) -> str:
        return f"{self._stem}/{kind}/{self._names.part or '*'}"

    def _witness(self) -> Witness:
        state = self._journal.state
        return Witness(
            composites=tuple(state.engine.market.indices),
            topics=self._topics,
            store=self._store,
            journal=state.journal_id,
            epoch=state.epoch,
            position=state.position,
            fixed=state.fixed,
            reach=state.reach,
            instance=self._instance,
            term=self._term,
        )

    async def _write(self, leading: bool = True) -> None:
        witness, self._beat, self._beat_at = self._witness(), self._beat + 1, time.monotonic()
        if self._folder and (witness != self._written or self.problem):
            await asyncio.to_thread(self._folder.write, witness)
        self._written = witness
        if self._connection:
            beat = replace(witness, leading=leading, beat=self._beat)
            self._connection.publish(self._topic("record"), msgspec.json.encode(witness), retain=True)
            self._connection.publish(self._topic("leader"), msgspec.json.encode(beat), retain=True)
            self._connection.flush()

    def _is_echoed(self, connection: Connection) -> bool:
        """Takes what has come. Of two claims, the later epoch holds, or else the first to arrive."""
        ours, echoed = self._witness(), False
        while messages := connection.take():
            for message in messages:
                known = dict(self._heard)
                for one in self._hear([message]):
                    if one.instance == self._instance:
                        echoed = echoed or one.beat == self._beat
                    elif one.leading and one.beat > known.get(one.instance, replace(one, beat=0)).beat:
                        if one.journal == ours.journal:
                            outranks = (one.epoch, one.term) > (ours.epoch, ours.term)
                        else:
                            outranks = one.epoch > ours.epoch or not (self._established or echoed)
                        if outranks:
                            raise FencedError(f"another leader has claimed {self._names.prefix}")
        return echoed

    def _hear(self, messages: Sequence[Message]) -> list[Witness]:
        """Those witnesses among the messages that concern our composites."""
        heard = []
        for message in messages:
            witness = read_witness(message.payload)
            if witness is None or set(witness.composites).isdisjoint(self._composites):
                continue
            heard.append(witness)
            instance, known = witness.instance, self._heard.get(witness.instance, witness)
            self._heard[instance] = max(witness, known, key=lambda one: (one.epoch, one.position, one.beat))
            if witness.leading and instance != self._instance:
                self._leaders[instance] = witness
            elif message.topic.startswith(f"{self._stem}/leader/"):
                self._leaders.pop(instance, None)
        return heard

    async def _outwait(self, connection: Connection, least: float, stopping: Callable[[], bool]) -> None:
        """A retained witness may be a dead leader's, so only one that goes on repeating it is a rival."""
        journal, started = self._journal.state.journal_id, time.monotonic()
        beats: dict[str, set[int]] = defaultdict(set)

        def patience(one: Witness) -> float:
            if one.journal == journal:  # the leader before us, unless our store is a copy of its own
                return 0.0 if one.store == self._store else LISTEN_SECONDS
            return LISTEN_SECONDS if one.store == self._store else RIVAL_SECONDS

        while time.monotonic() - started < max([least, *map(patience, self._leaders.values())]):
            if stopping():
                raise FencedError("stopped while another leader may be publishing")
            await connection.wait(0.1)
            for one in self._hear(connection.take()):
                if one.leading:
                    beats[one.instance].add(one.beat)
                    if len(beats[one.instance]) > 1:  # the first may have been on its way
                        raise InputError(_RIVAL.format(self._names.prefix))
        self._leaders.clear()

    async def _earlier_release(self) -> list[Witness]:
        """It left no witness, but its retained levels show that it published, and its status if it lives."""
        filters = [self._names.topic("levels", code) for code in self._composites] + [self._names.status]
        days, stamps = [], set[dt.datetime | None]()
        async with self._listening(filters) as (connection, messages):
            deadline = time.monotonic() + HEARTBEAT_SECONDS + 1
            while messages is not None:
                for message in messages:
                    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):  # not a service's
                        heard = msgspec.json.decode(message.payload, type=Level | Status)
                        if isinstance(heard, Level):
                            days += [heard.ts.date()] if heard.ts else []
                        else:
                            stamps = stamps | {heard.ts} if heard.state == "online" else set()
                if len(stamps) > 1:
                    raise InputError(_RIVAL.format(self._names.prefix))
                if not stamps or time.monotonic() > deadline:
                    break
                await connection.wait(0.1)
                messages = connection.take()
        if not days:
            return []
        reach = Floor(max(days) + dt.timedelta(days=7), UNKNOWN_REVISIONS)  # a close publishes the days off
        return [Witness(composites=tuple(self._composites), journal="unknown", reach=reach)]

    @asynccontextmanager
    async def _listening(self, filters: list[str]) -> AsyncIterator[tuple[Connection, list[Message] | None]]:
        """With what is retained, which a message to ourselves follows; or None if the ACL is in the way."""
        connection, topic = await Connection.open(self._mqtt), f"{self._stem}/probe"
        probe = b'{"type":"sync","id":"%b"}' % secrets.token_hex(8).encode()
        messages: list[Message] = []
        try:
            with suppress(BrokerAwayError):  # some brokers refuse a subscription, and some hang up
                await connection.subscribe(
                    filters if f"{self._stem}/#" in filters else [*filters, topic], qos=0
                )
                connection.publish(topic, probe)
                connection.flush()
                deadline = time.monotonic() + LISTEN_SECONDS
                while time.monotonic() < deadline and all(one.payload != probe for one in messages):
                    await connection.wait(0.05)
                    messages += connection.take()
                if all(one.payload != probe for one in messages):  # a slow broker must not pass for an ACL
                    await connection.subscribe([topic], qos=0)  # its answer comes after our message
                    messages += connection.take()
            yield connection, messages if any(one.payload == probe for one in messages) else None
        finally:
            await connection.close()
