"""Scoring diagnosis on a user's own hardware, by laying sensor faults over a healthy recording."""

from bisect import bisect_left
from collections.abc import Container, Iterator, Sequence
from itertools import combinations, groupby, zip_longest
from typing import NamedTuple, TypedDict
from zlib import crc32

import numpy as np

from buswarden.campaigns.engine_copies import copy_of
from buswarden.campaigns.overlay_faults import spoilt, usual_reading
from buswarden.campaigns.scoring import SURE, TrueFault, first_right, identity, is_right, leads, vettings
from buswarden.errors import InputError
from buswarden.messages.events import Event
from buswarden.network.arrays import Floats
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.recordings.frames import RecordedFrame
from buswarden.topology import Topology

_LIVE_ERRORS = 10.0
"""A live sensor reads more than so many times its noise and offset, so that a fifth of that can show."""
_FEWEST_FRAMES_BEFORE = 10


class OverlayCase(NamedTuple):
    kind: str
    sensors: tuple[str, ...]


class WrongFault(TypedDict):
    kind: str
    location: str
    confidence: float


class OverlayOutcome(TypedDict):
    at: float
    kind: str
    sensors: list[str]
    right: bool
    """Every sensor was named, and nothing else."""
    missed: list[str]
    wrong: list[WrongFault]
    """Each as it was at its surest."""
    diagnose: float | None
    """Seconds until the last of them was named."""
    unchecked: list[str]
    """The sensors that no other reading checked, whose faults mostly cannot be seen."""


class StartingPoint:
    """A moment of the recording, with diagnosis as it stood just before, from which each case starts."""

    def __init__(self, engine: ProbingEngine, frames: Sequence[RecordedFrame]) -> None:
        self._engine, self._frames, self._topology = copy_of(engine), frames, engine.topology
        self._samples = np.array([frame.samples for frame in frames])
        self.time = frames[0].time
        untouched = [
            event["fault"] for spell, _ in vettings(self._diagnose(self._samples)) for event in spell
        ]
        self.there_anyway = {identity(it["kind"], it["location"]) for it in (*engine.faults(), *untouched)}
        self.unchecked = frozenset(engine.state()["unchecked"])

    def live_sensors(self) -> list[str]:
        return [
            channel.name
            for channel, samples in zip(self._topology.channels, self._samples.T, strict=True)
            if channel.is_electrical
            and usual_reading(channel, samples) > _LIVE_ERRORS * (channel.noise + channel.offset)
        ]

    def cases(
        self, sensors: Sequence[str], kinds: Sequence[str], together: Sequence[int]
    ) -> list[OverlayCase]:
        """Without sensors that are blamed anyway, and faults that change no sample."""
        free = [name for name in sensors if ("sensor", name) not in self.there_anyway]
        changed = {kind: [name for name in free if self._changes(kind, name)] for kind in kinds}
        return [
            OverlayCase(kind, chosen)
            for count in together
            for kind in kinds
            for chosen in combinations(changed[kind], count)
        ]

    def events(self, case: OverlayCase) -> list[Event]:
        return self._diagnose(self.samples(case))

    def samples(self, case: OverlayCase) -> Floats:
        samples = self._samples.copy()
        for name in case.sensors:
            index, random = self._topology.channel_index[name], np.random.default_rng(crc32(name.encode()))
            samples[:, index] = spoilt(self._topology.channels[index], samples[:, index], case.kind, random)
        return samples

    def _changes(self, kind: str, name: str) -> bool:
        laid = self.samples(OverlayCase(kind, (name,)))
        return not np.allclose(laid, self._samples, rtol=1e-12, atol=0, equal_nan=True)

    def _diagnose(self, samples: Floats) -> list[Event]:
        engine, rows = copy_of(self._engine), zip(self._frames, samples.copy(), strict=True)
        return [
            event for frame, row in rows for event in engine.step_array(frame.time, row, frame.unit_times)
        ]


