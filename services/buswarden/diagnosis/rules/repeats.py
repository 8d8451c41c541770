"""Readings that repeat although noise should have moved them."""

from math import erf, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints, median
from buswarden.network.network import Network

_RUNS_EXAMINED = np.isin(np.arange(42), (3, 4, 6, 8, 11, 15, 20, 26, 32, 40))
_AT_REST_SHARE, _LIVELY_SHARE, _VISIBLE_NOISE_SHARE, _RAREST_REPEAT = 0.6, 0.25, 0.1, 5e-5
_SAMPLES_BEFORE, _COARSE_SAMPLES_BEFORE, _RATE_SAMPLES = 4, 12, 30
_SAME_LEVEL_STEPS, _NEVER = 12.0, 10**9


class Repeat(NamedTuple):
    row: int
    value: float
    samples: int


class RepeatTest:
    """The chance of a repeat is the highest of what noise and resolution predict, what the sensor
    itself has shown, and what its system's sensors show. So data with no noise never count as stuck."""

    def __init__(self, network: Network, unit_of: Ints) -> None:
        rows, declared, sensors = network.rows, network.declared, network.rows.sensor_count
        self._unit_of, self._unit_count = unit_of[rows.channel_of], len(network.topology.units)
        self._predicted = [
            erf(c.resolution / sqrt(8) / declared.noise[row]) for row, c in enumerate(rows.channels)
        ]
        self._coarse = np.array([channel.is_coarse for channel in rows.channels], dtype=bool)
        self._system = network.circuit.system[rows.node[:sensors]]
        self._largest_unit = int(np.bincount(self._unit_of, minlength=1).max())
        self._everyone = self._in_system(np.ones(sensors, dtype=bool))
        self._accuracy: RowAccuracy | None = None
        self._last = np.full(sensors, np.nan)
        self.run = np.zeros(sensors, dtype=np.intp)
        self.any_repeat, self._repeat_rate = False, np.zeros(sensors)
        self.units: Flags | None = None
        """Those that repeat everything, if any do."""

    def test(self, earlier: Scan | None, readings: Floats, exempt: Flags, last_jump: int) -> list[Repeat]:
        """The sensors that are stuck, apart from those of `units`. `earlier` is the scan before."""
        same, found = readings == self._last, []
        if earlier and (self.any_repeat or np.count_nonzero(same)):
            self.run = np.where(np.isnan(readings), self.run, (self.run + 1) * same)
            self.any_repeat = bool(np.count_nonzero(self.run))
            found = self._judge(earlier, readings, same, exempt, last_jump)
        else:
            self._repeat_rate *= 1 - 1 / _RATE_SAMPLES
        np.copyto(self._last, readings, where=readings == readings)
        return found

    def _judge(
        self, scan: Scan, readings: Floats, same: Flags, exempt: Flags, last_jump: int
    ) -> list[Repeat]:
        if scan.accuracy is not self._accuracy:
            self._accuracy = accuracy = scan.accuracy
            self._near_zero = (accuracy.offset + 3 * accuracy.noise + accuracy.deadband)[: len(same)]
        run, shortest, everyone = self.run, np.full(self._unit_count, _NEVER), self._everyone
        np.minimum.at(
            shortest, self._unit_of, np.where(scan.sampled.silent & np.isnan(readings), _NEVER, run)
        )
        if self.units is not None:
            self.units = still if (still := self.units & (shortest > 0)).any() else None
        by_chance = (run == 1) & same & (shortest[self._unit_of] == 0) & (np.abs(readings) > self._near_zero)
        self._repeat_rate += (self._in_system(by_chance) / everyone - self._repeat_rate) / min(
            _RATE_SAMPLES, scan.history.count + 1
        )
        due = same & _RUNS_EXAMINED.take(run, mode="clip") & scan.config.wanted[: len(run)] & ~exempt
        # As in most frames, all of them together could not be surprise enough.
        least = sum(run.item(row) * self._least_odds(row) for row in due.nonzero()[0].tolist())
        if least >= priors.IMPOSSIBLE_REPEAT_ODDS:
            return []
        if (heard := shortest < _NEVER).sum() > 1 and (shortest[heard] >= priors.FEWEST_SAMPLES).all():
            odds = {row: self._surprise(scan, row, last_jump) for row in np.flatnonzero(due).tolist()}
            # Readings with no noise rest together whenever the loads do, and none of them is a surprise.
            odds = {row: it for row, it in odds.items() if it < priors.IMPOSSIBLE_REPEAT_ODDS / 3}
            if len(set(self._unit_of[list(odds)])) > 1 and sum(odds.values()) < priors.IMPOSSIBLE_REPEAT_ODDS:
                self.units = np.ones(self._unit_count, dtype=bool)
                return []
        # In data with no noise everything rests at once.
        due &= self._coarse | (
            self._in_system(((run > 0) | exempt) & ~self._coarse)
            <= np.maximum(_AT_REST_SHARE * everyone, self._largest_unit)
        )
        surprise = {row: self._surprise(scan, row, last_jump) for row in np.flatnonzero(due).tolist()}
        stuck: list[int] = []
        for unit in set(self._unit_of[list(surprise)].tolist()):
            own = {row: odds for row, odds in surprise.items() if self._unit_of[row] == unit}
            if (
                len(own) > 1
                and 3 <= shortest[unit] < _NEVER
                and sum(own.values()) < priors.IMPOSSIBLE_REPEAT_ODDS
            ):
                self.units = np.zeros(self._unit_count, dtype=bool) if self.units is None else self.units
                self.units[unit] = True
            else:
                stuck += [row for row, odds in own.items() if odds < priors.IMPOSSIBLE_REPEAT_ODDS]
        return [Repeat(row, float(self._last[row]), int(run[row])) for row in stuck]

    def _in_system(self, marked: Flags) -> Floats:
        """By sensor: how many of its own system's are."""
        return np.bincount(self._system, marked).astype(float, copy=False)[self._system]

    def _surprise(self, scan: Scan, row: int, last_jump: int) -> float:
        """Log of the chance that a healthy sensor repeats itself for so long."""
        history, run, coarse = scan.history, int(self.run[row]), self._coarse[row]
        past = history.samples(history.slots(), np.array([row]))[:, 0]
        value = np.copysign(self._last[row], scan.values[row])
        past, noise, assumed = past[~np.isnan(past)], scan.accuracy.noise[row], scan.rows.noise_assumed[row]
        step = scan.rows.channels[row].resolution or np.diff(np.unique(past)).min(initial=np.inf)
        # Many sensors rest at zero, and any may rest whose noise is not known to cross its steps.
        if abs(value) <= self._near_zero[row] * (coarse or assumed) or step > noise * (
            _VISIBLE_NOISE_SHARE if assumed else 2 * priors.FEWEST_SAMPLES
        ):
            return 0.0
        latest = np.diff(past[: max(len(past) - run, 0)][-_COARSE_SAMPLES_BEFORE - 1 :])
        # A coarse sensor may go quiet when the load that made its noise does, but not while its level stays.
        lively_here = len(latest) == _COARSE_SAMPLES_BEFORE and np.mean(latest == 0) <= _LIVELY_SHARE
        lively_here = lively_here and np.abs(latest).max() < _SAME_LEVEL_STEPS * median(np.abs(latest))
        if coarse and not lively_here and not self._peers_are_lively(scan, row, run):
            slots = history.slots(since=max(last_jump, scan.config.switched_at) + 1)
            past = history.samples(slots, np.array([row]))[:, 0]
            past = past[~np.isnan(past)]
        steps = np.diff(past[: max(len(past) - run, 0)])
        if len(steps) < (_COARSE_SAMPLES_BEFORE if coarse else _SAMPLES_BEFORE):
            return 0.0
        # Data with no noise may move for a while and then rest.
        noiseless = not scan.rows.channels[row].noise and scan.accuracy.learnt.scale[row] == 1
        if noiseless or median(np.abs(np.diff(steps))) < _VISIBLE_NOISE_SHARE * scan.accuracy.noise[row]:
            return 0.0
        # It has never been beyond this value, which may be the end of its range.
        known = scan.experience.rows[row]
        if value >= max(past.max(), known["high"]) > 0 or value <= min(past.min(), known["low"]) < 0:
            return 0.0
        repeats = int((steps == 0).sum())
        shown = (repeats + 3 * min(repeats / 3 + coarse, 1)) / (len(steps) + 3)
        return run * max(log(min(shown, 1.0)) if shown else -inf, self._least_odds(row))

    def _least_odds(self, row: int) -> float:
        """Log of the chance of one repeat, whatever the sensor itself has shown."""
        return log(min(max(2 * self._predicted[row], 2 * self._repeat_rate.item(row), _RAREST_REPEAT), 1.0))

    def _peers_are_lively(self, scan: Scan, row: int, run: int) -> bool:
        island = scan.config.islands.label[scan.rows.node[: scan.rows.sensor_count]]
        peers = (island == island[row]) & (np.abs(self._last) > self._near_zero) & ~scan.sampled.silent
        peers[row] = False
        steps = np.diff(scan.history.readings(scan.history.slots(run), np.flatnonzero(peers)), axis=0)
        return steps.size > 0 and np.mean(steps == 0) < _LIVELY_SHARE * np.mean(~np.isnan(steps))
