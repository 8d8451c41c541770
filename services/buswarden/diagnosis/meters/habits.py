"""How each sensor reports: in turn or on change, and how late. What is not declared is learnt."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.meters.rhythm import Rhythm
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Flags, Floats, Ints, filled, group_quantiles, indices
from buswarden.network.network import Network

_FEWEST_CHANGES, _FIRM_CHANGES, _SURE_CHANGES = 5, 8, 14
# Noise alone soon makes a change smaller than this.
_LEAST_STEP_SIGMAS = 0.8


class Habits:
    """Arrays are by sensor, and times are in scans."""

    def __init__(self, network: Network, timebase: Timebase) -> None:
        channels, count = network.rows.channels, network.rows.sensor_count
        self._noise = network.declared.noise[:count]
        self.system: Ints = network.circuit.system[network.rows.node[:count]]
        self._pool = 2 * self.system + network.rows.dimension[:count]
        self._unit = indices(np.unique([channel.unit for channel in channels], return_inverse=True)[1])
        self._arrivals, self._changes = Rhythm(count), Rhythm(count)
        declared = np.array(
            [(c.period, c.hold, c.report_step, c.delay, c.lag) for c in channels], dtype=float
        )
        period, hold, self._declared_step, delay, lag = declared.reshape(-1, 5).T
        self._declared_period = np.maximum(period / timebase.period, 1.0)
        self._declared_hold = hold / timebase.period
        self._declared_on_change = ~np.isnan(hold) | ~np.isnan(self._declared_step)
        self._undeclared = np.isnan(period) & ~self._declared_on_change
        self._resolution = np.array([channel.resolution for channel in channels])
        self._coarse = np.array([channel.is_coarse for channel in channels], dtype=bool)
        self.timing_declared: Flags = ~np.isnan(delay) | ~np.isnan(lag)
        self._declared_late = indices(
            np.ceil((np.nan_to_num(delay) + np.nan_to_num(lag)) / timebase.period - 1e-9)
        )
        self.late: Ints = self._declared_late
        """A bound on its delay and smoothing together. It is the same array until that changes."""
        self._pauses = np.zeros(count, dtype=bool)
        self._jitter, self._scans, self._busy = np.zeros(count), 0, 0
        self._conclude()

    def observe_all_new(self) -> None:
        """Every sensor has sent a value that differs from its last."""
        self._scans, self._busy = self._scans + 1, self._busy + 1
        self._arrivals.tick_all()
        self._changes.tick_all()

    def observe(self, present: Flags, changes: Floats) -> None:
        """`changes` are from each one's last value; NaN where it had none."""
        self._arrivals.tick(present)
        sizes = np.abs(changes)
        self._scans, self._busy = self._scans + 1, self._busy + bool(np.count_nonzero(sizes > 0))
        if self._changes.tick(present & (changes != 0), sizes):
            self._conclude()

    def memory(self) -> dict[str, np.ndarray]:
        own = {"pauses": self._pauses, "jitter": self._jitter}
        return own | self._arrivals.memory("arrival") | self._changes.memory("change")

    def resume(self) -> None:
        self._arrivals.conclude()
        self._changes.conclude()
        self._conclude()

    def absent_for(self) -> Floats:
        return self._arrivals.waited()

    @property
    def timing(self) -> tuple[Ints, Ints, Flags]:
        return self.late, self._trailing, self.timing_declared

    def allow_lateness(self, by_system: Floats) -> None:
        shown = filled(by_system[self.system]).round().astype(np.intp) * ~self.timing_declared
        if (shown + self._declared_late != self.late).any():
            self.late = shown + self._declared_late

    def allow_steps(self, jitter: Floats) -> None:
        """By how much each one's relations are seen to move. Data with no noise rest too, but stay true."""
        self._jitter = jitter
        self._conclude()

    def _conclude(self) -> None:
        arrivals, changes = self._arrivals, self._changes
        sparse = arrivals.regular & (arrivals.usual > 1)
        in_every_row = arrivals.regular & (arrivals.usual == 1) & (arrivals.shortest == 1)
        beat, least_sooner = changes.between_beats()
        prompted = (
            self._undeclared & (beat > 0) & (least_sooner > 1.5 * np.maximum(self._noise, self._resolution))
        )
        # A unit's sensors share a link. One that has had nothing to tell shows only the link's beat.
        shared_beat = group_quantiles(
            beat[prompted], self._unit[prompted], self._unit.max(initial=0) + 1, 0.5
        )
        beating = prompted | (
            self._undeclared & (np.abs(beat - shared_beat[self._unit]) <= 1) & np.isnan(least_sooner)
        )
        least = np.where(beating, least_sooner, changes.least_size)
        fine = (least < _LEAST_STEP_SIGMAS * self._noise) | (in_every_row & (least <= 1.5 * self._resolution))
        # A few gaps of a report on change can look regular.
        held = ~sparse & changes.regular & (changes.shortest > 1) & (fine | changes.steady)
        polled = (sparse | held) & ~beating
        possible = self._undeclared & ~fine & ~polled & ~(in_every_row & self._coarse & np.isnan(least))
        shown = possible & (changes.count >= _FEWEST_CHANGES) & ~changes.steady
        # A sensor that has hardly changed yet is taken to be like those of its system that have.
        like = np.bincount(self.system, shown | self._declared_on_change) > np.bincount(self.system, fine) / 8
        # A burst of changes can push all of its pauses out of memory.
        self._pauses = (
            (self._pauses | changes.often_pauses) & ~polled & ~(changes.steady & (changes.usual == 1))
        )
        self.on_change: Flags = (
            self._declared_on_change
            | beating
            | (self._undeclared & ~(in_every_row & self._coarse) & self._pauses)
            | (possible & ((shown & (changes.count >= _SURE_CHANGES)) | like[self.system]))
        )
        learnt = np.where(sparse, arrivals.usual, np.where(held, changes.usual, 1.0))
        learnt[self.on_change] = 1.0
        self.period: Floats = np.where(np.isnan(self._declared_period), learnt, self._declared_period)
        """Between real samples."""
        self._trailing = self._declared_late + np.ceil(self.period).astype(np.intp) - 1
        self.repeat_after: Floats = np.ceil(self.period) + (self.period % 1 > 0)
        """When the same value again is a new sample."""
        if self._scans < priors.UNKNOWN_RHYTHM_SCANS and 2 * self._busy >= self._scans:
            # Among readings that move, a fine one that repeats from the start is likely held.
            self.repeat_after[self._undeclared & np.isnan(changes.usual) & ~self._coarse] = np.inf

        usual = group_quantiles(least[shown], self._pool[shown], self._pool.max(initial=0) + 1, 0.5)[
            self._pool
        ]
        step = np.fmin(
            np.where((changes.count >= _FIRM_CHANGES) & ~beating, least, np.fmin(least, usual)), self._jitter
        )
        self.step: Floats = (
            np.where(np.isnan(self._declared_step), step, self._declared_step) * self.on_change
        )
        beyond_rounding = self.step * (self.step > 1.5 * self._resolution)
        sigmas = np.where(np.isnan(self._declared_step), priors.MOVEMENT_SIGMAS, priors.RESTING_SIGMAS)
        self.slack: Floats = np.maximum(beyond_rounding, sigmas * self._noise * ~self._coarse)
        self.slack *= self.on_change
        waits = arrivals.patience(self._declared_period, 2)
        self.patience: Floats = np.where(self.on_change, filled(self._declared_hold + 2, np.inf), waits)
        """For how long its last sample is carried."""
        self.is_plain = not (self.on_change.any() or (self.period > 1).any())
        self.repeats_are_new = bool((self.repeat_after <= 1).all())
