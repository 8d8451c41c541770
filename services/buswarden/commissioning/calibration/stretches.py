"""A stream of scans, cut into stretches over which the same exact laws hold."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.sparse import eye_array

from buswarden.commissioning.calibration.reporting import Heard
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, column_medians, held_over_gaps
from buswarden.network.network import Network
from buswarden.network.rows import Switching
from buswarden.topology.channels import Channel

REAL_STEP = 5.0
"""Sigmas from which a change is no longer noise."""
MEDIAN_OF_SIZE = 0.6745
"""Half of a normal variable's values are smaller than so many sigmas."""
_WINDOW, _SHORTEST, _SLOWEST, _AVERAGED_FRAMES = 128, 4, 16, 3
# Signals and readings of one move may be a frame apart, and inrush follows it.
_SKIPPED_AFTER_A_MOVE, _SKIPPED_BEFORE = 2, 1
_QUIETEST, _RESTLESS_FRAMES = 0.2, 9
_KEPT_READINGS = 5_000_000


@dataclass(frozen=True, eq=False)
class Laws:
    """The relations of one configuration. Those that rest on a rating are too vague to calibrate by."""

    active: Flags
    """By row of the network."""
    matrix: Sparse
    """A line a relation, a column a row of the network."""
    sensed: Sparse
    """Its sensors' columns. An exact law's value is zero, so these give the residual."""
    levels: Sparse
    """From the readings to what each row's relative error multiplies: itself, or a resistance's current."""

    @classmethod
    def of(cls, network: Network, active: Flags) -> "Laws":
        rows, relations = network.rows, network.relations(active)
        sensors = rows.sensor_count
        levels = rows.through @ relations.solution[:, :sensors] + eye_array(len(rows), sensors)
        return cls(active, relations.matrix, relations.matrix[:, :sensors], levels.tocsr())

    def touched(self, marks: Flags) -> Flags:
        """From a table by frame and sensor to one by frame and relation."""
        return np.asarray(marks.astype(float) @ abs(self.sensed).T > 0)


@dataclass(frozen=True)
class Stretch:
    laws: Laws
    readings: Floats
    """A line a frame, a column a sensor. A sample stands until the next is due; NaN is none."""
    fresh: Flags
    """Which readings are new samples."""
    moving: Flags
    """Those around a real change, where meters that sample at different instants disagree."""
    usual_step: Floats
    """By sensor: one sigma of the change from one sample to the next, as the data show it."""
    stride: Ints
    """By sensor: frames from one sample to the next."""

    def steady_means(self) -> Floats:
        """Of a few frames each; NaN unless all have a steady reading."""
        whole = len(self.readings) // _AVERAGED_FRAMES * _AVERAGED_FRAMES
        steady = np.where(self.moving, np.nan, self.readings)[:whole]
        return np.asarray(steady.reshape(-1, _AVERAGED_FRAMES, steady.shape[1]).mean(axis=1))


class KeptStretches:
    """All of them, or of a long recording an even sample, so that memory is bounded."""

    def __init__(self, capacity: int = _KEPT_READINGS) -> None:
        self.kept: list[Stretch] = []
        self._capacity, self._size, self._offered, self._spacing = capacity, 0, 0, 1

    def offer(self, stretch: Stretch) -> None:
        if self._offered % self._spacing == 0:
            self.kept.append(stretch)
            self._size += stretch.readings.size
        self._offered += 1
        if self._size > self._capacity:
            self.kept, self._spacing = self.kept[::2], 2 * self._spacing
            self._size = sum(each.readings.size for each in self.kept)


