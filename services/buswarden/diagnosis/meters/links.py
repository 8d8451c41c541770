"""Which units are heard, and whose data are from now."""

from math import isnan
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.meters.rhythm import Rhythm
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Flags, Floats, has_gaps, indices
from buswarden.topology import Topology


class Outage(NamedTuple):
    unit: str
    silent: bool
    """Otherwise its data come, but are not from now."""
    reports: float
    """How many of its own it has lasted, on a link that loses none."""
    since: float


class Links:
    def __init__(self, topology: Topology, timebase: Timebase) -> None:
        self._units, self._period = topology.units, timebase.frame_period
        order = {unit.id: index for index, unit in enumerate(topology.units)}
        self.unit_of = indices(order[channel.unit] for channel in topology.channels)
        """By channel."""
        self._required = indices(i for i, channel in enumerate(topology.channels) if not channel.optional)
        self._declared = np.full(len(order), np.nan)
        """By unit: the frames between its reports, where its sensors say."""
        quickest = np.full(len(order), np.inf)
        required = [topology.channels[i] for i in self._required]
        np.minimum.at(quickest, self.unit_of[self._required], [c.period or 0 for c in required])
        # Signals come with their unit's meters, whether or not they say so.
        meters = indices(i for i in self._required if topology.channels[i].is_electrical)
        of_meters = np.full(len(order), np.inf)
        np.minimum.at(of_meters, self.unit_of[meters], [topology.channels[i].period or 0 for i in meters])
        quickest = np.where(np.isfinite(of_meters), of_meters, quickest)
        self._reports = np.isfinite(quickest) & [unit.traits.has_controller for unit in topology.units]
        self._several = self._reports.sum() > 1
        slow = self._reports & (quickest > self._period)
        self._declared[slow] = [timebase.frames_in(seconds) for seconds in quickest[slow]]
        self._rhythm, self._frames_a_scan = Rhythm(int(self._reports.sum())), timebase.frames_a_scan
        self.stride, self._patience = np.nan_to_num(self._declared, nan=1.0), np.zeros(len(order))
        """By unit: the frames between its reports."""
        self._last_time = np.full(len(order), np.nan)
        self._no_times = self._last_time.tobytes()
        self._silent_for = np.zeros(len(order))
        self._calm, self._clock_offset = False, 0.0
        self._outages: list[Outage] = []

    def is_blackout(self, samples: Floats) -> bool:
        """When nobody reports, the trouble is not with any one unit."""
        return bool(self._several and isnan(samples.item(0)) and np.isnan(samples).all())

    def stopped(self, time: float, unit_times: Floats | None) -> Flags | None:
        """The units whose time has stopped or is far from everyone else's, if any might be."""
        if unit_times is None or unit_times.tobytes() == self._no_times:
            return None
        offsets, repeated, stopped = unit_times - time, unit_times == self._last_time, None
        np.copyto(self._last_time, unit_times, where=unit_times == unit_times)
        astray = np.abs(offsets - self._clock_offset) > priors.OUT_OF_STEP_SAMPLES * self._period
        if np.count_nonzero(repeated | astray):
            moving = offsets[~repeated & ~np.isnan(offsets)]
            self._clock_offset = float(np.median(moving)) if len(moving) > 2 else self._clock_offset
            allowed = (priors.OUT_OF_STEP_SAMPLES + self.stride - 1) * self._period
            stopped = repeated | ((np.abs(offsets - self._clock_offset) > allowed) & (len(moving) > 2))
        return stopped

    def without(self, samples: Floats, units: Flags | None) -> Floats:
        return samples if units is None else np.where(units[self.unit_of], np.nan, samples)

    def outages(
        self, time: float, samples: Floats, stopped: Flags | None, frozen: Flags | None, holds: Floats | None
    ) -> list[Outage]:
        """`frozen` units have repeated every value for long enough to be stale without a clock.

        `holds` are the scans for which each unit may rightly be silent, as it reports on change.
        """
        was_calm = self._calm
        self._calm = stopped is None and frozen is None and not has_gaps(samples[self._required])
        if self._calm and was_calm:
            self._rhythm.tick_all()
            self._outages = []
            return []
        heard, reports = np.bincount(self.unit_of, ~np.isnan(samples), len(self._units)) > 0, self._reports
        fresh = (heard if stopped is None else heard & ~stopped)[reports]
        if not fresh.any() and heard[reports].sum() - len(self._outages) > max(reports.sum() / 2, 1):
            # The whole system's time has stopped. That says nothing new of any one unit.
            return self._outages
        if self._rhythm.tick(fresh):
            self._patience[reports] = self._rhythm.patience(self._declared[reports], priors.FEWEST_SAMPLES)
            self.stride[reports] = np.ceil(np.fmax(self._declared[reports], np.fmax(self._rhythm.usual, 1)))
        self._silent_for = np.where(heard, 0, self._silent_for + 1)
        waited = np.zeros(len(heard))
        waited[reports] = self._rhythm.waited()
        silent = self._silent_for >= self.stride
        waited = np.where(silent, self._silent_for, waited)
        patience = self._patience.copy()
        if holds is not None:
            # It may have nothing to tell, unless it has always had something.
            always = (
                self._rhythm.steady & (self._rhythm.count >= priors.RECENT_SAMPLES) & np.isinf(holds[reports])
            )
            rest = np.where(always, priors.UNKNOWN_RHYTHM_SCANS, holds[reports])
            patience[reports] = np.maximum(patience[reports], rest * self._frames_a_scan)
        lasted = priors.FEWEST_SAMPLES * waited / np.maximum(patience, 1)
        # When nobody reports anything new, the trouble is not with any one unit.
        if frozen is not None and not (frozen[reports].all() and self._several):
            waited[frozen], lasted[frozen] = (
                priors.FEWEST_SAMPLES * self.stride[frozen],
                priors.FEWEST_SAMPLES,
            )
        self._outages = [
            Outage(
                self._units[at].id,
                bool(silent[at]),
                float(lasted[at]),
                time - float(waited[at] - 1) * self._period,
            )
            for at in np.flatnonzero(reports & (waited >= self.stride)).tolist()
        ]
        return self._outages
