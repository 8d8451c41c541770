"""The sequential filter on an excluded sensor. It names the fault, without flitting, and sees it end."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor_stuck
from buswarden.diagnosis.faults.base import FaultType
from buswarden.diagnosis.faults.sensor_course import NOISE_SAMPLES, SensorCourse, course_of
from buswarden.diagnosis.faults.watch import Watch, is_gone
from buswarden.diagnosis.findings import Explanation
from buswarden.diagnosis.health.row_error import Series
from buswarden.diagnosis.health.surprise import Onset
from buswarden.network.arrays import median


class SensorWatch(Watch):
    def __init__(self, fault: FaultType, scan: Scan, explanation: Explanation, onset: Onset | None) -> None:
        super().__init__(fault, scan, explanation, onset)
        self._repeats, self._moves = sensor_stuck.RepeatCount(scan, explanation, onset), 0

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        error, stuck_at = self.error, sensor_stuck.value_of(self.explanation)
        if self._repeats.update(scan):
            self._moves = 0 if stuck_at in (None, self._repeats.reading) else self._moves + 1
        # A reading that stays frozen still shows its fault, unless it rests at zero as healthy ones may.
        freed = (claimed and not stuck_at) or self._moves >= priors.FEWEST_SAMPLES
        if not self.observe(scan, claimed or self._moves > 0):
            return not error.available and (freed or self._has_jumped_back(scan))
        if (freed and error.is_quiet()) or (
            stuck_at is None and self._is_gone(error.series[-NOISE_SAMPLES:])
        ):
            return True
        if 0 < self._moves < priors.FEWEST_SAMPLES:
            return False
        if stuck := self._repeats.as_stuck(scan, self.explanation, error):
            self.explanation = stuck
        elif (course := self._course(float(scan.accuracy.noise[error.row]))) and course.outdated:
            error.keep_only(priors.WINDOW_SAMPLES[0])
        elif course and not (self.explanation.more_rows and course.kind != "sensor_drift"):
            self.explanation = course.worded(scan.rows, self.explanation)
        return False

    def _is_gone(self, series: Series) -> bool:
        fault, size = self.explanation, self.explanation.size or 0.0
        if fault.kind == "sensor_noise":
            ratios, excess = size / series.sigma, np.fmax(np.abs(series.error) - series.tolerance, 0.0)
            odds = np.log1p(ratios**2) / 2 - (excess / series.sigma) ** 2 / 2 * ratios**2 / (1 + ratios**2)
            return bool((odds[::-1].cumsum()[2 * priors.FEWEST_SAMPLES :] > 2 * priors.CLEARED_ODDS).any())
        scaled = size * (series.reading - series.error)
        predicted = scaled if fault.kind == "sensor_scale" else np.full(series.size, fault.error)
        return is_gone(series, predicted, self.error)

    def _has_jumped_back(self, scan: Scan) -> bool:
        """With nothing left to compare it with, a jump by just its bias is all there is to go on."""
        bias, reach = self.explanation.error, priors.OUTLIER_SIGMAS * scan.accuracy.noise[self.error.row]
        slots = scan.history.slots(2 * priors.FEWEST_SAMPLES, since=scan.config.switched_at + 1)
        if self.explanation.kind != "sensor_bias" or abs(bias) < priors.FEWEST_SAMPLES * reach:
            return False
        before, after = np.split(scan.history.values[slots, self.error.row], [priors.FEWEST_SAMPLES])
        return int((np.abs(after - median(before) + bias) < reach).sum()) == priors.FEWEST_SAMPLES

    def _course(self, own_noise: float) -> SensorCourse | None:
        old, error, series = self.explanation, self.error, self.error.series
        # Samples that may be the start of a repair would only blur the fault.
        if (
            old.kind != "sensor_noise"
            and abs(median(series.error[-priors.FEWEST_SAMPLES :])) < abs(old.error) / 2
        ):
            series = series[: series.size - int(series.looks_healthy()[::-1].cumprod().sum())]
        # Nor does the course show in a sample that timing may have put off by as much as the fault.
        series = series[series.sigma <= max(2 * series.sigma.min(initial=np.inf), abs(old.error) / 4)]
        if series.size < priors.FEWEST_SAMPLES:
            return None
        truth, recent = series.reading - series.error, slice(-priors.RECENT_SAMPLES, None)
        if old.kind == "sensor_scale" and truth[recent].any():
            # A name stands for as long as it fits.
            ratio = float(truth @ series.error / (truth @ truth))
            left = (
                np.abs(series.error - ratio * truth) - series.tolerance - priors.OUTLIER_SIGMAS * series.sigma
            )
            if median(left[recent]) < 0 and abs(ratio - (old.size or 0.0)) < priors.SIZE_SHARE * abs(ratio):
                return SensorCourse(old.kind, ratio, ratio * float(truth[-1]))
        course = course_of(
            series, error.unmoved_at, error.noise, own_noise, from_the_start=self._repeats.no_past
        )
        if old.kind == "sensor_noise" and course.kind != "sensor_intermittent":
            if series.size >= priors.WINDOW_SAMPLES[2] and abs(course.error_now) > (old.size or 0.0):
                return course
            variance = float(np.var(series.error[-NOISE_SAMPLES:], ddof=1))
            return SensorCourse(
                "sensor_noise", (max(variance - error.noise**2, 0) + own_noise**2) ** 0.5, 0.0
            )
        least = series.tolerance[-1] + priors.SPREAD_SIGMAS * error.noise / series.size**0.5
        return None if course.kind == "sensor_bias" and abs(course.size) < least else course
