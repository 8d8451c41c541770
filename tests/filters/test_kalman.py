import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from buswarden.filters.kalman import exponential, propagate, update


def some_covariance(random, size):
    root = random.standard_normal((size, size))
    return root @ root.T + np.eye(size)


def test_steps_agree_with_filterpy():
    random = np.random.default_rng(0)
    peer = KalmanFilter(4, 1)
    peer.F[:2], peer.H = random.uniform(-0.5, 0.5, (2, 4)), random.standard_normal((1, 4))
    peer.P, peer.Q, peer.R = some_covariance(random, 4), np.eye(4) * 0.1, np.eye(1) * 0.3
    state, covariance = np.zeros(4), peer.P.copy()
    for reading in random.standard_normal(30):
        peer.predict()
        peer.update(reading)
        state = peer.F @ state
        propagate(covariance, peer.F[:2])
        covariance += peer.Q
        update(state, covariance, peer.H[0], reading - peer.H[0] @ state, 0.3, 4)
    assert state == pytest.approx(peer.x.ravel())
    assert covariance == pytest.approx(peer.P)


def test_held_states_stay_and_the_covariance_is_josephs():
    random = np.random.default_rng(1)
    state, covariance, gradient = np.zeros(4), some_covariance(random, 4), random.standard_normal(4)
    gain = covariance @ gradient / (gradient @ covariance @ gradient + 0.5) * [1, 1, 0, 0]
    kept = np.eye(4) - np.outer(gain, gradient)
    expected = kept @ covariance @ kept.T + 0.5 * np.outer(gain, gain)
    update(state, covariance, gradient, 2.0, 0.5, 2)
    assert state == pytest.approx(2 * gain)
    assert covariance == pytest.approx(expected)


@pytest.mark.parametrize("scale", [0.0, 0.01, 1.0, 40.0])
def test_exponential_agrees_with_scipy(scale):
    matrix = scale * (np.random.default_rng(2).standard_normal((5, 5)) - 2 * np.eye(5))
    assert exponential(matrix) == pytest.approx(expm(matrix), rel=1e-7, abs=1e-12)
