"""Readings that repeat although noise should have moved them."""

from math import erf, log, sqrt

import numpy as np

from buswarden.diagnosis.model.history import median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, observed
from buswarden.network.arrays import Flags, Floats, Ints

_IMPOSSIBLE = log(1e-12)
_MOST_AT_ONCE = 0.6
_RAREST_REPEAT = 5e-5
_RUNS_EXAMINED = np.isin(np.arange(42), (3, 4, 6, 8, 11, 15, 20, 26, 32, 40))
_FEWEST_BEFORE, _FEWEST_BEFORE_COARSE = 4, 12
_RATE_MEMORY, _LIVELY, _VISIBLE_NOISE = 30, 0.25, 0.1


class Frozen:
    """The chance of a repeat is the highest of what noise and resolution predict, what the sensor
    itself has shown, and what all sensors show. So data with no noise never count as stuck."""

    def __init__(self, model: Model, unit_of: Ints) -> None:
        self._model, rows = model, model.rows
        self._unit_of, self._unit_count = unit_of[rows.channel_of], len(model.circuit.topology.units)
        channels = [model.circuit.topology.channels[index] for index in rows.channel_of]
        noise = rows.noise[: rows.sensor_count].tolist()
        self._predicted = np.array(
            [erf(c.resolution / (2 * sqrt(2) * n)) for c, n in zip(channels, noise, strict=True)]
        )
        self._coarse = np.array([c.is_coarse for c in channels], dtype=bool)
        self._noiseless = [not channel.noise for channel in channels]
        self._near_zero = (rows.offset + 3 * rows.noise + rows.deadband)[: rows.sensor_count]
        self._largest_unit = int(np.bincount(self._unit_of, minlength=1).max())
        self._last = np.full(rows.sensor_count, np.nan)
        self._run = np.zeros(rows.sensor_count, dtype=np.intp)
        self._running, self._repeat_rate = False, 0.0
        self.units: Flags | None = None
        """Units that repeat everything."""
        self.stuck: list[tuple[Finding, int]] = []
        """This frame's stuck sensors, each with the frame in which it froze."""

    def update(self, time: float, readings: Floats, last_jump: int) -> None:
        same, self.stuck = readings == self._last, []
        repeating = bool(same.any())
        if repeating or self._running:
            self._run = np.where(np.isnan(readings), self._run, (self._run + 1) * same)
            self._running = bool(self._run.any())
            self._judge(time, readings, same, last_jump)
        else:
            self._repeat_rate *= 1 - 1 / _RATE_MEMORY
        np.copyto(self._last, readings, where=readings == readings)

    def _judge(self, time: float, readings: Floats, same: Flags, last_jump: int) -> None:
        model, run = self._model, self._run
        shortest = np.full(self._unit_count, 10**9)
        np.minimum.at(shortest, self._unit_of, np.where(model.silent & np.isnan(readings), 10**9, run))
        if self.units is not None:
            self.units = still if (still := self.units & (shortest > 0)).any() else None
        chance_repeats = (
            (run == 1) & same & (shortest[self._unit_of] == 0) & (np.abs(readings) > self._near_zero)
        )
        self._repeat_rate += (chance_repeats.mean() - self._repeat_rate) / min(
            _RATE_MEMORY, model.history.count + 1
        )
        due = same & _RUNS_EXAMINED[np.minimum(run, len(_RUNS_EXAMINED) - 1)] & model.wanted[: len(run)]
        # In data with no noise everything rests at once.
        due &= self._coarse | (
            same[~self._coarse].sum() <= max(_MOST_AT_ONCE * len(same), self._largest_unit)
        )
        surprise = {row: self._surprise(row, last_jump) for row in np.flatnonzero(due).tolist()}
        for unit in set(self._unit_of[list(surprise)].tolist()):
            own = {row: odds for row, odds in surprise.items() if self._unit_of[row] == unit}
            if len(own) > 1 and 3 <= shortest[unit] < 10**9 and sum(own.values()) < _IMPOSSIBLE:
                self.units = np.zeros(self._unit_count, dtype=bool) if self.units is None else self.units
                self.units[unit] = True
            else:
                self.stuck += [self._finding(time, row) for row, odds in own.items() if odds < _IMPOSSIBLE]

    def _surprise(self, row: int, last_jump: int) -> float:
        """Log of the chance that a healthy sensor repeats itself for so long."""
        model, history, run = self._model, self._model.history, int(self._run[row])
        # Many sensors rest at zero.
        if abs(self._last[row]) <= self._near_zero[row] * self._coarse[row]:
            return 0.0
        slots = history.slots()
        if self._coarse[row] and not self._peers_are_lively(row, run):
            # A coarse sensor may go quiet when the load that made its noise does.
            slots = slots[history.frames[slots] > max(last_jump, model.switched_at)]
        past = history.values[slots, row]
        past = past[~np.isnan(past)]
        steps = np.diff(past[: max(len(past) - run, 0)])
        if len(steps) < (_FEWEST_BEFORE_COARSE if self._coarse[row] else _FEWEST_BEFORE):
            return 0.0
        # Data with no noise may move for a while and then rest.
        scale = model.noise.scale[model.rows.dimension[row]]
        noiseless = self._noiseless[row] and scale == 1
        if noiseless or median(np.abs(np.diff(steps))) < _VISIBLE_NOISE * scale * model.rows.noise[row]:
            return 0.0
        repeats = int((steps == 0).sum())
        shown = (repeats + 3) / (len(steps) + 3) if repeats or self._coarse[row] else 0.0
        return run * log(
            min(max(shown, 2 * self._predicted[row], 2 * self._repeat_rate, _RAREST_REPEAT), 1.0)
        )

    def _peers_are_lively(self, row: int, run: int) -> bool:
        model, rows = self._model, self._model.rows
        island = model.islands.label[rows.node[: rows.sensor_count]]
        peers = (island == island[row]) & (np.abs(self._last) > self._near_zero) & ~model.silent
        peers[row] = False
        steps = np.diff(
            model.history.values[model.history.slots(run)[:, None], np.flatnonzero(peers)], axis=0
        )
        return steps.size > 0 and np.mean(steps == 0) < _LIVELY * np.mean(~np.isnan(steps))

    def _finding(self, time: float, row: int) -> tuple[Finding, int]:
        model, value, run = self._model, float(self._last[row]), int(self._run[row])
        name, frames = model.rows[row].location, run * max(round(model.rows.period[row] / model.period), 1)
        summary = f"{name} is stuck at {figure(value)}"
        explanation = Explanation("sensor_stuck", name, model.rows[row].unit, summary, value, row=row)
        evidence = observed(f"Fails: noise keeps {name} moving", [name], run, None)
        return Finding(
            [explanation], time - (frames - 1) * model.period, [evidence]
        ), model.frame + 1 - frames
