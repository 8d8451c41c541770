"""Durations, for Prometheus."""

from prometheus_client import Histogram

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Timings:
    """In no registry, so that two sites can share a process."""

    def __init__(self) -> None:
        self.frame = Histogram(
            "buswarden_frame_seconds", "Time to diagnose a frame", buckets=_BUCKETS, registry=None
        )
        self.verdict = Histogram(
            "buswarden_verdict_seconds",
            "From a frame's last message to its events being stored and queued",
            buckets=_BUCKETS,
            registry=None,
        )
