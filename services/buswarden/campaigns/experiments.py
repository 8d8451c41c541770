"""The experiments, and the trials that make them up."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product, zip_longest
from math import ceil
from typing import cast
from zlib import crc32

import numpy as np

from buswarden.campaigns import catalogue, procedures
from buswarden.campaigns.catalogue import FaultRecipe
from buswarden.campaigns.habits import WAYS
from buswarden.campaigns.meter_trials import CONDITIONS, MeterTrial
from buswarden.campaigns.places import Places
from buswarden.campaigns.procedures import ALLOWED, ALLOWED_ALONE, ALLOWED_SLOW, Notes
from buswarden.campaigns.reliability import FAMILIES, LIGHTS, ReliabilityTrial
from buswarden.campaigns.results import TrialResult
from buswarden.campaigns.rig import Rig
from buswarden.campaigns.scoring import TrueFault, false_faults, score
from buswarden.errors import InputError
from buswarden.plant.plant import Plant
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology

SOAK_HOURS = 24.0
_HOURS_A_TRIAL, _ALLOWED_WEAR, _BURSTS = 3.0, 1800.0, 8


@dataclass(frozen=True)
class Sweep:
    """One trial for every place at which each type is possible when the plant starts."""

    types: tuple[FaultRecipe, ...]
    allowed: float
    procedure: Callable[[Rig, FaultRecipe, str, float], Notes] = procedures.insert_and_remove


_SWEEPS = {
    "single": Sweep(catalogue.SINGLE, ALLOWED_ALONE),
    "drift": Sweep(catalogue.DRIFT, ALLOWED_SLOW, procedures.drift),
    "small-bias": Sweep(catalogue.SMALL_BIAS, ALLOWED),
    "load-switches": Sweep(catalogue.LOAD_SWITCHES, ALLOWED_ALONE),
    "other": Sweep(catalogue.OTHER, ALLOWED_SLOW),
    "wear": Sweep(catalogue.WEAR, _ALLOWED_WEAR, procedures.until_right),
    "ramped": Sweep(catalogue.RAMPED, catalogue.RAMP_FRAMES + ALLOWED_SLOW),
    "intermittent": Sweep(catalogue.INTERMITTENT, _BURSTS * catalogue.CYCLE_FRAMES),
}
_DRAWN = {
    "markov": (procedures.markov, 100),
    "pairs": (procedures.pair, 400),
    "random": (procedures.come_and_go, 20),
}
EXPERIMENTS = (
    "single",
    "drift",
    "small-bias",
    "markov",
    "pairs",
    "random",
    "soak",
    "load-switches",
    "other",
    "wear",
    "ramped",
    "intermittent",
)
ON_RANDOM_SYSTEMS = ("meters", "meters-soak", "reliability")
_METER_SYSTEMS, _RELIABILITY_ROUNDS = 20, 200


@dataclass(frozen=True)
class Trial:
    """Its name and the campaign's seed fix everything that is random in it."""

    experiment: str
    number: int
    type: str = ""
    location: str = ""
    hours: float = 0.0
    system: int = 0
    """Which random system it runs on."""

    @property
    def id(self) -> str:
        return f"{self.experiment}/{self.number}"


def trials_of(topology: Topology | None, experiment: str, hours: float = SOAK_HOURS) -> list[Trial]:
    if experiment not in (known := EXPERIMENTS + ON_RANDOM_SYSTEMS):
        raise InputError(f"no experiment {quote(experiment)}; {did_you_mean(experiment, known)}")
    if experiment in ON_RANDOM_SYSTEMS:
        if topology is not None:
            raise InputError(f"{experiment} draws its own systems: leave out the topology")
        return _on_random_systems(experiment, hours)
    if topology is None:
        raise InputError(f"{experiment} needs a topology: give a file, or the name of a shipped one")
    if experiment in _DRAWN:
        return [Trial(experiment, number) for number in range(1, _DRAWN[experiment][1] + 1)]
    if experiment == "soak":
        lengths = [
            min(_HOURS_A_TRIAL, hours - n * _HOURS_A_TRIAL) for n in range(ceil(hours / _HOURS_A_TRIAL))
        ]
        return [Trial(experiment, number, hours=length) for number, length in enumerate(lengths, 1)]
    plant, places = Plant(topology), Places(topology)
    cases = [(it.name, at) for it in _SWEEPS[experiment].types for at in it.locations(plant, places)]
    return [Trial(experiment, number, *case) for number, case in enumerate(cases, 1)]


