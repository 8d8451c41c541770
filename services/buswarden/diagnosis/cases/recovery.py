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


def has_recovered(readout: Readout, expected: float) -> bool:
    """Whether the error has gone although the fault, were it still there, would show as `expected`."""
    size, latest = abs(expected), readout.samples[-1]
    if (
        not size
        or not looks_healthy(readout, latest)
        or (not readout.original and size < 2 * latest.tolerance)
    ):
        return False
    count = max(_FEWEST, ceil((2 * HEALTHY_SIGMAS * readout.noise_of_mean(_MOST) / size) ** 2 * _MOST))
    if count <= _MOST and is_quiet(readout, count) and abs(_mean_error(readout.recent(count))) < size / 2:
        return True
    # A fault that fades, or was never far outside the tolerance, has no step back to find.
    margin = readout.noise_of_mean(_FADED)
    level = abs(_mean_error(readout.recent(_FADED)))
    return is_quiet(readout, _FADED) and level < min(
        latest.tolerance + margin, 0.8 * size - HEALTHY_SIGMAS * margin
    )


def _mean_error(samples: list[Sample]) -> float:
    return sum(sample.error for sample in samples) / len(samples)
