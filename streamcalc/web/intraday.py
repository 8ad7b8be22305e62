"""What the engine does not keep: the path of each level, and recent alerts. Memory is bounded."""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from itertools import islice

from streamcalc.messages import Alert, Fixing, Level, Output

BUCKET_SECONDS = 30
_BUCKETS = 25 * 3600 // BUCKET_SECONDS  # the longest day
_ALERTS = 200
NOTICES = 1000  # a long weekend's closes for every index, twice over


class _Path:
    """The last level in each bucket of time."""

    def __init__(self) -> None:
        self.times = array("q")
        self.levels = array("d")
        self.until = float("-inf")

    def open_bucket(self, at: float, level: float) -> None:
        if len(self.times) >= 2 * _BUCKETS:
            del self.times[:-_BUCKETS], self.levels[:-_BUCKETS]
        start = int(at // BUCKET_SECONDS) * BUCKET_SECONDS
        self.times.append(start)
        self.levels.append(level)
        self.until = start + BUCKET_SECONDS


class IntradayHistory:
    """What has lately been published, as far as the page needs it."""

    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=_ALERTS)
        self.notice_count = 0  # of all the fixings and alerts ever added
        self.fixing_count = 0
        self.lacking: str | None = None  # why the paths start late, if they do
        self._notices: deque[Fixing | Alert] = deque(maxlen=NOTICES)
        self._paths: dict[str, _Path] = {}

    def add(self, outputs: Sequence[Output]) -> None:
        """Runs in the calculator's own path for every tick, so it does as little as it can."""
        stamp, at = None, 0.0
        for output in outputs:
            if not isinstance(output, Level):
                self._notices.append(output)
                self.notice_count += 1
                if isinstance(output, Alert):
                    self.alerts.append(output)
                else:
                    self.fixing_count += 1
            elif output.ts is not None and output.total_return is not None:
                if output.ts is not stamp:  # one tick's levels share their stamp
                    stamp, at = output.ts, output.ts.timestamp()
                path = self._paths.get(output.index) or self._paths.setdefault(output.index, _Path())
                if at < path.until:
                    path.levels[-1] = output.total_return
                else:
                    path.open_bucket(at, output.total_return)

    def backfill(self, earlier: "IntradayHistory") -> None:
        """Put what the journal gives before what was added here. The two may overlap."""
        for index, before in earlier._paths.items():
            path = self._paths.setdefault(index, before)
            if path is not before:
                count = bisect_left(before.times, path.times[0])
                path.times[:0], path.levels[:0] = before.times[:count], before.levels[:count]
        older = [alert for alert in earlier.alerts if alert not in self.alerts]
        self.alerts = deque([*older, *self.alerts], maxlen=_ALERTS)

    def path(self, index: str) -> list[tuple[int, float]]:
        """(Unix seconds, level), oldest first: at least the latest day's."""
        path = self._paths.get(index) or _Path()
        return list(zip(path.times[-_BUCKETS:], path.levels[-_BUCKETS:], strict=True))

    def notices_after(self, count: int) -> list[Fixing | Alert]:
        """The fixings and alerts since `notice_count` was `count`, as far as they are still kept."""
        return list(islice(reversed(self._notices), self.notice_count - count))[::-1]
