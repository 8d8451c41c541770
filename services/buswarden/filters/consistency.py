"""Tests that a filter's standardised innovations look like white noise of unit variance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainc, gammaincc, ndtri

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Consistency:
    """By series. Each test's score is in standard normal sigmas, so one threshold serves all three."""

    count: NDArray[np.intp]
    mean: Floats
    variance: Floats
    correlation: Floats
    """Between one sample and the next."""

    @property
    def mean_score(self) -> Floats:
        return self.mean * np.sqrt(self.count)

    @property
    def variance_score(self) -> Floats:
        """From the chi-squared distribution; positive when the series is noisier than it should be."""
        freedom = np.maximum(self.count - 1, 1) / 2
        above, below = gammaincc(freedom, freedom * self.variance), gammainc(freedom, freedom * self.variance)
        return np.asarray(np.where(above < below, -ndtri(above), ndtri(below)))

    @property
    def whiteness_score(self) -> Floats:
        return self.correlation * np.sqrt(self.count)


def consistency(innovations: Floats) -> Consistency:
    """A line a sample and a column a series. NaN is no sample."""
    present = ~np.isnan(innovations)
    count = present.sum(axis=0)
    mean = np.where(present, innovations, 0.0).sum(axis=0) / np.maximum(count, 1)
    centred = np.where(present, innovations - mean, 0.0)
    energy = (centred**2).sum(axis=0)
    lagged = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum(energy, 1e-300)
    # Taking out the mean biases the correlation of a short series by about -1/n.
    correlation = np.where(energy > 0, lagged + 1 / np.maximum(count, 2), 0.0)
    return Consistency(count, mean, energy / np.maximum(count - 1, 1), correlation)


def averaging_penalty(correlation: float | Floats, count: ArrayLike) -> Floats:
    """How many times larger the variance of a mean is for first-order coloured noise than for white.

    A count is at least 1.
    """
    rho, samples = np.minimum(np.maximum(correlation, 0.0), 0.98), np.asarray(count)
    return np.asarray((1 + rho) / (1 - rho) - 2 * rho * (1 - rho**samples) / (samples * (1 - rho) ** 2))