class Cutter:
    """Follows one recording."""

    def __init__(self, network: Network) -> None:
        self._network, self._rows = network, network.rows
        channels = self._rows.channels
        resolution = np.array([channel.resolution for channel in channels])
        self._least_step = np.maximum(_QUIETEST * network.declared.noise[: len(channels)], resolution / 2)
        self._nodes = self._rows.node[: len(channels)]
        self._fed_at = np.zeros(len(channels))
        self._moved = np.zeros((0, len(channels)), dtype=bool)
        self._latest: Laws | None = None
        self._signals = self._configuration = b""

    def stretches(self, scans: Iterable[Heard]) -> Iterator[Stretch]:
        scans, before, skipped = iter(scans), None, 0
        while window := list(islice(scans, _WINDOW)):
            configurations, taken, ages = zip(*map(self._take, window), strict=True)
            readings, age, last = np.array(taken), np.array(ages), window[-1]
            fresh = (age == 0) & ~np.isnan(readings)
            counts = np.maximum(fresh.sum(axis=0), 1)
            stride = np.clip((~np.isnan(readings)).sum(axis=0) / counts + 0.25, 1, _SLOWEST).astype(np.intp)
            readings[age >= stride] = np.nan
            steps = _steps(np.where(fresh, readings, np.nan))
            slack = 0.0 if last.sampled.slack is None else last.sampled.slack
            usual = np.fmax(column_medians(steps) / MEDIAN_OF_SIZE, np.maximum(self._least_step, slack / 2))
            # Prompt meters agree on a load that never rests, which may be the only time that it is large.
            lately = 0.0 if last.settling else median_filter(np.nan_to_num(steps), (_RESTLESS_FRAMES, 1))
            moving, end = self._around(steps > REAL_STEP * np.maximum(usual, lately), last.settling), 0
            for configuration, members in groupby(configurations):
                start, end = end, end + len(list(members))
                if configuration != before:
                    before, skipped = configuration, start + _SKIPPED_AFTER_A_MOVE + last.settling
                span = slice(
                    max(start, skipped), end - (_SKIPPED_BEFORE + last.settling) * (end < len(window))
                )
                if span.stop - span.start >= _SHORTEST:
                    laws = self._laws(configuration, ~np.isnan(readings[span]).all(axis=0))
                    yield Stretch(
                        laws, readings[span].copy(), fresh[span].copy(), moving[span].copy(), usual, stride
                    )
            skipped -= len(window)

    def _around(self, moved: Flags, settling: int) -> Flags:
        both, self._moved = np.vstack([self._moved, moved]), moved
        both[:-1] |= both[1:].copy()
        return np.asarray(maximum_filter1d(both, 2 * settling + 1, axis=0)[-len(moved) :])

    def _take(self, heard: Heard) -> tuple[bytes, Floats, Ints]:
        network, sampled = self._network, heard.sampled
        if (signals := heard.positions.tobytes() + heard.enabled.tobytes() + b".") != self._signals:
            islands = network.connectivity.islands(heard.positions, heard.enabled)
            in_force = self._rows.in_force(Switching(heard.positions, heard.enabled, islands))
            self._signals, self._configuration = signals, (in_force & ~self._rows.rated).tobytes()
            self._unfed = ~islands.supplied[self._nodes]
        self._fed_at[~self._unfed] = sampled.clock
        # A section that is running down has currents in its capacitors, which no sensor sees.
        unusable = self._unfed & (sampled.clock - self._fed_at <= network.circuit.settle[self._nodes])
        unusable |= np.abs(sampled.readings) < network.declared.deadband[: len(unusable)]
        age = np.zeros(len(unusable), dtype=np.intp) if sampled.age is None else sampled.age
        return self._configuration, np.where(unusable, np.nan, sampled.readings), age

    def _laws(self, configuration: bytes, heard: Flags) -> Laws:
        active = np.frombuffer(configuration, dtype=bool).copy()
        active[: len(heard)] = heard
        if self._latest is None or not np.array_equal(self._latest.active, active):
            self._latest = Laws.of(self._network, active)
        return self._latest


def _steps(readings: Floats) -> Floats:
    held = held_over_gaps(readings)
    return np.vstack([np.full(readings.shape[1], np.nan), np.abs(readings[1:] - held[:-1])])


def without_clipped(
    channels: Sequence[Channel], stretches: list[Stretch], habits: dict[str, dict[str, Any]]
) -> list[Stretch]:
    ends = [habits.get(c.name, {}).get("range", (0, np.inf))[1] / abs(c.factor) for c in channels]
    if np.isinf(inside := np.array(ends) * (1 - 1e-9)).all():
        return stretches
    return [
        replace(it, readings=np.where(abs(it.readings) < inside, it.readings, np.nan)) for it in stretches
    ]
