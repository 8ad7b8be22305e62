"""Answers for browsers, worked out on the calculator's own loop, and so shared and rationed."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

SHARE = 0.05  # of the loop's time, however many browsers ask
BURST_SECONDS = 0.1  # of work that may be done without a pause, after a quiet spell


class AnswerCache:
    """Keys must come from a bounded set: one answer is kept for each."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, tuple[float, object, Any]] = {}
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
                        self._answers[key] = (started + seconds, version, work())
                    finally:
                        self._paid_at = max(self._paid_at, started) + (time.monotonic() - started) / SHARE
        answer: T = self._answers[key][2]
        return answer

    def _is_fresh(self, key: Hashable, version: object) -> bool:
        kept = self._answers.get(key)
        return kept is not None and kept[0] > time.monotonic() and kept[1] == version
