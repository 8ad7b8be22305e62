"""After a restart, the charts and alerts from before it come back from the journal when first wanted."""

import asyncio
import datetime as dt
import pickle
import time
from functools import partial

import structlog

from streamcalc.live.status import ServiceView
from streamcalc.web import journal_questions
from streamcalc.web.intraday import IntradayHistory
from streamcalc.web.journal_process import JournalProcess

log = structlog.get_logger()

WAIT_SECONDS = 10.0  # after which the page is served without them, until they come
RETRY_SECONDS = 60.0


class IntradayBackfill:
    """Fills in an `IntradayHistory` once, and tries again for as long as it fails."""

    def __init__(self, view: ServiceView, journal: JournalProcess, history: IntradayHistory) -> None:
        self._view, self._journal, self._history = view, journal, history
        self._task: asyncio.Task[None] | None = None
        self._began = 0.0
        self._done = False

    async def wait(self) -> None:
        now = self._view.engine.now
        if self._done or self._view.began_journal or now is None or self._view.store_address is None:
            return
        if self._task is None or (self._task.done() and time.monotonic() > self._began + RETRY_SECONDS):
            self._task, self._began = asyncio.create_task(self._fetch(now)), time.monotonic()
        if (left := self._began + WAIT_SECONDS - time.monotonic()) > 0:
            await asyncio.wait([self._task], timeout=left)

    async def _fetch(self, now: dt.datetime) -> None:
        self._history.lacking = "Levels from before the service started are being read from the journal."
        try:
            self._history.backfill(
                pickle.loads(await self._journal.read(partial(journal_questions.history, now)))
            )
            self._history.lacking, self._done = None, True
        except Exception as error:  # nobody awaits this task, so it must tell of its own failure
            self._history.lacking = f"Levels from before the service started are missing: {error}"
            log.warning("history_unread", message=str(error))
