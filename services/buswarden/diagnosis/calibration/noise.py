"""Each sensor's noise, its colour and the share of it that all sensors have in common.

A relation's residual holds a sensor's noise and none of the true signal. So the covariance of the two is
that sensor's noise variance, however the loads move and whatever the other sensors do. It is taken between
changes over one sample and over several, which gives the colour and needs no offsets to be known.
"""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.calibration.stretches import MEDIAN_OF_SIZE, REAL_STEP, Stretch
from buswarden.diagnosis.model.history import column_medians
from buswarden.network.arrays import Flags, Floats, product
from buswarden.network.rows import AMPERES, VOLTS, Rows

_LONG_LAG, _MOST_GROWTH = 6, 2.5
_FOLDS, _FRAMES_A_FOLD = 16, 16
_FEWEST_SAMPLES, _LEAST_WORKING_SHARE, _WORKING_SIGMAS = 24, 0.15, 5.0
_LEAST_SHARED, MOST_CORRELATION = 0.05, 0.95
_COLOURS = np.linspace(-0.6, MOST_CORRELATION, 156)
_SHORT, _SHORT_WEIGHT, _LONG, _LONG_WEIGHT, _UNCANCELLED, _COUNT, _OWN, _SQUARE, _CROSS = range(9)


@dataclass(frozen=True)
class Figure:
    """By sensor. The sigma is infinite where nothing was measured."""

    value: Floats
    sigma: Floats


@dataclass(frozen=True)
class Noise:
    size: Figure
    """Rounding included."""
    colour: Figure
    shared: Figure
    typical: Flags
    """False for a sensor that was idle, when it may be quieter, or that nothing checks, when real movement
    passes for noise."""


class NoiseMeter:
    def __init__(self, rows: Rows) -> None:
        sensors = rows.sensor_count
        self._declared, self._colour = rows.noise[:sensors], rows.colour[:sensors]
        self._quantities = [rows.dimension[:sensors] == dimension for dimension in (VOLTS, AMPERES)]
        self._idle = _WORKING_SIGMAS * self._declared + rows.offset[:sensors]
        self._sums = np.zeros((2, _FOLDS, 9, sensors))
        """By whether the sensor was working, by fold of the data, by statistic and by sensor."""
        self._frames = 0

    def observe(self, stretch: Stretch) -> None:
        readings = stretch.readings
        working = (np.abs(column_medians(readings)) > self._idle).astype(np.intp)
        folds = (self._frames + np.arange(len(readings))) // _FRAMES_A_FOLD % _FOLDS
        self._frames += len(readings)
        for stride in np.unique(stretch.stride).tolist():
            sensors = np.flatnonzero(stretch.stride == stride)
            for statistic, table in self._tables(stretch, stride).items():
                by_fold = (folds[: len(table)] == np.arange(_FOLDS)[:, None]) @ table[:, sensors]
                self._sums[working[sensors], :, statistic, sensors] += by_fold.T

    def result(self) -> Noise:
        """The sigmas are from a jackknife over the folds."""
        idle, working = self._sums[:, :, _COUNT].sum(axis=1)
        worked = working >= np.maximum(_FEWEST_SAMPLES, _LEAST_WORKING_SHARE * (idle + working))
        folds = self._sums[1] + self._sums[0] * ~worked
        total = folds.sum(axis=0)
        count, filled = total[_COUNT], (folds[:, _COUNT] > 0).sum(axis=0)
        checked = (
            np.minimum(total[_SHORT_WEIGHT], total[_LONG_WEIGHT]) * self._declared**2 >= _FEWEST_SAMPLES / 2
        )
        with np.errstate(all="ignore"):
            values = self._figures(total, checked)
            moves = np.array([self._figures(total - fold, checked) for fold in folds]) - values
            sigmas = np.sqrt((moves**2).sum(axis=0) * (filled - 1) / filled)
            # From few folds the jackknife can be far too sure, so it may not beat the ideal case.
            sigmas[0] = np.maximum(sigmas[0], values[0] / np.sqrt(2 * count))
            sigmas[1] = np.maximum(sigmas[1], np.sqrt((1 - values[1] ** 2) / count))
        sigmas[~np.isfinite(values + sigmas) | (count < _FEWEST_SAMPLES)] = np.inf
        sigmas[1, ~checked] = np.inf
        size, colour, shared = map(Figure, np.nan_to_num(values, posinf=0.0), sigmas)
        return Noise(size, colour, shared, worked & checked)

    def _tables(self, stretch: Stretch, stride: int) -> dict[int, Floats]:
        tables: dict[int, Floats] = {}
        readings, sensed, usual = stretch.readings, stretch.laws.sensed, stretch.usual_step
        squared = sensed.power(2)
        precision = 1 / np.maximum(product(squared, self._declared**2), 1e-300)
        for lag, covariance, weight in ((1, _SHORT, _SHORT_WEIGHT), (_LONG_LAG, _LONG, _LONG_WEIGHT)):
            changes = readings[lag * stride :] - readings[: -lag * stride]
            if not len(changes):
                break
            spread = np.clip(column_medians(np.abs(changes)) / MEDIAN_OF_SIZE, usual, _MOST_GROWTH * usual)
            calm = np.abs(changes) <= REAL_STEP * spread
            changes[~calm] = 0.0
            weights = ~stretch.laws.touched(~calm) * precision
            tables[covariance] = changes * np.asarray((product(sensed, changes.T).T * weights) @ sensed) / 2
            tables[weight] = np.asarray(weights @ squared)
            if lag == 1:
                tables[_UNCANCELLED] = sum(
                    (weights * product(sensed, usual * members)) @ sensed * members / usual
                    for members in self._quantities
                ) + np.zeros_like(changes)
                tables |= {_COUNT: calm.astype(float), _OWN: changes**2 / 2}
                tables |= self._in_common(changes / usual, calm)
        return tables

    def _in_common(self, changes: Floats, calm: Flags) -> dict[int, Floats]:
        others = np.zeros_like(changes)
        for members in self._quantities:
            own, count = changes[:, members], calm[:, members].sum(axis=1, keepdims=True)
            others[:, members] = (own.sum(axis=1, keepdims=True) - own) / np.maximum(count - 1, 1)
        return {_SQUARE: changes**2, _CROSS: changes * others}

    def _figures(self, sums: Floats, checked: Flags) -> Floats:
        shared = np.zeros(len(checked))
        for members in self._quantities:
            cross, square = sums[_CROSS, members], sums[_SQUARE, members]
            pooled = cross.sum() / square.sum()
            shared[members] = (
                np.maximum(cross / square, 0) ** 2 / pooled if pooled > _LEAST_SHARED else pooled
            )
        share = np.clip(np.nan_to_num(shared), 0, MOST_CORRELATION)
        short, long = sums[_SHORT] / sums[_SHORT_WEIGHT], sums[_LONG] / sums[_LONG_WEIGHT]
        colour = np.interp(long / short, (1 - _COLOURS**_LONG_LAG) / (1 - _COLOURS), _COLOURS)
        # What is shared cancels between two voltages, and adds up between the currents of a bus bar.
        seen = 1 - share + share * np.maximum(sums[_UNCANCELLED] / sums[_SHORT_WEIGHT], 0)
        variance = np.where(
            checked, short / (1 - colour) / seen, sums[_OWN] / sums[_COUNT] / (1 - self._colour)
        )
        return np.array([np.sqrt(variance), colour, np.minimum(shared, MOST_CORRELATION)])
