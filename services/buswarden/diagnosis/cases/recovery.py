"""Deciding that a faulty row behaves again."""

from math import ceil

from buswarden.diagnosis.cases.readout import Readout, Sample

_FEWEST, _MOST, _FADED = 3, 32, 16
HEALTHY_SIGMAS = 4.0


def looks_healthy(readout: Readout, sample: Sample) -> bool:
    return abs(sample.error) <= sample.tolerance + HEALTHY_SIGMAS * readout.noise


def is_quiet(readout: Readout, count: int = _FEWEST) -> bool:
    """Whether nothing speaks of a fault, which may only mean that it cannot show."""
    recent = readout.recent(count)
    if len(recent) < count or not all(looks_healthy(readout, sample) for sample in recent):
        return False
    return abs(_mean_error(recent)) <= recent[-1].tolerance + 3 * readout.noise_of_mean(count)


def has_stepped_back(readout: Readout, expected: float) -> bool:
    """Whether the error has gone although the fault, were it still there, would show as `expected`."""
    if not _could_tell(readout, size := abs(expected)):
        return False
    count = max(_FEWEST, ceil((2 * HEALTHY_SIGMAS * readout.noise_of_mean(_MOST) / size) ** 2 * _MOST))
    return count <= _MOST and is_quiet(readout, count) and abs(_mean_error(readout.recent(count))) < size / 2


def has_recovered(readout: Readout, expected: float) -> bool:
    """Also true of a fault that fades, or was never far outside the tolerance, and so has no step to find."""
    if has_stepped_back(readout, expected):
        return True
    if not _could_tell(readout, abs(expected)) or not is_quiet(readout, _FADED):
        return False
    margin, level = readout.noise_of_mean(_FADED), abs(_mean_error(readout.recent(_FADED)))
    return level < min(readout.samples[-1].tolerance + margin, 0.8 * abs(expected) - HEALTHY_SIGMAS * margin)


def _could_tell(readout: Readout, size: float) -> bool:
    latest = readout.samples[-1]
    return (
        size > readout.noise / 100
        and looks_healthy(readout, latest)
        and (readout.original or size >= 2 * latest.tolerance)
    )


def _mean_error(samples: list[Sample]) -> float:
    return sum(sample.error for sample in samples) / len(samples)
