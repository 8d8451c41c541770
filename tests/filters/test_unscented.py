import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from buswarden.filters.unscented import UnscentedFilter


def swing(state, _=None):
    return np.array([state[0] + 0.1 * state[1], state[1] - 0.1 * np.sin(state[0])])


def sense(state):
    return np.array([np.sin(state[0]), state[0] * state[1]])


def test_agrees_with_filterpy_on_a_pendulum():
    points = MerweScaledSigmaPoints(2, alpha=0.5, beta=2.0, kappa=1.0)
    peer = UnscentedKalmanFilter(2, 2, 0.1, sense, swing, points)
    peer.x, peer.P, peer.Q, peer.R = np.array([0.5, 0.1]), np.eye(2) * 0.2, np.eye(2) * 1e-3, np.eye(2) * 0.01
    ours = UnscentedFilter([0.5, 0.1], 0.2, alpha=0.5, kappa=1.0)
    truth, random = np.array([0.8, 0.0]), np.random.default_rng(0)
    for _ in range(50):
        truth = swing(truth)
        measured = sense(truth) + random.normal(0, 0.1, 2)
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # filterpy does not redraw after adding Q
        peer.update(measured)
        ours.predict(1e-3, swing)
        innovation, spread = ours.update(measured, 0.01, sense)
    assert ours.state == pytest.approx(peer.x)
    assert ours.covariance == pytest.approx(peer.P)
    assert innovation == pytest.approx(peer.y)
    assert spread == pytest.approx(peer.S)


def test_survives_exact_measurements():
    ours = UnscentedFilter([0.0, 0.0], [1e6, 1e-6])
    for _ in range(20):
        ours.predict(0.0)
        ours.update(3.0, 0.0, lambda state: state[0] + state[1])
    assert ours.state.sum() == pytest.approx(3.0)


def test_a_non_number_is_refused_and_changes_nothing():
    ours = UnscentedFilter(1.0, 1.0)
    with pytest.raises(ValueError, match="non-number"):
        ours.update(np.nan, 1.0, lambda state: state)
    assert ours.state == [1.0]
