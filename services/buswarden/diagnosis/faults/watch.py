"""The sequential filter on a vetted fault. It keeps the explanation up to date, and sees the repair."""

from typing import TYPE_CHECKING

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import Explanation
from buswarden.diagnosis.health.row_error import RowError, Series
from buswarden.diagnosis.health.surprise import Onset
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Floats

if TYPE_CHECKING:
    from buswarden.diagnosis.faults.base import FaultType

_SPANS = np.array([priors.FEWEST_SAMPLES, *priors.WINDOW_SAMPLES])


class Watch:
    def __init__(self, fault: "FaultType", scan: Scan, explanation: Explanation, onset: Onset | None) -> None:
        """After a restart there is no `onset`."""
        self.fault, self.explanation = fault, explanation
        self.error = RowError(explanation.row or 0, onset)
        self.sigma = abs(fault.strength(scan, explanation)) * priors.ONSET_SHARE
        """Of the fault's strength."""

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        """Take this scan. When a repair is `claimed`, lack of evidence for the fault is enough."""
        if not self.observe(scan, claimed):
            return claimed and not (self.error.available and self.error.excess())
        series = self.error.series[-priors.HISTORY_SAMPLES :]
        predicted = self.fault.strength(scan, self.explanation) * series.drive
        if (claimed and self.error.is_quiet()) or is_gone(series, predicted, self.error):
            return True
        # Samples that may be the start of a repair would only blur the fault.
        healthy = series.looks_healthy()
        shown = series[
            ~(healthy & (np.abs(predicted) > 2 * (series.tolerance + priors.OUTLIER_SIGMAS * series.sigma)))
        ]
        if (
            shown.size >= priors.WINDOW_SAMPLES[1]
            and shown.drive.any()
            and (shown.time[-1] == series.time[-1])
        ):
            strength, sigma = strength_of(shown)
            if sigma < priors.NEWS_SIZE_SHARE * abs(strength) or sigma < self.sigma:
                self.explanation, self.sigma = self.fault.resized(scan, self.explanation, strength), sigma
        return False

    def observe(self, scan: Scan, at_once: bool = False) -> bool:
        if not (at_once or self.error.is_due(scan)):
            return self.error.is_current(scan)
        return self.error.observe(scan, self.drive(scan))

    def drive(self, scan: Scan) -> float | None:
        """None for its row's level."""
        proportional = self.fault.is_proportional(scan.rows, self.explanation)
        return None if proportional else self.fault.excitation(scan, self.explanation)

    def excess(self) -> float | None:
        """Sigmas by which the latest sample is beyond what is healthy."""
        return self.error.excess()


class OpenCircuitWatch(Watch):
    """The voltage across a break comes and goes. It is whole once current passes the barred way."""

    def drive(self, scan: Scan) -> None:
        return None

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        if not self.observe(scan, claimed):
            return claimed and not (self.error.available and self.error.excess())
        recent, old = self.error.series[-priors.FEWEST_SAMPLES :], self.explanation
        if not recent.looks_healthy().any():
            self.explanation = self.fault.resized(scan, old, float(recent.error[-1]))
        least = (
            priors.OUTLIER_SIGMAS
            * scan.accuracy.sigma[scan.relations.rests_on(list(scan.rows[self.error.row].through))]
        )
        flowing = recent.drive * np.sign(old.error) > least.min(initial=np.inf)
        return self.error.is_quiet() and (claimed or bool(flowing.all()))


def strength_of(series: Series) -> tuple[float, float]:
    """The error for each unit of the drive, as it now is, and its sigma. It may be moving."""
    age = (series.time - series.time[-1]) / (np.ptp(series.time) or 1.0)
    table = np.column_stack([series.drive, series.drive * age, np.ones(series.size)]) / series.sigma[:, None]
    errors = series.error / series.sigma
    steady = float(table[:, 0] @ errors / (table[:, 0] @ table[:, 0]))
    doubts = np.array([np.inf, abs(steady) / 2, series.tolerance.min() / 2]) + 1e-30
    covariance = np.linalg.inv(table.T @ table + np.diag(doubts**-2))
    fit = covariance @ table.T @ errors
    scatter = max(float(np.mean((errors - table @ fit) ** 2)), 1.0)
    return float(fit[0]), float(np.sqrt(covariance[0, 0] * scatter))


def is_gone(series: Series, predicted: Floats, of: RowError) -> bool:
    """Whether health beats the fault over any span of the latest samples.

    Where the fault would not have shown, the two predict the same, and neither can win.
    """
    spans = _SPANS[series.looks_healthy()[::-1].cumprod().sum() >= _SPANS]
    weights = np.abs(predicted) / series.sigma**2
    # A sample that is far beyond health, on the other side, is wild.
    furthest = series.tolerance + priors.SPREAD_SIGMAS * series.sigma.min(initial=np.inf)
    parts = weights * [
        np.abs(predicted),
        np.maximum(np.sign(predicted) * series.error, -furthest),
        series.tolerance,
        np.ones(series.size),
    ]
    size, error, tolerance, total = parts[:, ::-1].cumsum(axis=1)[:, spans - 1]
    size, error, tolerance = (each / (total + 1e-300) for each in (size, error, tolerance))
    variance = size / (total + 1e-300) * averaging_penalty(of.colour, spans) + (priors.SIZE_SHARE * size) ** 2
    odds = ((size - error) ** 2 - np.maximum(np.abs(error) - tolerance, 0.0) ** 2) / (2 * variance + 1e-300)
    # The longer it has stood, the more often chance has had a try at clearing it.
    odds -= np.log1p(of.samples / priors.RECENT_SAMPLES)
    would_show = (size > tolerance) & (series.size >= spans)
    # One or two odd samples clear nothing, however large the fault would have been in them.
    absent = (np.abs(predicted) > series.tolerance) & (series.error * predicted < predicted**2 / 2)
    absent &= series.sigma < np.maximum(np.abs(predicted), 2 * series.sigma.min(initial=np.inf))
    absent_often = absent[::-1].cumsum()[spans - 1] >= priors.FEWEST_SAMPLES
    return bool((would_show & absent_often & (error < size) & (odds > priors.CLEARED_ODDS)).any())
