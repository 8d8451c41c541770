"""The channels' values, as metrics."""

import json
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from buswarden.central.measuring import measuring
from buswarden.central.site import Site
from buswarden.central.trends.channels import trended_channels

_RECENT_FRAMES = 10


def channel_metrics(site: Site, patterns: Sequence[str]) -> Iterator[Metric]:
    """It may take long, so keep it off the event loop."""
    topology = site.calibrated
    estimates = json.loads(site.views.estimates_json)["estimates"]
    samples = np.full(len(topology.channels), np.nan)
    for frame in site.fault_recorder.recent()[-_RECENT_FRAMES:]:
        samples = np.where(np.isfinite(frame.samples), frame.samples, samples)
    values = measuring(topology.channels)(samples)
    labels = ["channel", "symbol"]
    measured = GaugeMetricFamily("buswarden_channel_measured", "A channel's latest sample", labels=labels)
    estimated = GaugeMetricFamily("buswarden_channel_estimated", "A channel's best value", labels=labels)
    for name, symbol in trended_channels(topology).items():
        if not any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns):
            continue
        if (at := topology.channel_index.get(name)) is not None and not np.isnan(values[at]):
            measured.add_metric([name, symbol], float(values[at]))
        if name in estimates and (value := estimates[name]["value"]) is not None:
            estimated.add_metric([name, symbol], value)
    yield from (measured, estimated)
