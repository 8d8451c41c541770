"""Diagnosis through meters that report as real ones do, on random systems."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from buswarden.campaigns.catalogue import TYPES, FaultRecipe
from buswarden.campaigns.habits import WAYS, declaring, draw_habits
from buswarden.campaigns.procedures import ALLOWED_ALONE, TO_CLEAR, WARM_UP, Notes
from buswarden.campaigns.random_systems import random_system
from buswarden.campaigns.results import ResultTable, TrialResult
from buswarden.campaigns.rig import Rig
from buswarden.campaigns.scoring import false_vettings
from buswarden.commissioning.calibration.calibrator import Calibrator
from buswarden.commissioning.calibration.health import faults_found
from buswarden.diagnosis.engine import Engine
from buswarden.errors import InputError
from buswarden.topology.calibration import apply

CONDITIONS = ("declared", "undeclared", "calibrated")
LEARNING = 600.0
"""Seconds that a calibration gets, and for which diagnosis that is told nothing is not held to account."""
_BIAS, _ROUNDS, _SWITCHING = 6.0, 2, 120.0
_ON_THE_WAY = 15.0
"""Seconds after a repair in which slow meters may still be telling of the fault."""
_FAULTS = (
    FaultRecipe("6 V bias", "sensor_bias", lambda places: places.sensors("voltage"), size=_BIAS),
    FaultRecipe("6 A bias", "sensor_bias", lambda places: places.sensors("current"), size=_BIAS),
    TYPES["20 ohm short"],
)


class MeterTrial:
    """The same entropy gives the same system, hardware and habits in every condition."""

    def __init__(self, entropy: list[int], setting: str) -> None:
        way, self._condition = setting.split("/")
        random = np.random.default_rng([*entropy, 1])
        system = random_system(random, ring=random.random() < 0.5 or way == "unsigned")
        habits, mixed = draw_habits(system, way, random), way == "mixed"
        self.rig = Rig(
            system,
            entropy,
            habits=habits,
            clocks=mixed and random.random() < 0.5,
            switching=_SWITCHING if mixed else None,
            orbit=None,
        )

    def perform(self, healthy_hours: float, notes: Notes) -> None:
        """With no healthy hours to run, it inserts faults."""
        rig, system = self.rig, self.rig.plant.topology
        notes["counted_from"] = 0.0 if self._condition == "declared" else LEARNING
        try:
            if self._condition == "declared":
                rig.told = declaring(system, rig.habits)
            elif self._condition == "calibrated":
                self._calibrate(notes)
            rig.run_until(notes["counted_from"] + (healthy_hours * 3600 or WARM_UP))
            for fault in () if healthy_hours else _FAULTS * _ROUNDS:
                self._try(fault)
        finally:
            lingering = [replace(truth, end=truth.end + _ON_THE_WAY) for truth in rig.truths]
            false = false_vettings(rig.events, lingering)
            notes["false"] = [claim for claim in false if claim["time"] >= notes["counted_from"]]

    def _calibrate(self, notes: Notes) -> None:
        system = self.rig.plant.topology
        calibrator, frames = Calibrator(system), list(self.rig.frames_until(LEARNING))
        try:
            calibrator.observe(frames)
            calibrated = apply(system, calibrator.result()).topology
        except InputError as error:
            notes["refused"] = str(error)
        else:
            # As `calibrate` does, it keeps what diagnosis learns from the same frames.
            faults_found(engine := Engine(calibrated), frames)
            self.rig.told = calibrated.rebuilt(engine.experience())

    def _try(self, fault: FaultRecipe) -> None:
        rig = self.rig
        rig.go_between_frames()
        # A bias cannot show on a meter that is at the end of its range.
        clipping = {name for name, habit in rig.habits.items() if habit.range}
        places = [at for at in fault.locations(rig.plant, rig.places) if at not in clipping]
        truth = rig.insert(fault, places[rig.random.integers(len(places))], ALLOWED_ALONE)
        rig.run(ALLOWED_ALONE)
        rig.go_between_frames()
        rig.remove([truth], TO_CLEAR + _ON_THE_WAY)
        rig.run(TO_CLEAR + _ON_THE_WAY)


def counted_hours(trials: Sequence[TrialResult]) -> float:
    return sum(max(trial["seconds"] - trial["counted_from"], 0.0) for trial in trials) / 3600


def meters_table(experiment: str, trials: Sequence[TrialResult]) -> ResultTable:
    head = ["meters", "condition", "trials", "faults", "right", "hours", "false", "an hour", "critical"]
    return {"title": f"{experiment}: by way of reporting", "head": head, "lines": list(_lines(trials))}


def _lines(trials: Sequence[TrialResult]) -> Iterator[list[str | float]]:
    ways = [way for way in WAYS if any(trial["setting"].startswith(f"{way}/") for trial in trials)]
    for condition in CONDITIONS:
        for way in [*ways, "all"] if len(ways) > 1 else ways:
            wanted = {f"{each}/{condition}" for each in ways if way in (each, "all")}
            if group := [trial for trial in trials if trial["setting"] in wanted]:
                right = [fault["right"] for trial in group for fault in trial["faults"] if fault["drawn"]]
                critical = [claim["critical"] for trial in group for claim in trial["false"]]
                hours = counted_hours(group)
                false = len(critical), round(len(critical) / (hours or 1), 2), sum(critical)
                yield [way, condition, len(group), len(right), sum(right), round(hours, 2), *false]
