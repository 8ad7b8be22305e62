"""Answers for browsers, worked out on the calculator's own loop, and so shared and limited in time."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar, cast

T = TypeVar("T")

SHARE = 0.05  # of the loop's time, however many browsers ask
BURST_SECONDS = 0.1  # of work that may be done without a pause, after a quiet spell
KEPT = 200  # answers


class _Kept(NamedTuple):
    """An answer, and how long and for which version it holds."""

    answer: object
    until: float
    version: object


class AnswerCache:
    """The latest answer to each of the questions that were last worked out."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, _Kept] = {}  # oldest first
        self._turn = asyncio.Lock()
        self._paid_at = float("-inf")  # when the work done so far is within the share again

    async def get(self, key: Hashable, work: Callable[[], T], *, seconds: float, version: object = None) -> T:
        """The answer for `key`, worked out again once it is `seconds` old or `version` has changed."""
        if not self._is_fresh(key, version):
            async with self._turn:
                if not self._is_fresh(key, version):
                    await asyncio.sleep(max(self._paid_at - time.monotonic() - BURST_SECONDS / SHARE, 0))
                    started = time.monotonic()
                    try:
                        self._keep(key, _Kept(work(), started + seconds, version))
                    finally:
                        self._paid_at = max(self._paid_at, started) + (time.monotonic() - started) / SHARE
        return cast(T, self._answers[key].answer)

    def _keep(self, key: Hashable, kept: _Kept) -> None:
        self._answers.pop(key, None)
        self._answers[key] = kept
        if len(self._answers) > KEPT:
            del self._answers[next(iter(self._answers))]

    def _is_fresh(self, key: Hashable, version: object) -> bool:
        kept = self._answers.get(key)
        return kept is not None and kept.until > time.monotonic() and kept.version == version
