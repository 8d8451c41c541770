"""A plant with things going on, and diagnosis watching nothing but its samples."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from buswarden.campaigns.catalogue import FaultRecipe
from buswarden.campaigns.places import Places
from buswarden.campaigns.scoring import TrueFault
from buswarden.commissioning.calibration.reporting import Frame
from buswarden.messages.events import Event
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.plant.activity import Activity
from buswarden.plant.injection import Injection
from buswarden.plant.meters import Habit
from buswarden.plant.plant import Plant
from buswarden.topology import Topology

_EARLY = 1e-6


class Rig:
    def __init__(
        self,
        topology: Topology,
        entropy: list[int],
        *,
        habits: Mapping[str, Habit] | None = None,
        clocks: bool = True,
        switching: float | None = 60.0,
        orbit: float | None = 5400.0,
    ) -> None:
        """Without `clocks`, units do not say when they sampled."""
        self.random = np.random.default_rng(entropy)
        hardware, life = self.random.integers(2**62, size=2).tolist()
        self.habits = habits or {}
        self.plant, self.places = Plant(topology, seed=hardware, habits=habits), Places(topology)
        self.activity = Activity(self.plant, seed=life, switching=switching, orbit=orbit)
        self.told, self._clocks = topology, clocks
        """What diagnosis knows of the system. It can be replaced until the first frame is diagnosed."""
        self._period, self._frames = topology.period, 0
        self.pace = max(topology.period, 1.0)
        """Stretches every wait where frames are slower than one a second."""
        self.events: list[Event] = []
        self.truths: list[TrueFault] = []
        self._truth_of: dict[Injection, TrueFault] = {}

    @cached_property
    def _engine(self) -> ProbingEngine:
        return ProbingEngine(self.told)

    def run(self, seconds: float) -> None:
        """Take every frame that falls in the next so many seconds, and stop on the last."""
        self.run_until(self.plant.time + seconds * self.pace)

    def run_until(self, time: float) -> None:
        for frame in self.frames_until(time):
            self.events += self._engine.step_array(*frame)

    def frames_until(self, time: float) -> Iterator[Frame]:
        while (tick := (self._frames + 1) * self._period) <= time + _EARLY:
            self._advance(tick)
            self._frames += 1
            sample = self.plant.sample()
            self._note_overloads()
            yield sample.time, sample.values, sample.unit_times if self._clocks else None

    def go_to(self, instant: float) -> None:
        self.run_until(instant)
        self._advance(instant)

    def go_between_frames(self) -> None:
        """Faults owe nothing to the frames, so they begin and end at any instant between two."""
        self.go_to((self._frames + self.random.uniform(1e-3, 1 - 1e-3)) * self._period)

    def insert(self, fault: FaultRecipe, location: str, allowed: float) -> TrueFault:
        """`allowed` is the seconds in which diagnosis must get it right."""
        plant = self.plant
        made = fault.inject(plant, self.places, location, self.pace)
        deadline = plant.time + allowed * self.pace
        truth = TrueFault(fault.name, fault.kind, made.seen_at, made.size, plant.time, deadline)
        self._truth_of[made] = truth
        self.truths.append(truth)
        return truth

    def remove(self, truths: list[TrueFault], allowed: float) -> None:
        """`allowed` is the seconds in which they must clear."""
        for made, truth in list(self._truth_of.items()):
            if any(truth is wanted for wanted in truths):
                self.plant.remove(made.kind, made.location)
                truth.end, truth.clear_by = self.plant.time, self.plant.time + allowed * self.pace
                del self._truth_of[made]

    @property
    def standing(self) -> list[TrueFault]:
        return list(self._truth_of.values())

    def is_masked(self, kind: str, location: str) -> bool:
        """Whether a fault lies inside a unit that is stale."""
        stale = {truth.location for truth in self.standing if truth.kind == "stale_data"}
        return kind != "stale_data" and self.places.unit_of.get(location) in stale

    def _advance(self, instant: float) -> None:
        self.activity.advance(max(instant - self.plant.time, 0.0))

    def _note_overloads(self) -> None:
        """A breaker that trips on the overload left by another fault is a true fault too."""
        for made in self.plant.faults:
            if made not in self._truth_of:
                truth = TrueFault("overload trip", made.kind, made.seen_at, None, made.start, drawn=False)
                self._truth_of[made] = truth
                self.truths.append(truth)
