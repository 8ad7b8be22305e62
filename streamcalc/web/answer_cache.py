"""Answers for browsers, worked out on the calculator's own loop, and so shared and limited in time."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")

SHARE = 0.05  # of the loop's time, however many browsers ask
BURST_SECONDS = 0.1  # of work that may be done without a pause, after a quiet spell


class AnswerCache:
    """The latest answer to each question. Keys must come from a bounded set."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, Any] = {}
        self._validity: dict[Hashable, tuple[float, object]] = {}  # until when, and for which version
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
                        self._answers[key], self._validity[key] = work(), (started + seconds, version)
                    finally:
                        self._paid_at = max(self._paid_at, started) + (time.monotonic() - started) / SHARE
        return cast(T, self._answers[key])

    def _is_fresh(self, key: Hashable, version: object) -> bool:
        until, kept_version = self._validity.get(key, (float("-inf"), None))
        return until > time.monotonic() and kept_version == version