def onsets(
    topology: Topology, frames: Sequence[RecordedFrame], times: Sequence[float], count: int, allowed: float
) -> Iterator[StartingPoint]:
    """At the given times; with none, at `count` even steps up to the last that leaves `allowed` seconds."""
    span = max(round(allowed / min(topology.period, 1.0)), 1)
    stamps = [frame.time for frame in frames]
    starts = [bisect_left(stamps, time) for time in times]
    for time, start in zip(times, starts, strict=True):
        if not _FEWEST_FRAMES_BEFORE <= start < len(frames):
            raise InputError(
                f"--at {time:.12g} needs {_FEWEST_FRAMES_BEFORE} frames before it, and one after"
            )
    starts = starts or [(len(frames) - span) * step // count for step in range(1, count + 1)]
    if starts[0] < _FEWEST_FRAMES_BEFORE:
        needed = span + count * _FEWEST_FRAMES_BEFORE
        raise InputError(f"the recording has {len(frames):,} frames, and this needs {needed:,}")
    engine, done = ProbingEngine(topology), 0
    for start in sorted(set(starts)):
        for frame in frames[done:start]:
            engine.step_array(*frame)
        done = start
        yield StartingPoint(engine, frames[start : start + span])


def some_of(cases: Sequence[OverlayCase], count: int) -> list[OverlayCase]:
    """A seeded choice that takes each kind, single and paired, in turn: pairs far outnumber the rest."""
    alike: dict[tuple[str, int], list[int]] = {}
    for index in np.random.default_rng(0).permutation(len(cases)).tolist():
        alike.setdefault((cases[index].kind, len(cases[index].sensors)), []).append(index)
    in_turn = [index for turn in zip_longest(*alike.values()) for index in turn if index is not None]
    return [cases[index] for index in sorted(in_turn[:count])]


def judge(
    case: OverlayCase,
    at: float,
    events: Sequence[Event],
    there_anyway: set[tuple[str, str]],
    unchecked: Container[str] = (),
) -> OverlayOutcome:
    truths = [TrueFault(case.kind, "sensor_bias", name, None, at) for name in case.sensors]
    found = [first_right(events, truth) for truth in truths]
    missed = [name for name, event in zip(case.sensors, found, strict=True) if event is None]
    wrong: list[WrongFault] = []
    for spell, _ in vettings(events):
        astray = [
            event["fault"]
            for event in spell
            if not any(leads(event, truth) for truth in truths)
            and identity(event["fault"]["kind"], event["fault"]["location"]) not in there_anyway
        ]
        if worst := max(astray, key=lambda fault: fault["confidence"], default=None):
            ever_right = any(is_right(event, truth) for event in spell for truth in truths)
            if worst["confidence"] >= SURE or not ever_right:
                wrong.append(
                    {"kind": worst["kind"], "location": worst["location"], "confidence": worst["confidence"]}
                )
    return {
        "at": at,
        "kind": case.kind,
        "sensors": list(case.sensors),
        "right": not (missed or wrong),
        "missed": missed,
        "wrong": wrong,
        "diagnose": None if missed else round(max(event["time"] for event in found if event) - at, 6),
        "unchecked": [name for name in case.sensors if name in unchecked],
    }


TALLY_HEAD = ("fault", "sensors", "cases", "right", "all named", "wrong faults", "at 95% or more")


def tally(outcomes: Sequence[OverlayOutcome]) -> Iterator[list[str]]:
    def line(kind: str, count: int, group: Sequence[OverlayOutcome]) -> list[str]:
        sure = [fault["confidence"] >= SURE for it in group for fault in it["wrong"]]
        right, named = sum(it["right"] for it in group), sum(not it["missed"] for it in group)
        return [kind, *map(str, (count, len(group), right, named, len(sure), sum(sure)))]

    for count in sorted({len(it["sensors"]) for it in outcomes}):
        cases = [it for it in outcomes if len(it["sensors"]) == count]
        alike = sorted((it for it in cases if not it["unchecked"]), key=lambda it: it["kind"])
        lines = [line(kind, count, list(group)) for kind, group in groupby(alike, lambda it: it["kind"])]
        yield from [*lines, line("all", count, alike)] if len(lines) > 1 else lines
        if apart := [it for it in cases if it["unchecked"]]:
            yield line("unchecked", count, apart)
