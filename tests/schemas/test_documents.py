"""The schemas and the readers agree on real files. Live messages are checked where they are made."""

import json
import re

import pytest

from buswarden import InputError, Supervisor, Topology
from buswarden.plant.scenario import load_scenario
from buswarden.plant.units.demo import SPECS
from buswarden.topology.loading import parse_topology
from buswarden.topology.monitors import parse_spec
from support.rig import rig_topology, rig_values
from support.schemas import SCHEMAS, validator
from support.system import run_buswarden

CHECKOUT = SCHEMAS.parent
TOPOLOGIES = [*sorted((CHECKOUT / "topology").glob("*.json")), CHECKOUT / "examples" / "panel.json"]


@pytest.mark.parametrize("path", TOPOLOGIES, ids=lambda path: path.stem)
def test_a_shipped_topology(path):
    validator("topology").validate(json.loads(path.read_bytes()))


@pytest.mark.parametrize(
    "change", [{"knid": "load"}, {"kind": "motor"}, {"power": -1}, {"ports": {"IN": {"switch": "ajar"}}}]
)
def test_a_wrong_unit_is_refused_by_schema_and_reader(change):
    topology = rig_topology()
    topology["units"][-1] |= change
    assert not validator("topology").is_valid(topology)
    with pytest.raises(InputError):
        parse_topology(topology)


@pytest.mark.parametrize(
    ("name", "change", "good"),
    [
        *((name, {}, True) for name in SPECS),
        ("dc_link", {"efficiency": 0.95}, True),
        ("dc_link", {"efficiency": [[0, 0.9], [1000, 0.95]]}, True),
        ("dc_link", {"efficiency": [{"power": 0, "efficiency": 0.9}]}, True),
        ("dc_link", {"efficiency": {"power": [0, 1000], "efficiency": [0.9, 0.95]}}, True),
        ("dc_link", {"efficiency": {"0": 0.9, "1000": 0.95}}, True),
        ("dc_link", {"efficiency": 95}, False),
        ("buck", {"inductance": 0}, False),
        ("buck", {"period": 2}, False),
        ("buck", {"type": "boost"}, False),
    ],
)
def test_a_monitor_spec_alone_and_in_a_topology(name, change, good):
    spec, topology = json.loads(json.dumps(SPECS[name] | change)), rig_topology()
    topology["units"][-1]["monitor"] = spec
    assert validator("monitor").is_valid(spec) == validator("topology").is_valid(topology) == good
    if good:
        assert parse_spec(spec).type == name
    else:
        with pytest.raises(InputError):
            parse_spec(spec)


def test_the_manuals_scenario(tmp_path):
    text = re.search(r"```json\n(.*?)```", (CHECKOUT / "docs" / "plant.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "scenario.json").write_text(text)
    assert load_scenario(tmp_path / "scenario.json").events
    validator("scenario").validate(json.loads(text))
    assert not validator("scenario").is_valid(json.loads(text.replace("sensor_bias", "sensor_bais")))


def frame(time, biases=None):
    return {name: value for unit in rig_values(time, biases).values() for name, value in unit.items()}


def test_a_supervisors_events():
    supervisor = Supervisor(Topology.model_validate(rig_topology()))
    frames = ((time, frame(time, {"BUS.L1.VIN": 5 * (20 < time < 40)})) for time in range(80))
    events = [event for time, values in frames for event in supervisor.step(time, values)]
    assert {"vetted", "cleared"} <= {event["event"] for event in events}
    for event in events:
        validator("event").validate(json.loads(json.dumps(event, allow_nan=False)))


def test_a_calibration(tmp_path):
    topology, recording, result = tmp_path / "rig.json", tmp_path / "rig.csv", tmp_path / "calibration.json"
    topology.write_text(json.dumps(rig_topology()))
    rows = [["time", *frame(0)], *([time, *frame(time).values()] for time in range(200))]
    recording.write_text("\n".join(",".join(map(str, row)) for row in rows))
    done = run_buswarden("calibrate", topology, recording, "--output", result)
    assert done.returncode == 0, done.stderr
    calibration = json.loads(result.read_bytes())
    assert calibration["sensors"]
    validator("calibration").validate(calibration)
