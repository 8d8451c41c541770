import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from buswarden import Topology
from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.estimation.estimator import MEMORY_SAMPLES
from buswarden.diagnosis.estimation.least_squares import LeastSquares
from buswarden.equipment import network_of
from buswarden.filters.consistency import averaging_penalty, consistency
from buswarden.network.flow import load_flow
from support.diagnosis import Watched, bench, settled, with_sensors

UNCALIBRATED = {"noise": 0.05, "offset": 0, "gain": 0}


def exact_frames(topology, count, seed, watts=None):
    """White noise on a steady state that obeys the model exactly."""
    network, random = network_of(topology), np.random.default_rng(seed)
    rows, truth = network.rows, load_flow(network, watts=watts).state
    flags = [
        c.quantity == "ENABLED"
        or (c.quantity == "STATE" and topology.unit_by_id[c.unit].ports[c.port].switch == "closed")
        for c in topology.channels
    ]
    frames = np.tile(np.array(flags, dtype=float), (count, 1))
    frames[:, rows.channel_of] = truth[rows.measured] + network.declared.noise[
        : rows.sensor_count
    ] * random.standard_normal((count, rows.sensor_count))
    return frames, truth


@pytest.mark.parametrize("gaps", [False, True])
def test_it_is_the_textbook_kalman_filter_with_unbounded_process_noise_at_a_jump(gaps):
    topology = bench(ohms=0, sensors={"voltage": UNCALIBRATED, "current": UNCALIBRATED})
    engine = Engine(topology)
    rows, size = engine.network.rows, engine.network.circuit.variable_count
    frames = np.vstack([exact_frames(topology, 50, 1)[0], exact_frames(topology, 20, 2, watts={0: 700})[0]])
    if gaps:
        frames[50, rows.channel_of[[0, 4]]] = np.nan
        frames = frames[:51]
    dense = KalmanFilter(size, 1)
    since_jump = 0
    for time, frame in enumerate(frames):
        engine.step_array(time, frame)
        values = engine.scan.values.copy()
        values[: rows.sensor_count] = engine.scan.sampled.new_readings()
        used = engine.scan.relations.active & ~np.isnan(values)
        since_jump = 0 if time in (0, 50) else since_jump + 1
        fading = dense.P / (MEMORY_SAMPLES - 1) if since_jump >= MEMORY_SAMPLES else 0.0
        dense.predict(Q=np.eye(size) * 1e5 if since_jump == 0 else fading + np.zeros((size, size)))
        dense.dim_z = int(used.sum())
        dense.update(
            values[used, None],
            R=np.diag(engine.scan.accuracy.sigma[used] ** 2),
            H=rows.matrix.toarray()[used],
        )
        assert engine.estimator.state() == pytest.approx(dense.x.ravel(), abs=1e-5), time
        if since_jump < MEMORY_SAMPLES and not np.isnan(frame).any():
            assert engine.estimator.sigmas() == pytest.approx(np.sqrt(np.diag(dense.P)), rel=0.02), time
    assert engine.estimator.last_jump == 50


def test_standardised_innovations_are_white_with_zero_mean_and_unit_variance():
    topology = with_sensors("spacecraft", offset=0, gain=0)
    engine, innovations = Engine(topology), []
    for time, frame in enumerate(exact_frames(topology, 400, 3)[0]):
        engine.step_array(time, frame)
        innovations.append(engine.estimator.innovations())
    tests = consistency(np.array(innovations))
    assert tests.count.min() > 390
    assert abs(tests.mean.mean()) < 0.01
    assert tests.variance.mean() == pytest.approx(1, abs=0.02)
    assert abs(tests.correlation.mean()) < 0.02
    assert (
        max(np.abs(score).max() for score in (tests.mean_score, tests.variance_score, tests.whiteness_score))
        < 4.5
    )


def test_each_consistency_test_fails_on_its_own_defect_alone():
    white = np.random.default_rng(1).standard_normal(301)
    series = np.column_stack([white[1:] + 0.5, white[1:] * 1.5, (white[1:] + white[:-1]) / np.sqrt(2)])
    tests = consistency(series)
    scores = np.abs([tests.mean_score, tests.variance_score, tests.whiteness_score])
    assert ((scores > 4) == np.eye(3, dtype=bool)).all()


def test_the_averaging_penalty_is_that_of_first_order_noise():
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    assert averaging_penalty(0.7, 12) == pytest.approx((0.7**lags).sum() / 12)


