"""The command, and the file that it writes."""

import json

import pytest

from buswarden import InputError, Topology
from buswarden.recordings.writing import recording_columns, write_recording
from buswarden.topology.calibration import apply_file
from support.calibrating import Hardware, variant
from support.feeder import feeder, feeder_document
from support.system import run_buswarden

SENSOR = {"use": {"zero": 0.5, "noise": 0.1}, "declared": {"zero": 0, "scale": 1}}
FILE = {"version": 1, "system": "feeder", "sensors": {"BAT.OUT.V": SENSOR}}


def save(path, document):
    path.write_text(document if isinstance(document, str) else json.dumps(document))
    return path


def record(path, topology, frames):
    with write_recording(path, recording_columns(topology)) as writer:
        for time, values, unit_times in frames:
            writer.write_array(time, [*values, *unit_times])
    return path


@pytest.fixture
def system(tmp_path):
    return save(tmp_path / "feeder.json", feeder_document())


def test_calibrate_and_replay_as_a_user_does(tmp_path, system):
    real = feeder_document()
    real["connections"][1]["resistance"] = 0.2
    hardware = Hardware(variant(real))
    first, second, later = (record(tmp_path / f"{n}.csv", feeder(), hardware.frames(300)) for n in range(3))
    done = run_buswarden("calibrate", system, first, second, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the resistance of SPUR is off" in done.stderr
    assert "Not determined by these data" in done.stdout
    written = tmp_path / "calibration.json"
    assert Topology.load(system, calibration=written).connections[1].resistance == pytest.approx(0.2, rel=0.1)
    assert '"vetted"' in run_buswarden("replay", system, later, "--json").stdout
    calibrated = run_buswarden("replay", system, later, "--json", "--calibration", written)
    assert calibrated.returncode == 0
    assert '"vetted"' not in calibrated.stdout


def test_a_fault_in_the_data_is_refused_until_it_is_cut_off_or_forced(tmp_path, system):
    hardware, output = Hardware(feeder()), save(tmp_path / "out.json", "earlier")
    frames = hardware.record(200)
    hardware.plant.inject("sensor_bias", "BAR.OUT.VIN", 4)
    recording = record(tmp_path / "run.csv", feeder(), frames + hardware.record(100))
    command = "calibrate", system, recording, "-o", output
    refused = run_buswarden(*command)
    assert (refused.returncode, output.read_text()) == (2, "earlier")
    assert "at BAR.OUT.VIN from 201 s" in refused.stderr
    assert run_buswarden(*command, "--until", 200).returncode == 0
    assert json.loads(output.read_text())["frames"] == 199
    assert run_buswarden(*command, "--force").returncode == 0
    assert "BAR.OUT.VIN" in json.loads(output.read_text())["warnings"][-1]


def test_an_input_is_never_overwritten_and_a_few_frames_are_not_enough(tmp_path, system):
    recording = record(tmp_path / "run.csv", feeder(), Hardware(feeder()).frames(10))
    assert "one of the inputs" in run_buswarden("calibrate", system, recording, "-o", recording).stderr
    assert "too few frames" in run_buswarden("calibrate", system, recording, cwd=tmp_path).stderr


def test_applying_changes_only_what_is_named_and_may_be_repeated(tmp_path):
    topology, path = feeder(), save(tmp_path / "c.json", FILE)
    once, warnings = apply_file(topology, path)
    assert (once.channels[0].zero, once.channels[0].noise, warnings) == (0.5, 0.1, [])
    assert once.channels[1:] == topology.channels[1:]
    assert topology.channels[0].zero == 0
    again, warnings = apply_file(once, path)
    assert (again.channels, warnings) == (once.channels, [])


def test_entries_that_no_longer_fit_are_left_out_with_a_warning(tmp_path):
    document = feeder_document()
    document["units"][0]["ports"]["OUT"]["sensors"] = {"V": {"scale": 0.001}}
    path = save(tmp_path / "c.json", FILE | {"sensors": {"BAT.OUT.V": SENSOR, "GONE": SENSOR}})
    with pytest.warns(UserWarning, match="left out") as caught:
        topology = Topology.load(save(tmp_path / "t.json", document), calibration=path)
    assert 'does not have: "GONE"' in str(caught[0].message)
    assert 'declared otherwise since: "BAT.OUT.V"' in str(caught[1].message)
    assert topology.channels[0].zero == 0


@pytest.mark.parametrize(
    ("document", "told"),
    [
        (FILE | {"system": "other"}, 'of "other", not of "feeder"'),
        (FILE | {"version": 3}, "upgrade"),
        (feeder_document(), "not a calibration"),
        ([], "not a calibration"),
        (FILE | {"sensors": {"BAT.OUT.V": {"use": {"noise": -1}}}}, "BAT.OUT.V > use > noise"),
        (FILE | {"sensors": {"BAT.OUT.V": {"use": {"scale": 0}}}}, "erase"),
        (FILE | {"sensors": {"BAT.OUT.V": {"use": {"zero": float("nan")}}}}, "finite"),
        (FILE | {"lines": {"FEED": {"use": {"resistence": 1}}}}, "resistence"),
        ('{"version": 1, "system": "feeder", "lines": {"FEED": {}, "FEED": {}}}', "FEED: it stands twice"),
        (json.dumps(FILE)[:-5], "line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, document, told):
    with pytest.raises(InputError, match=f"(?s)c.json.*{told}"):
        apply_file(feeder(), save(tmp_path / "c.json", document))
