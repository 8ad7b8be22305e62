"""A replay as one HTML file: the ticker page, with its scripts, styles and data inside it."""

import base64
import hashlib
import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamcalc.engine import Engine
from streamcalc.indices.announcements import REASONS as NEWS
from streamcalc.indices.contract import CalendarEntry
from streamcalc.messages import Alert, Fixing, Output
from streamcalc.web.intraday import IntradayHistory
from streamcalc.web.overview import Overview, concerns

MAX_EVENTS = 2000  # for each composite, the latest

_WEB = Path(__file__).parent


class Report:
    """Give it each batch of a replay's outputs, with levels for the intraday charts, then write it."""

    def __init__(self) -> None:
        self._history = IntradayHistory()
        self._alerts: deque[Alert] = deque(maxlen=MAX_EVENTS)
        self._alert_count = 0

    def add(self, outputs: Sequence[Output]) -> None:
        self._history.add(outputs)
        # Announcements are left out: the calendar gives the events themselves.
        alerts = [one for one in outputs if isinstance(one, Alert) and one.reason not in NEWS]
        self._alerts.extend(alerts)
        self._alert_count += len(alerts)

    def write(self, path: Path, engine: Engine) -> None:
        overview = Overview(engine, self._history, full_precision=False)
        closes = {code: overview.closes(code) for code in engine.indices}
        days = [day for history in closes.values() for day, _ in history.closes[:1] + history.closes[-1:]]
        data = {
            "period": f"{min(days)} to {max(days)}" if days else "",
            "indices": list(engine.indices.values()),
            "latest": overview.latest(),
            "details": {code: overview.detail(code) for code in engine.indices},
            "closes": closes,
            "events": {code: self._events(engine, code) for code in sorted(engine.composites)},
        }
        path.write_text(_page(msgspec.json.encode(data).decode()), encoding="utf-8", newline="\n")

    def _events(self, engine: Engine, composite: str) -> dict[str, object]:
        calculator = engine.calculator(composite)
        last = engine.now.astimezone(calculator.zone).date() if engine.now else calculator.start
        events = calculator.calendar(calculator.start, last)
        events += [
            _fixing_event(engine, fixing)
            for fixing in engine.fixings(composite)
            if fixing.total_return is not None and (fixing.kind == "noon" or fixing.revision)
        ]
        for alert in self._alerts:
            if concerns(engine, alert, composite, calculator.codes):
                stamp = alert.ts and alert.ts.astimezone(calculator.zone)
                detail = f"{stamp:%H:%M:%S} {alert.message}" if stamp else alert.message
                day = stamp.date() if stamp else last
                events.append(CalendarEntry(day, "", f"alert: {alert.reason}", "", detail))
        events.sort(key=lambda event: event.date)
        omitted = max(len(events) - MAX_EVENTS, 0) + self._alert_count - len(self._alerts)
        return {"events": events[-MAX_EVENTS:], "omitted": omitted}


def _fixing_event(engine: Engine, fixing: Fixing) -> CalendarEntry:
    places = engine.indices[fixing.index].decimals["total_return"]
    level = f"{fixing.total_return:.{places}f}"
    detail = f"{fixing.index} at {level}, {fixing.status}, revision {fixing.revision}"
    return CalendarEntry(fixing.date, fixing.index, f"{fixing.kind} fixing", "", detail)


def _page(data: str) -> str:
    hashes: dict[str, list[str]] = {"script": [], "style": []}

    def inline(match: re.Match[str]) -> str:
        tag, name = ("script", match[1]) if match[1] else ("style", match[2])
        source = (_WEB / name.replace("live.js", "report.js")).read_text(encoding="utf-8")
        if name.endswith("uPlot.iife.min.js"):
            source = f"/* {(_WEB / 'static/uplot/LICENSE').read_text(encoding='utf-8')} */\n{source}"
        hashes[tag].append(f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'")
        return f"<{tag}>{source}</{tag}>"

    page = (_WEB / "static/index.html").read_text(encoding="utf-8")
    page = re.sub(r'<script src="(.+?)"></script>|<link rel="stylesheet" href="(.+?)">', inline, page)
    policy = "default-src 'none'; img-src data:"
    policy += "".join(f"; {tag}-src {' '.join(allowed)}" for tag, allowed in hashes.items())
    # With no "<" in the data, no name can end its element.
    escaped = data.replace("<", "\\u003c")
    head = (
        f"""<meta http-equiv="Content-Security-Policy" content="{policy}">\n"""
        f'<script id="report" type="application/json">{escaped}</script>\n<title>'
    )
    return page.replace("<title>", head, 1)