def test_estimates_beat_the_sensors_and_their_sigmas_cover_the_error():
    watched, errors, sigmas = settled(life={}), [], []
    for _ in range(30):
        watched.run(3)
        estimates = watched.engine.estimates()
        for channel, true in zip(watched.topology.channels, watched.plant.true_values, strict=True):
            if channel.measure != "flag":
                errors.append(estimates[channel.name]["value"] - true)
                sigmas.append(estimates[channel.name]["sigma"])
    assert np.median(np.abs(errors)) < 0.06
    assert np.mean(np.abs(errors) < 3 * np.array(sigmas)) > 0.97


@pytest.mark.parametrize(
    ("kind", "location", "channel"),
    [
        ("sensor_bias", "MBSU1-X.RBI4.I", "MBSU1-X.RBI4.I"),
        ("missing_data", "DDCU1-1", "DDCU1-1.OUT.V"),
        ("stale_data", "MBSU1-X", "MBSU1-X.RBI2.VIN"),
    ],
)
def test_a_faulty_or_silent_channel_is_estimated_from_the_rest(kind, location, channel):
    watched = settled()
    watched.plant.inject(kind, location)
    watched.run(6)
    watched.plant.set_load("PPU1-1", 0.4)
    watched.run(6)
    estimate = watched.engine.estimates()[channel]
    assert estimate["quality"] == "substituted"
    assert estimate["value"] == pytest.approx(
        watched.plant.true_values[watched.topology.channel_index[channel]], abs=0.5
    )


def test_what_nothing_fixes_has_no_estimate_and_blinds_no_other_island():
    watched = settled()
    watched.plant.inject("missing_data", "PDU1-1")
    watched.run(5)
    watched.plant.inject("sensor_bias", "PDU2-2.RBI1.I", 4)
    watched.run(5)
    state = watched.engine.state()
    assert watched.engine.estimates()["PDU1-1.RPC1.I"] == {
        "value": None,
        "sigma": None,
        "quality": "unobservable",
    }
    assert "PDU1-1.RPC1.I" in state["unobservable"]
    assert ("sensor_bias", "PDU2-2.RBI1.I") in watched.active
    verdicts = {unit: island["verdict"] for island in state["islands"] for unit in island["units"]}
    assert (verdicts["PDU2-2"], verdicts["MBSU2-1"]) == ("faulty", "healthy")


def test_a_lone_sensor_is_reported_as_unchecked():
    watched = Watched(bench())
    watched.tamper = lambda values: [values.pop(name) for name in list(values) if name != "BAT.OUT.V"]
    watched.run(15)
    assert watched.engine.estimates()["BAT.OUT.V"]["quality"] == "unchecked"
    assert watched.engine.state()["startup"]["status"] == "cannot_tell"


def test_everything_can_be_asked_before_the_first_frame():
    engine = Engine(Topology.load("adapt"))
    assert engine.state()["time"] is None
    assert {estimate["quality"] for estimate in engine.estimates().values()} == {"unobservable"}
    assert engine.faults() == []
    assert engine.snapshot()["ledger"]["records"] == []


def test_on_a_mesh_uncertain_resistances_do_not_spoil_the_currents():
    watched, errors = settled("microgrid"), []
    currents = [index for index, channel in enumerate(watched.topology.channels) if channel.quantity == "I"]
    for _ in range(20):
        watched.run(1)
        errors.append((watched.engine.estimate_values() - watched.plant.true_values)[currents])
    rows = watched.engine.network.rows
    read = watched.engine.scan.values[: rows.sensor_count] - watched.plant.true_values[rows.channel_of]
    assert np.std(errors) < 0.6 * np.std(read[np.isin(rows.channel_of, currents)])


def test_the_sampled_sigmas_of_a_large_island_are_close_to_the_exact_ones(monkeypatch):
    scan = settled().engine.scan
    exact = LeastSquares(scan.relations, scan.accuracy).variances
    monkeypatch.setattr("buswarden.diagnosis.estimation.least_squares._LARGEST_EXACT", 0)
    for sampled, true in zip(LeastSquares(scan.relations, scan.accuracy).variances, exact, strict=True):
        ratios = np.sqrt(sampled[true > 1e-6] / true[true > 1e-6])
        assert np.median(ratios) == pytest.approx(1, abs=0.05)
        assert 0.01 < np.std(ratios) < 0.15
