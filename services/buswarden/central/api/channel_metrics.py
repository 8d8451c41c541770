"""The channels' values, as metrics."""

import json
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from buswarden.central.site import Site
from buswarden.central.trends.channels import trended_channels

_RECENT_FRAMES = 10


def channel_metrics(site: Site, patterns: Sequence[str]) -> Iterator[Metric]:
    """It may take long, so keep it off the event loop."""
    topology = site.supervision.diagnostician.engine.topology  # With any recalibration.
    estimates = json.loads(site.views.estimates_json)["estimates"]
    samples = np.full(len(topology.channels), np.nan)
    for frame in site.fault_recorder.recent()[-_RECENT_FRAMES:]:
        samples = np.where(np.isfinite(frame.samples), frame.samples, samples)
    labels = ["channel", "symbol"]
    measured = GaugeMetricFamily("buswarden_channel_measured", "A channel's latest sample", labels=labels)
    estimated = GaugeMetricFamily("buswarden_channel_estimated", "A channel's best value", labels=labels)
    for name, symbol in trended_channels(topology).items():
        if not any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns):
            continue
        if (at := topology.channel_index.get(name)) is not None:
            channel, sample = topology.channels[at], float(samples[at])
            if not np.isnan(sample) and sample not in channel.no_value:
                measured.add_metric([name, symbol], sample * channel.scale - channel.zero)
        if name in estimates and (value := estimates[name]["value"]) is not None:
            estimated.add_metric([name, symbol], value)
    yield from (measured, estimated)
