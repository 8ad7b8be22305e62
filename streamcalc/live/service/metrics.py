"""The service's figures for Prometheus."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcalc.live.status import Health
from streamcalc.live.store.state import ServiceState

_LAG = "The age of the newest tick when it was applied, under the wall clock."
_BUCKETS = 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 2.0, 10.0


class Metrics:
    """Counts are plain numbers, as they are added to for every batch."""

    def __init__(self) -> None:
        self.messages = self.ticks = self.fixings = self.superseded = self.terms = 0
        self.lag = 0.0
        self._families: list[Metric] = []
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        text = "From receiving a batch's first message to publishing its levels."
        self.latency = Histogram("streamcalc_latency_seconds", text, buckets=_BUCKETS, registry=registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._families

    def render(self, health: Health, state: ServiceState, alerts: Mapping[str, int]) -> bytes:
        gauges = [
            ("leader", "1 while this instance holds the lease.", health.leader),
            ("ready", "1 while it leads and is subscribed.", health.ready),
            ("store_up", "1 while Redis answers.", health.store),
            ("problems", "How many problems /healthz lists.", len(health.problems)),
            ("lag_seconds", _LAG, self.lag),
            ("journal_entries", "The number of the last journal entry applied.", state.position.number),
            ("unconfirmed", "Fixings and alerts that the broker has yet to confirm.", len(state.outbox)),
        ]
        counters = [
            ("messages", "Messages journalled.", self.messages),
            ("ticks", "Ticks journalled.", self.ticks),
            ("fixings", "Fixings sent, repeats included.", self.fixings),
            ("superseded_levels", "Levels that gave way to a newer one.", self.superseded),
            ("terms", "How often this instance has begun to lead.", self.terms),
        ]
        by_reason = CounterMetricFamily("streamcalc_alerts", "Refusals and other alerts.", labels=["reason"])
        for reason, count in alerts.items():
            by_reason.add_metric([reason], count)
        self._families = [
            *(GaugeMetricFamily(f"streamcalc_{name}", text, value) for name, text, value in gauges),
            *(CounterMetricFamily(f"streamcalc_{name}", text, value) for name, text, value in counters),
            by_reason,
        ]
        return generate_latest(self._registry)
