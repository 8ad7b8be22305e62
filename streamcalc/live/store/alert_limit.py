"""Summarises a flood of alerts. It goes by the journal's times, so a replay gives the same summaries."""

import datetime as dt

from msgspec import Struct

from streamcalc.messages import Alert

ALERTS_PER_WINDOW = 30  # for each reason
WINDOW = dt.timedelta(seconds=5)


class Window(Struct):
    """The alerts of one reason since `opened`."""

    opened: dt.datetime
    seen: int = 0
    last: Alert | None = None  # of those held back

    def is_over(self, now: dt.datetime) -> bool:
        return not self.opened <= now < self.opened + WINDOW


class AlertLimiter(Struct):
    """Lets each reason's first alerts through, and counts the rest for a summary."""

    windows: dict[str, Window] = {}

    def admits(self, alert: Alert, now: dt.datetime) -> bool:
        window = self.windows.setdefault(alert.reason, Window(now))
        window.seen += 1
        if window.seen > ALERTS_PER_WINDOW:
            window.last = alert
        return window.last is None

    def has_summary(self, now: dt.datetime) -> bool:
        return any(window.last and window.is_over(now) for window in self.windows.values())

    def summaries(self, now: dt.datetime) -> list[Alert]:
        """Closes the windows that are over."""
        alerts = []
        for reason, window in list(self.windows.items()):
            if window.is_over(now):
                del self.windows[reason]
                if last := window.last:
                    count = window.seen - ALERTS_PER_WINDOW
                    message = f"{count} more like this, of which the last: {last.message}"
                    alerts.append(Alert(reason, message, ts=last.ts, count=count))
        return alerts
