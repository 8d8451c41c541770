"""A stream of frames, cut into stretches over which the same exact laws hold."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np
from scipy.sparse import eye_array

from buswarden.diagnosis.checks.signals import UNKNOWN, Signals
from buswarden.diagnosis.intake import Intake
from buswarden.diagnosis.model.history import column_medians, held_over_gaps
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, absolute
from buswarden.network.circuit import Position
from buswarden.network.network import Network

Frame = tuple[float, Floats, Floats | None]
"""The arguments of `Engine.step_array`."""

REAL_STEP = 5.0
"""Sigmas from which a change is no longer noise."""
MEDIAN_OF_SIZE = 0.6745
"""Half of a normal variable's values are smaller than so many sigmas."""
_WINDOW, _SHORTEST, _SLOWEST = 128, 4, 16
# Signals and readings of one move may be a frame apart, and inrush follows it.
_SKIPPED_AFTER_A_MOVE, _SKIPPED_BEFORE = 2, 1
_QUIETEST = 0.2


@dataclass(frozen=True, eq=False)
class Laws:
    """The relations of one configuration. Those that rest on a rating are too vague to calibrate by."""

    matrix: Sparse
    """A line a relation, a column a row of the network."""
    sensed: Sparse
    """Its sensors' columns. An exact law's value is zero, so these give the residual."""
    levels: Sparse
    """From the readings to what each row's relative error multiplies: itself, or a resistance's current."""

    def touched(self, marks: Flags) -> Flags:
        """From a table by frame and sensor to one by frame and relation."""
        return np.asarray(marks.astype(float) @ absolute(self.sensed).T > 0)


@dataclass(frozen=True)
class Stretch:
    laws: Laws
    readings: Floats
    """A line a frame, a column a sensor; NaN is no sample."""
    steps: Floats
    """The size of each reading's change since the sensor's last sample."""
    usual_step: Floats
    """By sensor: one sigma of that change, as the data show it."""
    stride: Ints
    """By sensor: frames from one sample to the next."""


class Cutter:
    """Follows one recording. It goes by the switches' signals alone, so that no disagreement of model and
    hardware is set aside as a fault."""

    def __init__(self, network: Network) -> None:
        self._network, self._rows, circuit = network, network.rows, network.circuit
        self._intake, self._signals = Intake(network.topology), Signals(circuit)
        channels = [network.topology.channels[index] for index in self._rows.channel_of]
        order = {unit.id: index for index, unit in enumerate(network.topology.units)}
        self._unit_of = np.array([order[channel.unit] for channel in channels], dtype=np.intp)
        self._resolution = np.array([channel.resolution for channel in channels])
        self._operated = np.array([switch.port.operated for switch in circuit.switches], dtype=bool)
        self._nodes = self._rows.node[: len(channels)]
        self._unit_times: Floats | None = None
        self._unfed_for = np.zeros(len(channels))
        self._latest: tuple[bytes, Laws] | None = None
        self._configuration = b""
        self.frames = 0

    def stretches(self, frames: Iterable[Frame]) -> Iterator[Stretch]:
        taken = map(self._take, frames)
        before = None
        while window := list(islice(taken, _WINDOW)):
            readings = np.array([reading for _, reading in window])
            steps, counts = _steps(readings), (~np.isnan(readings)).sum(axis=0)
            least = np.maximum(_QUIETEST * self._rows.noise[: len(counts)], self._resolution / 2)
            usual = np.fmax(column_medians(steps) / MEDIAN_OF_SIZE, least)
            stride = np.clip(len(window) / np.maximum(counts, 1) + 0.25, 1, _SLOWEST).astype(np.intp)
            end = 0
            for configuration, members in groupby(configuration for configuration, _ in window):
                start, end = end, end + len(list(members))
                start += _SKIPPED_AFTER_A_MOVE * (configuration != before)
                span, before = slice(start, end - _SKIPPED_BEFORE * (end < len(window))), configuration
                if span.stop - span.start >= _SHORTEST:
                    laws = self._laws(configuration, ~np.isnan(readings[span]).all(axis=0))
                    yield Stretch(laws, readings[span], steps[span], usual, stride)

    def _take(self, frame: Frame) -> tuple[bytes, Floats]:
        _, raw, unit_times = frame
        samples, network = self._intake.physical(raw), self._network
        if self._signals.update(self.frames, samples) or not self.frames:
            positions, enabled = self._positions(), self._signals.enabled
            islands = network.connectivity.islands(positions, enabled)
            self._configuration = (network.in_force(positions, enabled, islands) & ~self._rows.soft).tobytes()
            self._unfed = ~islands.supplied[self._nodes]
        self.frames += 1
        readings = samples[self._rows.channel_of]
        self._unfed_for = (self._unfed_for + network.topology.period) * self._unfed
        # A section that is running down has currents in its capacitors, which no sensor sees.
        unusable = self._unfed & (self._unfed_for <= network.circuit.settle[self._nodes])
        unusable |= np.abs(readings) < self._rows.deadband[: len(readings)]
        if unit_times is not None and self._unit_times is not None:
            unusable |= (unit_times == self._unit_times)[self._unit_of]
        self._unit_times = None if unit_times is None else unit_times.copy()
        return self._configuration, np.where(unusable, np.nan, readings)

    def _positions(self) -> Ints:
        signals, normal = self._signals, self._network.circuit.normal_positions
        state, tripped = signals.state, signals.trip == 1
        followed = self._operated & (signals.has_state | signals.has_command)
        intended = np.where(signals.command != UNKNOWN, signals.command, np.where(followed, state, normal))
        doubtful = (intended == UNKNOWN) | ((state != UNKNOWN) & (state != intended)) | tripped
        return np.where(tripped & (state == 0), Position.OPEN, np.where(doubtful, Position.UNKNOWN, intended))

    def _laws(self, configuration: bytes, heard: Flags) -> Laws:
        rows, active = self._rows, np.frombuffer(configuration, dtype=bool).copy()
        active[: rows.sensor_count] = heard
        if self._latest is None or self._latest[0] != active.tobytes():
            relations, sensors = self._network.relations(active), rows.sensor_count
            levels = rows.through @ relations.solution[:, :sensors] + eye_array(len(rows), sensors)
            laws = Laws(relations.matrix, relations.matrix[:, :sensors], levels.tocsr())
            self._latest = active.tobytes(), laws
        return self._latest[1]


def _steps(readings: Floats) -> Floats:
    held = held_over_gaps(readings)
    return np.vstack([np.full(readings.shape[1], np.nan), np.abs(readings[1:] - held[:-1])])
