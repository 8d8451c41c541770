"""A sensor is wrong. How it is wrong shows later, in the time course of its error."""

from collections.abc import Iterator
from math import inf

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor_stuck
from buswarden.diagnosis.faults.base import FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import FAULT_COURSES, Disturbance, odds_beyond
from buswarden.diagnosis.faults.sensor_course import SensorCourse, is_wrong_factor
from buswarden.diagnosis.faults.sensor_watch import SensorWatch
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.surprise import Onset
from buswarden.network.arrays import indices
from buswarden.network.circuit import AMPERES
from buswarden.network.wiring import Measurement
from buswarden.topology.channels import SYMBOLS

_UNCHECKED_ODDS, _LEAST_ODDS = -2.0, -5.0


class FaultySensor(FaultType):
    kinds = (
        "sensor_bias",
        "sensor_drift",
        "sensor_scale",
        "sensor_noise",
        "sensor_intermittent",
        sensor_stuck.KIND,
    )
    breaks, courses = (Measurement,), FAULT_COURSES

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        errors = error * seen.shape
        scatter = float(np.std(errors)) if seen.course.is_erratic else 0.0
        noisy = seen.course.is_erratic and scatter > abs(errors.mean())
        name = (
            SensorCourse("sensor_noise", scatter, error)
            if noisy
            else SensorCourse("sensor_bias", error, error)
        )
        weight = max(seen.own_record(row, errors, sigma) + seen.coincidence(row, error), _LEAST_ODDS)
        latest, ends = (
            seen.recent(indices([row]))[-priors.FEWEST_SAMPLES :, 0],
            seen.rows.channels[row].range or (),
        )
        # Sensors fail in typical ways. A frozen one shows its error whenever the truth moves.
        frozen, already = seen.frozen_odds(row)
        weight = (max(weight, 0.0) if frozen and already else weight) + frozen
        weight += priors.ZERO_ODDS * bool((latest == latest[-1]).all() and latest[-1] in (0, *ends))
        truth = seen.level(row, error)
        if abs(truth) > 10 * sigma and is_wrong_factor(1 + error / truth):
            weight += priors.FROZEN_ODDS
        elif seen.rows.dimension[row] == AMPERES:
            # Through a line's small resistance, a huge hidden current could explain any voltmeter's error.
            weight += odds_beyond(abs(truth) - 3 * sigma, seen.most_unseen_by(row))
        yield name.worded(seen.rows, self.on(seen, row, error, weight, ""))

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return SensorWatch(self, scan, explanation, onset)

    def keeps_its_size(self, explanation: Explanation) -> bool:
        return explanation.kind == "sensor_bias"

    def shows_when_cut_off(self, supplied: bool) -> bool:
        return True

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for row, channel in enumerate(point.rows.channels):
            unit, errors = SYMBOLS[channel.measure], {row: 1 / channel.factor}
            node = point.rows[row].node
            most = point.circuit.nominal[node] if channel.measure == "voltage" else point.most_amperes(node)
            yield FaultSignature(
                "sensor_bias", channel.name, errors, most * abs(channel.factor), unit, either_sign=True
            )


def unless_checked(scan: Scan, row: int, summary: str) -> Iterator[Explanation]:
    """Nothing vouches for a sensor that no other reading checks."""
    if not scan.relations.checked[row]:
        yield Explanation(
            "sensor_bias", scan.rows[row].location, scan.rows[row].unit, summary, None, _UNCHECKED_ODDS
        )


def of_gauge(name: str, unit: str, value: float, error: float, repeats: int) -> Explanation:
    summary = (
        f"{name} reads {figure(value)}, which is {figure(abs(error))} too {'high' if error > 0 else 'low'}"
    )
    return sensor_stuck.of_gauge(name, unit, value, repeats) or Explanation(
        "sensor_bias", name, unit, summary, error
    )


def of_shared_reference(
    seen: Disturbance, row: int, others: list[int], error: float, sigma: float
) -> Explanation:
    """Every reading of one unit is off by the same share."""
    part, share = seen.rows[row], error / (seen.level(row, error) or inf)
    summary = (
        f"All {len(others) + 1} readings of {part.unit} are {share:+.1%} off: suspect its reference or supply"
    )
    weight = priors.UNSTEADY_ODDS + seen.own_record(row, error * seen.shape, sigma)
    # A reading that is nothing but error would fit as all of itself too much.
    weight -= (abs(share) > priors.ONSET_SHARE) * (error / sigma) ** 2
    return Explanation("sensor_scale", part.location, part.unit, summary, share, weight, row, error, others)
