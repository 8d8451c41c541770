"""The one place where seconds and samples become scans.

A scan is a frame that is diagnosed: every frame, unless they come faster than ten a second.
"""

from math import ceil

from buswarden.diagnosis import priors
from buswarden.topology import Topology

_ROUND_OFF = 1e-9


class Timebase:
    def __init__(self, topology: Topology) -> None:
        self.frame_period = topology.period
        self.frames_a_scan = max(int(priors.SHORTEST_SCAN_SECONDS / topology.period + _ROUND_OFF), 1)
        self.period = topology.period * self.frames_a_scan
        slowest = max((c.period or 0.0 for c in topology.channels if c.is_electrical), default=0.0)
        self.stride = self._declared_stride = min(self.scans_in(slowest), priors.SLOWEST_PERIOD_SCANS)
        """Scans between samples of the slowest sensor."""
        self.unknown_lateness = min(self.scans_in(priors.UNKNOWN_LATENESS_SECONDS), priors.LATE_SCANS[-2])
        self.scans_to_vet = self.samples_to_vet(self.period)

    def follow(self, period: float) -> None:
        """The slowest sensor is now seen to take so many scans between samples."""
        self.stride = max(self._declared_stride, min(ceil(period), priors.SLOWEST_PERIOD_SCANS))

    def scans_in(self, seconds: float) -> int:
        """At least one."""
        return max(ceil(seconds / self.period - _ROUND_OFF), 1)

    def frames_in(self, seconds: float) -> int:
        return max(ceil(seconds / self.frame_period - _ROUND_OFF), 1)

    def scans_for(self, samples: int) -> int:
        """In which every sensor gives so many."""
        return samples * self.stride

    def samples_to_vet(self, spacing: float) -> int:
        """Of samples so many seconds apart: enough to be no accident, and to outlast an inrush."""
        outlasting = ceil(priors.TRANSIENT_SECONDS / max(spacing, self.period) - _ROUND_OFF) + 1
        return max(priors.FEWEST_SAMPLES, outlasting)

    def stretched(self, seconds: float) -> float:
        """A wait that also needs evidence lasts as many samples, where they are over a second apart."""
        return seconds * max(self.period * self.stride, 1.0)
