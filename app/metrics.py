"""Prometheus metrics. Requests add up over a replica's processes; jobs are counted in Redis."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from core.errors import UnavailableError
from core.store.attempts import FIT_SECONDS_BUCKETS
from core.store.store import Store

_METHODS = frozenset({"GET", "HEAD", "POST", "DELETE"})
_latency = Histogram(
    "slabserve_request_seconds",
    "Time to answer an HTTP request.",
    ["method", "route", "status"],
    buckets=(0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60),
    registry=None,
)


@lru_cache(maxsize=1024)
def latency(method: str, route: str, status: int) -> Histogram:
    return _latency.labels(method if method in _METHODS else "other", route, status)


class _Totals(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            counts, memory = self._store.jobs.counts(), self._store.upkeep.memory()
        except UnavailableError:
            counts = None
        yield GaugeMetricFamily("slabserve_redis_up", "Whether Redis answers.", counts is not None)
        if counts is None:
            return
        yield GaugeMetricFamily("slabserve_queue_depth", "Jobs that wait.", counts.queued)
        yield GaugeMetricFamily("slabserve_jobs_running", "Jobs that run.", counts.running)
        yield GaugeMetricFamily("slabserve_models", "Stored models.", counts.models)
        if memory is not None:
            used, limit = (
                "Redis's memory in use, mostly models.",
                "Redis's limit; 0 if it has none.",
            )
            yield GaugeMetricFamily("slabserve_stored_bytes", used, memory.used)
            yield GaugeMetricFamily("slabserve_store_limit_bytes", limit, memory.limit)
        for name, text in (("accepted", "Jobs accepted."), ("requeued", "Attempts begun again.")):
            yield CounterMetricFamily(f"slabserve_jobs_{name}", text, counts.totals.get(name, 0))
        ended = CounterMetricFamily("slabserve_jobs_ended", "Jobs, by outcome.", labels=["outcome"])
        for outcome in ("succeeded", "failed", "canceled"):
            ended.add_metric([outcome], counts.totals.get(outcome, 0))
        yield ended
        below = accumulate(counts.totals.get(f"fit_bucket:{le}", 0) for le in FIT_SECONDS_BUCKETS)
        yield HistogramMetricFamily(
            "slabserve_fit_seconds",
            "Time from the parsed matrix to the posterior.",
            buckets=list(zip(map(floatToGoString, FIT_SECONDS_BUCKETS), below, strict=True)),
            sum_value=counts.totals.get("fit_seconds", 0),
        )


def exposition(store: Store) -> bytes:
    registry = CollectorRegistry()
    MultiProcessCollector(registry)
    registry.register(_Totals(store))
    return generate_latest(registry)
