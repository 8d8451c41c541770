"""How the meters report, as diagnosis learns it, and each frame as its samples are then understood."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from buswarden.commissioning.calibration.range_ends import Extremes
from buswarden.diagnosis import priors
from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import SlowModel
from buswarden.diagnosis.meters.sampling import Sampled
from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration, apply

Frame = tuple[float, Floats, Floats | None]
"""The arguments of `Engine.step_array`."""

_LESSON_FRAMES, _LESSON_VALUES = 1200, 3_000_000
_HOLD_MARGIN, _LATE_MARGIN, _SIGN_SIGMAS = 2.0, 2.0, 6.0


class Heard(NamedTuple):
    sampled: Sampled
    positions: Ints
    """By the switches' signals alone, so that no disagreement of model and hardware is set aside."""
    enabled: Flags
    settling: int
    """Scans after a real change until every sample tells of it."""


class Listener:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._learnt = topology, dict[str, dict[str, Any]]()
        self._rested, self._quickest = (
            np.zeros(len(topology.channels)),
            np.full(len(topology.channels), np.inf),
        )
        """By channel: the most and the fewest seconds for which it has kept one value."""
        self._extremes, self.frames = Extremes(len(topology.channels)), 0
        self.most_noise = np.full(sum(it.is_electrical for it in topology.channels), np.nan)
        """By sensor: all the noise that the model of health has learnt of its quietest relation."""

    def hear(self, frames: Iterable[Frame]) -> Iterator[Heard]:
        """One recording. If its start teaches anything, that start is heard again in the light of it."""
        frames, engine, known = iter(frames), self._engine(), self._told()
        length = min(_LESSON_FRAMES, _LESSON_VALUES // len(self._topology.channels))
        lesson = list(islice(frames, length))
        heard = list(self._follow(engine, lesson))
        if self._told() == known:
            yield from heard
        else:
            self.frames -= len(lesson)
            self._extremes.visits = np.zeros(len(self._rested))
            engine, frames = self._engine(), chain(lesson, frames)
        yield from self._follow(engine, frames)
        if engine.scan:
            self.most_noise = np.fmax(self.most_noise, _most_noise(engine.scan))

    def habits(self) -> dict[str, dict[str, Any]]:
        """By channel: the fields that say how it reports, beyond those declared."""
        habits = {name: {key: it for key, it in told.items() if it} for name, told in self._told().items()}
        for index, channel in enumerate(self._topology.channels):
            learnt = self._learnt.get(channel.name, {}).get("range")
            if channel.is_electrical and (end := self._extremes.range_of(index, channel, learnt)):
                habits.setdefault(channel.name, {})["range"] = (-end, end)
        return {name: fields for name, fields in habits.items() if fields}

    def _told(self) -> dict[str, dict[str, Any]]:
        """A range is left to be learnt again: once declared, no later reading could disprove it."""
        told, holds = dict[str, dict[str, Any]](), self._holds()
        for channel in self._topology.channels:
            fields = {key: it for key, it in self._learnt.get(channel.name, {}).items() if key != "range"}
            # What is written down is learnt no further, and the change that shows it best may be to come.
            if "delay" in fields:
                fields["delay"] *= _LATE_MARGIN
            if channel.name in holds:
                fields.pop("period", None)
                fields["hold"] = holds[channel.name]
            elif channel.hold is None:
                fields.pop("report_step", None)
            if fields:
                told[channel.name] = fields
        return told

    def _holds(self) -> dict[str, float]:
        """A unit's sensors share a link. Where one reports on change, so do the others that rest, and the
        period of one that has had nothing to tell is only the link's sign of life."""
        resting, period = defaultdict(list), self._topology.period
        for at, channel in enumerate(self._topology.channels):
            if (
                channel.is_electrical
                and not (channel.period or channel.hold)
                and self._rested[at] > 2 * period
            ):
                resting[channel.unit].append((channel, self._learnt.get(channel.name, {}), at))
        holds: dict[str, float] = {}
        for sensors in resting.values():
            longest = float(max(self._rested[at] for *_, at in sensors))
            # A coarse reading rests by itself.
            stepping = any(it.get("report_step", 0) > 1.5 * c.resolution for c, it, _ in sensors)
            beat = max(it.get("period", 0) for _, it, _ in sensors)
            early = any(
                self._rested[at] >= beat - period
                and self._quickest[at] < beat / 2 - period
                and not c.is_coarse
                for c, _, at in sensors
            )
            if stepping or early:
                holds |= {c.name: _HOLD_MARGIN * (beat if early else longest) for c, *_ in sensors}
        return holds

    def _engine(self) -> Engine:
        sensors = {name: {"use": fields} for name, fields in self._told().items()}
        told = Calibration.model_validate({"version": 1, "system": self._topology.name, "sensors": sensors})
        return Engine(apply(self._topology, told).topology)

    def _follow(self, engine: Engine, frames: Iterable[Frame]) -> Iterator[Heard]:
        values, since, lowest = np.full((3, len(self._rested)), np.nan)
        again = np.zeros(len(values), dtype=bool)
        for frame in frames:
            earlier, self.frames = engine.scan, self.frames + 1
            engine.step_array(*frame)
            if (scan := engine.scan) is None or scan is earlier:
                continue
            samples = scan.sampled.samples
            lowest = np.fmin(lowest, np.where(np.isnan(samples), np.nan, frame[1]))
            self._extremes.observe(samples)
            changed = ~np.isnan(samples) & (samples != values)
            if not scan.sampled.after_gap:
                self._rested = np.fmax(self._rested, scan.clock - since)
                # The first value may have stood for only a part of a period.
                self._quickest = np.fmin(
                    self._quickest, np.where(changed & again, scan.clock - since, np.inf)
                )
            again = (again | (changed & ~np.isnan(values))) & (not scan.sampled.after_gap)
            values[changed], since[changed | scan.sampled.after_gap] = samples[changed], scan.clock
            yield Heard(scan.sampled, scan.switches.positions, scan.signals.enabled, scan.settling())
        for name, fields in engine.acquisition.learnt().items():
            self._learnt.setdefault(name, {}).update(fields)
            channel = self._topology.channels[at := self._topology.channel_index[name]]
            # No size is below zero, so that one is wired backwards.
            if (
                "magnitude" in fields
                and lowest[at] * abs(channel.scale) < -_SIGN_SIGMAS * channel.noise - channel.offset
            ):
                self._learnt[name]["magnitude"] = False


def _most_noise(scan: Scan) -> Floats:
    sums = Sums(scan.experience, scan.relations, scan.relations.own)
    model, most = SlowModel(scan, sums), np.full(len(scan.rows), np.nan)
    learnt = (model.record["samples"] >= priors.HISTORY_SAMPLES)[:, None] & (sums.magnitude > 0)
    np.fmin.at(most, sums.terms, model.noise[:, None] / np.where(learnt, sums.magnitude, np.nan))
    return most[: scan.rows.sensor_count]
