"""A service's figures in Prometheus' text format."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from cognss.adapters.web.figures import TROUBLE_KINDS, WatchedSite
from cognss.adapters.web.monitor import LATENCY_BOUNDS_S
from cognss.pipeline.notices import Notices

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Figures(Collector):
    """Read from the monitors when asked for, so that they cost nothing in between."""

    def __init__(
        self, monitors: Sequence[WatchedSite], notices: Notices, healthy: bool, caster_clients: Mapping[str, int]
    ) -> None:
        self._monitors, self._notices, self._healthy = monitors, notices, healthy
        self._caster_clients = caster_clients

    def collect(self) -> Iterator[Metric]:
        epochs = CounterMetricFamily("cognss_epochs", "Epochs of the site that were closed.", labels=["site"])
        solutions = CounterMetricFamily("cognss_solutions", "Records, by status.", labels=["site", "status"])
        users = GaugeMetricFamily("cognss_users", "Users, by their latest status.", labels=["site", "status"])
        base_age = GaugeMetricFamily("cognss_base_age_seconds", "Since the base's last epoch.", labels=["site"])
        latency = HistogramMetricFamily("cognss_latency_seconds", "From last input to solution.", labels=["site"])
        noted = CounterMetricFamily("cognss_notices", "Input dropped or doubted, by kind.", labels=["site", "kind"])
        reference = GaugeMetricFamily("cognss_reference", "1 for the receiver in use.", labels=["site", "reference"])
        stand_in = GaugeMetricFamily("cognss_stand_in", "1 while a user stands in for the base.", labels=["site"])
        clients = GaugeMetricFamily("cognss_caster_clients", "Clients that have a stream.", labels=["site"])
        healthy = GaugeMetricFamily("cognss_site_healthy", "1 while the site has no trouble.", labels=["site"])
        trouble = GaugeMetricFamily("cognss_trouble", "1 while the site has this trouble.", labels=["site", "kind"])
        unserved = GaugeMetricFamily("cognss_unserved_users", "Heard, but not served.", labels=["site"])
        for name, count in self._caster_clients.items():
            clients.add_metric([name], count)
        for monitor in self._monitors:
            name, site, kinds = monitor.name, monitor.figures(), {each.kind for each in monitor.troubles}
            if site.reference:
                reference.add_metric([name, site.reference], 1)
            for gauge, value in (
                (stand_in, bool(site.stand_in)),
                (base_age, site.base_silence_s),
                (healthy, not kinds),
                (unserved, site.unserved_users),
            ):
                gauge.add_metric([name], value)
            epochs.add_metric([name], site.epochs)
            buckets = zip([*map(str, LATENCY_BOUNDS_S), "+Inf"], accumulate(site.latencies), strict=True)
            latency.add_metric([name], list(buckets), site.latency_sum_s)
            for family, counts in (
                (solutions, site.solutions),
                (users, site.users),
                (noted, site.counts),
                (trouble, {kind: kind in kinds for kind in TROUBLE_KINDS}),
            ):
                for label, count in counts.items():
                    family.add_metric([name, label], count)
        for kind, count in dict.copy(self._notices.counts).items():
            noted.add_metric(["", kind], count)
        yield GaugeMetricFamily("cognss_healthy", "1 while /healthz says ok.", value=self._healthy)
        yield from (healthy, trouble, unserved)
        yield from (epochs, solutions, users, base_age, latency, noted, reference, stand_in, clients)


def metrics_text(
    monitors: Sequence[WatchedSite], notices: Notices, healthy: bool, caster_clients: Mapping[str, int]
) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(monitors, notices, healthy, caster_clients))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
