"""Samples as the units send them: skewed, imperfect, and spoilt by any faults of sensors and links."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from buswarden.plant.effect import Sensing
from buswarden.plant.effects import EFFECTS
from buswarden.plant.history import RecentTruth, SmoothedTruth
from buswarden.plant.injection import Injection
from buswarden.plant.instruments import Instruments
from buswarden.plant.meters import Habit, Meters
from buswarden.plant.netlist import Floats, indices
from buswarden.topology import Topology


class SimulatedFrame(NamedTuple):
    time: float
    values: Floats
    """Raw, in the order of the topology's channels. NaN is no sample."""
    unit_times: Floats
    """When each unit took its values, in the order of the topology's units. NaN if it sent nothing."""


class Sampler:
    def __init__(
        self,
        topology: Topology,
        random: np.random.Generator,
        skew: float,
        habits: Mapping[str, Habit],
        *,
        ideal: bool,
    ) -> None:
        self._random = random
        self._meters = Meters(topology, habits, random.spawn(1)[0])
        self._instruments = Instruments(topology, random, self._meters.period, ideal=ideal)
        self._unit_index = {unit.id: index for index, unit in enumerate(topology.units)}
        owner = indices([self._unit_index[channel.unit] for channel in topology.channels])
        self._unit_lead = random.uniform(0, skew, len(topology.units))
        self._lead = self._unit_lead[owner] + self._meters.delay
        self._span = skew + float(self._meters.delay.max(initial=0.0))
        self._silent = np.setdiff1d(np.arange(len(topology.units)), owner)
        self._last: SimulatedFrame | None = None
        self.readings = np.full(len(owner), np.nan)
        """The latest ones, in physical units."""

    def history(self, time: float, values: Floats) -> RecentTruth:
        """One that remembers as much as these meters need."""
        lag = self._meters.lag
        return (
            SmoothedTruth(time, values, self._span, lag)
            if lag.any()
            else RecentTruth(time, values, self._span)
        )

    def take(self, time: float, history: RecentTruth, faults: Iterable[Injection]) -> SimulatedFrame:
        self.readings = self._instruments.sense(history.at(time - self._lead), time)
        if (unsigned := self._meters.unsigned).size:
            self.readings[unsigned] = np.abs(self.readings[unsigned])
        if (one_way := self._meters.one_way).size:
            self.readings[one_way[self.readings[one_way] * self._meters.ways < 0]] = 0.0
        sensing = Sensing(self.readings, time, self._instruments.noise, self._random)
        present = [fault for fault in faults if fault.strength]
        for fault in sorted(present, key=lambda fault: EFFECTS[fault.kind].overrides):
            if misread := EFFECTS[fault.kind].misreads:
                misread(sensing, fault)
        sent = self._meters.report(self._instruments.encode(self.readings), time)
        sample = SimulatedFrame(time, sent, time - self._unit_lead)
        sample.unit_times[self._silent] = np.nan

        for fault in present:
            if EFFECTS[fault.kind].link == "frozen" and self._last is not None:
                unit = self._unit_index[fault.location]
                sample.values[fault.target] = self._last.values[fault.target]
                sample.unit_times[unit] = self._last.unit_times[unit]
        self._last = SimulatedFrame(time, sample.values.copy(), sample.unit_times.copy())
        for fault in present:
            if EFFECTS[fault.kind].link == "silent":
                sample.values[fault.target] = sample.unit_times[self._unit_index[fault.location]] = np.nan
        return sample
