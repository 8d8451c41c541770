import numpy as np
import pytest
from scipy.signal import lfilter

from buswarden.diagnosis.bank.samples import RECENT, Samples, Timing
from buswarden.diagnosis.bank.violations import examine
from buswarden.filters.consistency import consistency

COUNT = 64
NOISE = np.random.default_rng(3).standard_normal(COUNT)


def samples(sums, skew=None, tolerance=0.5):
    """Of a relation whose declared noise is 1."""
    timing = Timing(np.arange(COUNT, dtype=float), np.arange(COUNT), 1.0)
    return Samples(
        timing, sums.tolist(), skew or {}, [tolerance] * timing.span, [0.1] * timing.span, 1.0, 0.0
    )


def stepped(size, length):
    return NOISE + size * (np.arange(COUNT) >= COUNT - length)


def test_learnt_noise_and_colour_are_the_low_ends_of_the_usual_estimates():
    sums = 100 + lfilter([1.3], [1, -0.6], NOISE)
    seen, doubt = consistency(sums[:-RECENT, None]), (COUNT - RECENT) ** -0.5
    learnt = samples(sums)
    assert learnt.noise == pytest.approx(seen.variance[0] ** 0.5 * (1 - doubt))
    assert learnt.colour == pytest.approx(seen.correlation[0] - 1.5 * doubt)
    assert learnt.noise > 1
    assert learnt.colour > 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("size", "length", "confirmed"), [(20, 1, False), (20, 2, False), (20, 3, True), (3, 12, True)]
)
def test_a_step_is_confirmed_once_it_has_lasted_and_is_dated_to_its_onset(sign, size, length, confirmed):
    found = examine(samples(sign * stepped(size, length), tolerance=30), 7)
    assert (found.own, found.confirmed, found.sudden, found.scattered) == (7, confirmed, True, False)
    assert found.onset == pytest.approx(COUNT - length, abs=size < 5)


def test_noise_alone_and_a_step_that_skew_excuses_are_no_violation():
    assert examine(samples(NOISE), 7) is None
    assert examine(samples(stepped(20, 3), dict.fromkeys(range(COUNT - 3, COUNT), 25.0)), 7) is None


def test_scatter_is_a_violation_whatever_the_mean():
    found = examine(samples(NOISE + stepped(8, 5).round(-1) * (-1) ** np.arange(COUNT)), 7)
    assert (found.confirmed, found.scattered, found.onset) == (True, True, COUNT - 5)