def _on_random_systems(experiment: str, hours: float) -> list[Trial]:
    if experiment == "reliability":
        settings = [f"{family}/{light}" for light, family in product(LIGHTS, FAMILIES)] * _RELIABILITY_ROUNDS
        return [Trial(experiment, number, it, system=number) for number, it in enumerate(settings, 1)]
    soak = experiment == "meters-soak"
    cases = product(range(ceil(hours) if soak else _METER_SYSTEMS), ["mixed"] if soak else WAYS, CONDITIONS)
    return [
        Trial(experiment, number, f"{way}/{condition}", hours=min(hours - system, 1.0) * soak, system=system)
        for number, (system, way, condition) in enumerate(cases, 1)
    ]


def plan(
    topology: Topology | None,
    experiments: Sequence[str],
    seed: int,
    *,
    hours: float = SOAK_HOURS,
    sample: int | None = None,
    match: str | None = None,
) -> list[Trial]:
    """With no experiment named, all of them. A trial is the same in a slice as in the whole."""
    chosen: list[Trial] = []
    for experiment in experiments or EXPERIMENTS:
        trials = trials_of(topology, experiment, hours)
        if match:
            trials = [
                it
                for it in trials
                if match.casefold() in f"{it.type} at {it.location}".casefold() and it.type
            ]
        # Trials on random systems come in an order that takes the settings in turn already.
        chosen += _take_slice(trials, sample, seed) if sample and topology else trials[:sample]
    if not chosen:
        reason = f"none matches {quote(match)}" if match else "no such fault is possible on this system"
        raise InputError(f"no trial to run: {reason}")
    return chosen


def find_trial(topology: Topology | None, name: str, hours: float = SOAK_HOURS) -> Trial:
    experiment, slash, _ = name.partition("/")
    if not slash:
        raise InputError(f"a trial is named like single/12, not {quote(name)}")
    trials = trials_of(topology, experiment, hours)
    for trial in trials:
        if trial.id == name:
            return trial
    raise InputError(f"no trial {quote(name)}: on this system {experiment} has {len(trials)} trials")


def _take_slice(trials: Sequence[Trial], count: int, seed: int) -> list[Trial]:
    """A seeded choice that takes the types of fault in turn, so that a small one still has each."""
    by_type: dict[str, list[Trial]] = {}
    for index in np.random.default_rng(seed).permutation(len(trials)).tolist():
        by_type.setdefault(trials[index].type, []).append(trials[index])
    in_turn: Iterator[Trial] = (trial for turn in zip_longest(*by_type.values()) for trial in turn if trial)
    return sorted(list(in_turn)[:count], key=lambda trial: trial.number)


def run_trial(
    topology: Topology | None, seed: int, trial: Trial, *, with_events: bool = False
) -> TrialResult:
    rig, perform = _set_up(topology, [seed, crc32(trial.experiment.encode())], trial)
    notes: Notes = {} if topology else {"setting": trial.type}
    try:
        perform(notes)
    except Exception:
        # A crash is a finding of the campaign, and no reason to lose the rest of it.
        notes["error"] = traceback.format_exc()
        if trial.location and not rig.truths:
            fault = catalogue.TYPES[trial.type]
            size = fault.size_at(rig.places, trial.location)
            rig.truths.append(TrueFault(fault.name, fault.kind, trial.location, size, rig.plant.time))
    if with_events:
        notes |= {"events": rig.events, "switching": rig.activity.log}
    if with_events and topology is None:
        habits = (
            (name, habit.model_dump(mode="json", exclude_defaults=True)) for name, habit in rig.habits.items()
        )
        notes["topology"] = rig.told.model_dump(mode="json", exclude_unset=True)
        notes["meters"] = [{"channels": name} | fields for name, fields in habits if fields]
    result: TrialResult = {
        "id": trial.id,
        "experiment": trial.experiment,
        "seconds": rig.plant.time,
        "faults": [score(rig.events, it, [o for o in rig.truths if o is not it]) for it in rig.truths],
        "false": false_faults(rig.events, rig.truths),
        "error": None,
    }
    return cast(TrialResult, result | notes)


def _set_up(
    topology: Topology | None, entropy: list[int], trial: Trial
) -> tuple[Rig, Callable[[Notes], None]]:
    if topology is not None:
        rig = Rig(topology, [*entropy, trial.number])
        return rig, partial(_perform, rig, trial)
    if trial.experiment == "reliability":
        thinned = ReliabilityTrial([*entropy, trial.system], trial.type)
        return thinned.rig, thinned.perform
    metered = MeterTrial([*entropy, trial.system], trial.type)
    return metered.rig, partial(metered.perform, trial.hours)


def _perform(rig: Rig, trial: Trial, notes: Notes) -> None:
    if sweep := _SWEEPS.get(trial.experiment):
        notes |= sweep.procedure(rig, catalogue.TYPES[trial.type], trial.location, sweep.allowed)
    elif trial.experiment in _DRAWN:
        _DRAWN[trial.experiment][0](rig, notes)
    else:
        rig.run_until(trial.hours * 3600)
