"""Starting, standing by and recovering from a lost server, which are all one loop."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import structlog

from streamcalc.engine import Engine
from streamcalc.errors import InputError
from streamcalc.events import Event, Mode, Reference
from streamcalc.live.addresses import Address
from streamcalc.live.ports import Broker, BrokerAwayError, FencedError, HostClock, Store, StoreAwayError
from streamcalc.live.service.folder_watch import FolderMarket
from streamcalc.live.service.leader import Context, Leader
from streamcalc.live.service.metrics import Metrics
from streamcalc.live.service.settings import Settings
from streamcalc.live.service.timekeeping import LONGEST_JUMP, WallClock
from streamcalc.live.status import Health, Listener
from streamcalc.live.store.entries import DamagedError, Entry
from streamcalc.live.store.journal import Journal
from streamcalc.live.store.state import new_engine
from streamcalc.messages import Output

log = structlog.get_logger()

FOLLOW_SECONDS = 0.05
RETRY_SECONDS = 0.25


class Service:
    """Follows the journal, leads when the lease is free, and after any failure follows again."""

    def __init__(
        self,
        settings: Settings,
        folder_market: FolderMarket,
        store: Store,
        connect: Callable[[str], Awaitable[Broker]],
        clock: HostClock,
    ) -> None:
        self.journal = Journal(store, clock)
        self.names = settings.names
        self.store_address: Address | None = None
        self.leading = self.online = self._stopping = False
        self.problems: dict[str, str] = {}  # by what has the problem
        self._empty = new_engine(folder_market.market)  # stands in until the journal is read
        self._settings, self._store, self._connect, self._clock = settings, store, connect, clock
        self._listeners: list[Listener] = []
        self._context = Context(
            settings, store, self.journal, folder_market, clock, WallClock(clock), Metrics(), self._show
        )
        self._store_up = self._recovered = self._has_led = False

    @property
    def engine(self) -> Engine:
        return self.journal.state.engine if self.journal.state.journal_id else self._empty

    @property
    def full_precision(self) -> bool:
        return self._settings.full_precision

    def health(self) -> Health:
        problems = [*self.problems.values(), self._context.folder_market.problem, self._context.wall.problem]
        problems += [f"{code} is waiting: {reason}" for code, reason in self.engine.stalled().items()]
        return Health(
            alive=self._store_up and "broker" not in self.problems,
            ready=self.online,
            leader=self.leading,
            broker=self.online,
            store=self._store_up,
            problems=[problem for problem in problems if problem],
            clock="wall" if self._settings.wall_clock else "feed",
        )

    def metrics(self) -> bytes:
        return self._context.metrics.render(self.health(), self.journal.state, self.journal.counts)

    def listen(self, callback: Listener) -> None:
        self._listeners.append(callback)

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        """Until `stop`. Raises `InputError` for what trying again cannot mend."""
        while not self._stopping:
            try:
                await self._follow()
                if self.leading:
                    await self._lead()
                continue
            except DamagedError as error:
                raise InputError(f"{self._settings.names.key('journal')} is refused: {error}") from None
            except FencedError as error:
                log.warning("fenced", message=str(error))
            except StoreAwayError as error:
                if isinstance(error, InputError) and not self._recovered:
                    raise
                self._store_up = False
                self._report("store", error)
            except BrokerAwayError as error:
                if isinstance(error, InputError) and not self._has_led:
                    raise
                self._report("broker", error)
                with suppress(StoreAwayError):
                    await self._store.release()  # a standby may be able to reach it
            finally:
                self.leading = self.online = False
            await self._clock.sleep(RETRY_SECONDS)

    async def _follow(self) -> None:
        turns = 0
        while not self._stopping:
            await self.journal.catch_up(False, self._show if self._recovered else None)
            if not self._recovered:
                self._check_clock()
            acquired = await self._store.acquire()
            self._store_up = self._recovered = True
            self.problems.pop("store", None)
            if acquired:
                await self.journal.catch_up(True, self._show)
                self.problems.pop("market", None)  # a leader reviews its folder in full
                self.leading = True
                return
            if turns % 100 == 9:
                self._compare_markets()
            if (turns := turns + 1) == 10:
                self.problems.pop("broker", None)
                log.info("standby", entries=self.journal.state.position.number)
            await self._clock.sleep(FOLLOW_SECONDS)

    async def _lead(self) -> None:
        state, wall_clock = self.journal.state, self._settings.wall_clock
        opening: list[Event] = [] if state.journal_id else [Reference(self._context.folder_market.market)]
        if opening or state.engine.wall_clock != wall_clock:
            await self.journal.append(Entry(self._context.wall.now(), [*opening, Mode(wall_clock)]))
        broker = await self._connect(state.journal_id)
        try:
            leader = Leader(self._context, broker)
            await leader.begin()
            self.online = self._has_led = True
            self.problems.pop("broker", None)
            self._context.metrics.terms += 1
            log.info("online", entries=state.position.number, indices=len(state.engine.indices))
            while not self._stopping:
                await leader.turn()
            await leader.finish()
        finally:
            broker.abort()
        await self._store.release()

    def _compare_markets(self) -> None:
        """A service for another market, on the same keys, would otherwise stand by without a word."""
        ours, running = self._context.folder_market.market.indices, self.engine.market.indices
        if ours == running:
            self.problems.pop("market", None)
        elif "market" not in self.problems:
            self.problems["market"] = problem = (
                f"this is a standby for a journal of {', '.join(running)}, which its own market.toml does "
                "not match: to run another market, give it another --prefix"
            )
            log.error("market_mismatch", message=problem)

    def _check_clock(self) -> None:
        last, now = self.journal.state.at, self._context.wall.now()
        checked = self._settings.wall_clock and not self._settings.trust_clock
        if checked and last and abs(now - last) > LONGEST_JUMP:
            raise InputError(
                f"the host's clock says {now:%Y-%m-%d}, but the journal was last written on "
                f"{last:%Y-%m-%d}: a jump of years is refused. Set the clock, or give --trust-clock"
            )

    def _report(self, server: str, error: Exception) -> None:
        if self.problems.get(server) != str(error):
            log.error(f"{server}_away", message=str(error))
        self.problems[server] = str(error)

    def _show(self, outputs: Sequence[Output]) -> None:
        for listener in self._listeners if outputs else ():
            listener(outputs)
