"""/metrics, for Prometheus. Values are read from the site when asked for, so counting costs no lock."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from prometheus_client import PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import Field

from buswarden.central import health
from buswarden.central.api.channel_metrics import channel_metrics
from buswarden.central.api.common import CurrentSite
from buswarden.central.site import Site

router = APIRouter(tags=["health"])

_PLACE = ["kind", "location", "unit"]
Patterns = Annotated[
    list[Annotated[str, Field(max_length=200)]] | None,
    Query(max_length=50, description="Add the values of these channels. * stands for any text."),
]


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(site: CurrentSite, channel: Patterns = None) -> PlainTextResponse:
    text = generate_latest(_Collected(_site_metrics(site)))
    # Without fresh data, the last values would be drawn as a steady line.
    if channel and health.has_fresh_data(site):
        text += await asyncio.to_thread(generate_latest, _Collected(channel_metrics(site, channel)))
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


@dataclass
class _Collected(Collector):
    """A generator's work is done in the thread that collects it."""

    metrics: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


def _site_metrics(site: Site) -> Iterator[Metric]:
    supervision = site.supervision
    counters = [
        ("messages", "Telemetry messages received", site.messages),
        ("frames", "Frames diagnosed", supervision.frames),
        ("failed_frames", "Frames that could not be diagnosed", supervision.diagnostician.failures),
        ("clock_restarts", "Times the system's clock went back", supervision.intake.framer.restarts),
        ("reconnects", "Connections to the broker after the first", max(site.link.connections - 1, 0)),
        ("unsent", "Outgoing messages given up", site.link.unsent),
    ]
    for name, meaning, count in counters:
        yield CounterMetricFamily(f"buswarden_{name}", meaning, count)
    age, unacknowledged = health.data_age(site), sum(not each["acknowledged"] for each in site.faults)
    gauges = [
        ("active_faults", "Vetted faults now active", len(site.faults)),
        ("unacknowledged_faults", "Of those, unacknowledged", unacknowledged),
        ("backlog_messages", "Messages waiting for diagnosis", len(site.inbox)),
        ("telemetry_age_seconds", "Age of the latest frame", float("inf") if age is None else age),
    ]
    for name, meaning, value in gauges:
        yield GaugeMetricFamily(f"buswarden_{name}", meaning, value)

    dropped = CounterMetricFamily("buswarden_dropped", "Messages or values not used", labels=["reason"])
    yield _filled(dropped, {reason: each["count"] for reason, each in health.drops(site).items()})
    present = {condition["name"] for condition in health.conditions(site)}
    troubles = GaugeMetricFamily("buswarden_condition", "Trouble with central itself", labels=["name"])
    yield _filled(troubles, {name: name in present for name in health.CONDITIONS})
    notices = CounterMetricFamily("buswarden_notifications", "Events notified of", labels=["outcome"])
    yield _filled(notices, site.notifier.counts)
    active = GaugeMetricFamily("buswarden_fault", "Vetted faults now active", labels=[*_PLACE, "severity"])
    yield _filled(active, Counter(map(itemgetter(*_PLACE, "severity"), site.faults)))
    vetted = CounterMetricFamily("buswarden_vetted_faults", "Faults vetted, returns included", labels=_PLACE)
    yield _filled(vetted, site.vetted)
    yield from site.timings.frame.collect()
    yield from site.timings.verdict.collect()
    yield from PROCESS_COLLECTOR.collect()


def _filled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[Any, int]) -> Metric:
    """Each key is a label, or a tuple of them."""
    for labels, value in values.items():
        family.add_metric([labels] if isinstance(labels, str) else labels, value)
    return family
