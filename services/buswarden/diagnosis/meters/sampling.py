"""Frames as scans. A sensor's last sample is carried forward with its age, so the rows stay the same."""

from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.meters.habits import Habits
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.network import Network


class Sampled(NamedTuple):
    number: int
    time: float
    clock: float
    """Seconds of data seen. Unlike `time` it never goes back."""
    after_gap: bool
    samples: Floats
    """By channel, in physical units, as this frame has them. NaN is no sample."""
    readings: Floats
    """By sensor: its latest sample; NaN if it is silent."""
    silent: Flags
    """It is the same array for as long as it has not changed."""
    late: Ints
    """By sensor: at most so many scans lie between what a sample tells of and its arrival."""
    trailing: Ints
    """By sensor: the same as it is declared, with the time until its next sample."""
    timed: Flags
    """By sensor: whether its delay or lag is declared."""
    age: Ints | None = None
    """By sensor: scans since its reading arrived. None when all are new."""
    slack: Floats | None = None
    """By sensor: how far the truth may be from a reading that is sent only on change."""
    unsigned: Flags | None = None
    """The sensors, if any, whose sign is only the one that fits best."""

    def new_readings(self) -> Floats:
        return self.readings if self.age is None else np.where(self.age == 0, self.readings, np.nan)


class Sampling:
    def __init__(self, network: Network, timebase: Timebase) -> None:
        self._sensors, self._timebase, self.habits = (
            network.rows.channel_of,
            timebase,
            Habits(network, timebase),
        )
        self._held, self._taken = (
            np.full(len(self._sensors), np.nan),
            np.zeros(len(self._sensors), dtype=np.intp),
        )
        self._nobody = np.zeros(len(self._sensors), dtype=bool)
        self._gathered: Floats | None = None
        self._frames = 0
        self._last: Sampled | None = None

    def gather(self, samples: Floats) -> Floats | None:
        """Each channel's latest sample since the last scan; None until the next is due."""
        if self._gathered is not None:
            samples = np.where(np.isnan(samples), self._gathered, samples)
        due, self._frames = self._frames % self._timebase.frames_a_scan == 0, self._frames + 1
        self._gathered = None if due else samples
        return samples if due else None

    def take(self, time: float, samples: Floats) -> Sampled:
        last, period, habits = self._last, self._timebase.period, self.habits
        number, clock, elapsed = (last.number + 1, last.clock, time - last.time) if last else (0, 0.0, period)
        after_gap = not 0 <= elapsed <= priors.GAP_SAMPLES * self._timebase.stride * period
        frame = number, time, clock + (elapsed if elapsed > 0 else period), after_gap, samples
        readings = samples[self._sensors]
        changes = readings - self._held
        least_change, present = np.abs(changes).min(initial=1.0), readings == readings
        was_complete = last and last.age is None and least_change >= 0
        if was_complete and habits.is_plain and least_change > 0:
            habits.observe_all_new()
        else:
            habits.observe(present, changes)
        if was_complete and habits.is_plain and (least_change > 0 or habits.repeats_are_new):
            self._held, self._last = readings, Sampled(*frame, readings, self._nobody, *habits.timing)
            return self._last
        if last and last.age is None:
            self._taken.fill(last.number)
        self._held = np.where(present, readings, self._held)
        # What was carried into a gap in the data says nothing of the time after it.
        if after_gap:
            self._held[~present & ~habits.on_change] = np.nan
        silent = np.isnan(self._held) | (habits.absent_for() >= habits.patience)
        # A value that repeats is a new sample only when one is due. For a report on change, silence is.
        is_due = number - self._taken >= habits.repeat_after
        np.putmask(self._taken, (present & ((changes != 0) | is_due)) | habits.on_change, number)
        age, slack = (number - self._taken) * ~silent, habits.slack if habits.on_change.any() else None
        readings, age_or_none = (
            np.where(silent, np.nan, self._held),
            age if age.any() or silent.any() else None,
        )
        self._last = Sampled(
            *frame, readings, silent if silent.any() else self._nobody, *habits.timing, age_or_none, slack
        )
        return self._last
