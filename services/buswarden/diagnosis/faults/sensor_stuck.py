"""When a sensor counts as stuck: a meter, a gauge, or a switch's signal."""

from math import isnan

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import Explanation, Finding, figure, observed
from buswarden.diagnosis.health.row_error import RowError
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.rules.repeats import Repeat
from buswarden.messages.events import FaultKind
from buswarden.topology.channels import SYMBOLS

KIND: FaultKind = "sensor_stuck"
_FINE_SAMPLES, _COARSE_SAMPLES, _GAUGE_SAMPLES, _TRUTH_MOVED_SIGMAS = 3, 6, 2, 8.0


def value_of(explanation: Explanation) -> float | None:
    """What the sensor is stuck at, if it is."""
    return explanation.size if explanation.kind == KIND else None


def contradicted(signal: str, unit: str, value: float, summary: str, weight: float) -> Explanation:
    """A yes-or-no signal that the network does not bear out."""
    return Explanation(KIND, signal, unit, summary, value, weight)


def of_gauge(name: str, unit: str, value: float, repeats: int) -> Explanation | None:
    """Of a gauge that is known to read wrongly."""
    return Explanation(KIND, name, unit, _words(name, value), value) if repeats >= _GAUGE_SAMPLES else None


def against_noise(scan: Scan, repeat: Repeat) -> tuple[Finding, Onset]:
    """Of a reading that noise should have moved, whether or not it is far from the truth yet."""
    channel, timebase = scan.rows.channels[repeat.row], scan.timebase
    name, earlier = channel.name, repeat.samples * timebase.scans_in(channel.period or 0) - 1
    explanation = Explanation(
        KIND, name, channel.unit, _words(name, channel.as_sent(repeat.value)), repeat.value, row=repeat.row
    )
    evidence = observed(f"Failed the check that noise keeps {name} moving", [name], repeat.samples, None)
    return Finding([explanation], scan.time - earlier * timebase.period, [evidence]), Onset(
        scan.number - earlier
    )


class RepeatCount:
    """How long an excluded sensor has given the very same reading."""

    def __init__(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> None:
        """Without an `onset`, as after a restart, the sensor's past is not known."""
        self._row, history = explanation.row or 0, scan.history
        slots = history.slots(None if onset else 0)
        readings, faulty = (
            history.values[slots, self._row],
            history.scans[slots] >= (onset.scan if onset else 0),
        )
        before, since = (part[~np.isnan(part)] for part in (readings[~faulty], readings[faulty]))
        self.no_past = onset is not None and len(before) < 2 and history.count <= history.depth
        """Whether the sensor was faulty from its first samples."""
        self._was_lively = len(before) > 3 and np.mean(np.diff(before) != 0) > 0.5
        self._too_many = _COARSE_SAMPLES if scan.rows.channels[self._row].is_coarse else _FINE_SAMPLES
        self.reading = float(since[-1]) if len(since) else value_of(explanation)
        self._count = int((since[::-1] == self.reading).cumprod().sum())
        self._counted_in = scan.number if len(since) else None

    def update(self, scan: Scan) -> bool:
        """Returns whether there was a new reading."""
        carried = scan.sampled.age is not None and scan.sampled.age[self._row] > 0
        if isnan(reading := float(scan.values[self._row])) or carried or self._counted_in == scan.number:
            return False
        self._count, self.reading = self._count + 1 if reading == self.reading else 1, reading
        return True

    def as_stuck(self, scan: Scan, old: Explanation, error: RowError) -> Explanation | None:
        """A repeated value is stuck only if noise, or the truth, should have moved it."""
        recent = error.series[-self._count :]
        if self.reading is None or not (errors := recent.error[recent.reading == self.reading].tolist()):
            return None
        # One that reports on change may rest for as long as the truth stays within its step.
        step = 0.0 if scan.sampled.slack is None else float(scan.sampled.slack[self._row])
        truth_moved = max(errors) - min(errors) > _TRUTH_MOVED_SIGMAS * error.noise + 2 * step
        too_still = self._was_lively and not step and self._count >= self._too_many
        telling = truth_moved or self.reading == 0 or too_still
        if self.reading != value_of(old) and not (telling and len(errors) >= priors.FEWEST_SAMPLES):
            return None
        channel = scan.rows.channels[self._row]
        summary = f"{_words(old.location, channel.as_sent(self.reading))} {SYMBOLS[channel.measure]}"
        return old._replace(kind=KIND, size=self.reading, error=errors[-1], summary=summary)


def _words(name: str, value: float) -> str:
    return f"{name} is stuck at {figure(value + 0.0)}"
