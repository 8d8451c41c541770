import numpy as np
import pytest

from buswarden.campaigns.dc_link import study
from buswarden.campaigns.dc_link.corners import best_process_noise, corner_recordings, corners, worst
from buswarden.campaigns.dc_link.monte_carlo import draw, monte_carlo
from buswarden.campaigns.dc_link.runs import METHODS, record, spec_with
from buswarden.campaigns.monitors.examples import example
from buswarden.campaigns.monitors.trial import watch


def test_exact_sensors_meet_both_criteria():
    rows = list(study.exact_sensors())
    assert len(rows) == 6
    for row in rows:
        assert abs(row["error %, steady"]) < 0.5
        assert min(row[f"SNR, {zone}"] for zone in ("first", "second", "steady")) > 10


@pytest.mark.parametrize("method", METHODS)
def test_sigmas_hold_and_nothing_is_raised(method):
    spec, times, samples, truth = example("dc_link", faulty=False, method=method)
    result, late = watch(spec, times, samples), times > 0.2
    assert result.events == []
    assert 0.15 < result.consistency("current", truth[:, 3], late) < 1.5
    assert 0.3 < result.consistency("loss", 800 * truth[:, 3] - truth[:, 2], late) < 2.5


@pytest.mark.parametrize("method", METHODS)
def test_the_loss_does_not_assume_the_efficiency(method):
    spec, times, samples, truth = example("dc_link", method=method)
    result = watch(spec, times, samples)
    assert result.value("loss")[-1] == pytest.approx(truth[-1, 2] * (1 / 0.85 - 1), rel=0.03)
    (vetted,) = result.vetted
    assert vetted["fault"]["kind"] == "converter_efficiency"
    assert vetted["fault"]["size"] == pytest.approx(0.85, abs=0.01)


def test_each_method_weighs_a_wrong_power_as_it_should():
    recording = record(spec_with(), "active", 1.0, seed=0)
    errors = [
        recording.criteria(recording.estimate(spec_with(method=m), (1, 1, 1.08)))[2, 0] for m in METHODS
    ]
    assert errors == pytest.approx([0, 8 * 5.2**2 / (5.2**2 + 8**2), 0], abs=0.15)


def test_a_voltage_sensors_gain_is_named():
    spec, times, samples, _ = example("dc_link", faulty=False)
    samples[times > 0.5, 0] *= 1.2
    fault = watch(spec, times, samples).events[-1]["fault"]
    assert (fault["kind"], fault["location"]) == ("sensor_scale", "V")
    assert fault["size"] == pytest.approx(0.2, abs=0.01)


def test_superposition_equals_a_direct_run():
    factors = draw(3)
    results = monte_carlo("active", factors)
    recording = record(spec_with(), "active", factors[0, 1], seed=1)
    direct = recording.criteria(recording.estimate(spec_with(), (factors[1, 2], factors[2, 0], 1)))
    assert results.shape == (3, 3, 3, 3, 2)
    assert results[1, 2, 0] == pytest.approx(direct)


def test_the_worst_corner_is_the_current_sensors_and_q_is_searched_under_the_snr():
    recordings = corner_recordings(spec_with(), ["active"])
    results = corners(spec_with(), recordings)
    assert len(results) == 81
    assert np.abs(results[:, 2, 0]).max() == pytest.approx(5.2, abs=0.2)
    walk, error, snr = best_process_noise("kalman", recordings, [0.0], [0.01, 1e3, 1e7])
    assert walk.current == 1e3
    assert error < worst(results)[0]
    assert snr > 10


def test_a_longer_period_lags_more_on_the_ramp():
    rows = list(study.sample_period())
    assert rows[-1]["error %, first"] < 3 * rows[0]["error %, first"] < 0
    assert max(abs(row["error %, steady"]) for row in rows) < 0.5
