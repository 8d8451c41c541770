"""The course of one estimate over any length of time, in a fixed number of points."""

from dataclasses import dataclass, field
from math import hypot, isnan

import numpy as np

from buswarden.diagnosis import priors

_POINTS = 32


@dataclass
class Trend:
    value: float
    sigma: float
    reference: float
    limit: float | None = None
    points: list[list[float]] = field(default_factory=list)
    """Each has a weight, and the means of time, value and temperature. Older ones span ever more time."""

    def add(self, time: float, value: float, sigma: float, temperature: float) -> None:
        if self.points and value == self.value:
            return  # Nothing has measured it since.
        self.value, self.sigma = value, sigma
        points = self.points = [point for point in self.points if point[1] < time]
        known = (points[-1][3] if points else 0.0) if isnan(temperature) else temperature
        points.append([(sigma + 1e-30) ** -2, time, value, float(known)])
        if len(points) > _POINTS:
            at = min(
                range(1, _POINTS - 1), key=lambda at: (time - points[at - 1][1]) / (time - points[at + 1][1])
            )
            (weight, *first), (more, *second) = points[at : at + 2]
            means = ((weight * a + more * b) / (weight + more) for a, b in zip(first, second, strict=True))
            points[at : at + 2] = [[weight + more, *means]]

    def at(self, time: float) -> tuple[float, float, float | None]:
        """Its value, sigma and rate. A part goes on wearing while nothing measures it."""
        rate = self.rate()
        unseen = rate * max(time - self.points[-1][1], 0.0) if rate else 0.0
        return max(self.value + unseen, 0.0), hypot(self.sigma, unseen), rate

    def rate(self) -> float | None:
        """Per second, over as long as one line fits, temperature aside. None unless it is clear."""
        if len(self.points) <= priors.BASELINE_SAMPLES:
            return None
        weights, times, values, temperatures = np.array(self.points[::-1]).T
        # The error that an estimate has lasts, so more of them count for no more than a few.
        sigmas = np.maximum(weights**-0.5, self.sigma / priors.FEWEST_SAMPLES)
        span = times[0] - times[-1]
        table = np.column_stack(
            [times * 0 + 1, (times - times[0]) / span, temperatures - temperatures[0], values]
        )
        grams = np.einsum("ti,tj->tij", *[table / sigmas[:, None]] * 2).cumsum(axis=0)[
            priors.BASELINE_SAMPLES :
        ]
        grams[:, 2, 2] += (priors.PER_DEGREE_SHARE * self.value + 1e-30) ** -2
        covariances = np.linalg.inv(grams[:, :3, :3])
        fits = np.einsum("kij,kj->ki", covariances, grams[:, :3, 3])
        misfits = grams[:, 3, 3] - (fits * grams[:, :3, 3]).sum(axis=1)
        best = (misfits - 2 * np.arange(len(misfits))).argmin()
        scatter = max(misfits[best] / (best + 2), 1.0)
        clear = fits[best, 1] ** 2 > priors.SHIFT_SIGMAS**2 * covariances[best, 1, 1] * scatter
        return float(fits[best, 1] / span) if clear else None
