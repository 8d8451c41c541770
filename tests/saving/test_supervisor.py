"""`Supervisor.save`, `load` and `accept`."""

import json
import os
import subprocess
import sys

import pytest

from buswarden import InputError, Supervisor, Topology
from support.bench import saved
from support.rig import leak, rig_rows, rig_topology

RIG = Topology.model_validate(rig_topology())
ROWS = rig_rows([(40, {}), (20, {"L3.IN.I": 3}), (20, {"L3.IN.I": 3} | leak(2))])


def steps(supervisor, rows):
    return [event for row in rows for event in supervisor.step(row["time"], row)]


@pytest.fixture
def state(tmp_path):
    """With one fault standing, and another suspected."""
    steps(supervisor := Supervisor(RIG), ROWS[:61])
    supervisor.save(tmp_path / "state.json")
    return tmp_path / "state.json"


def test_another_process_goes_on_exactly(state, tmp_path):
    script = """import json, sys, buswarden
supervisor = buswarden.Supervisor.load(buswarden.Topology.load(sys.argv[1]), sys.argv[2])
print(json.dumps([event for row in json.load(sys.stdin) for event in supervisor.step(row["time"], row)]))"""
    command = [sys.executable, "-c", script, saved(rig_topology(), tmp_path), state]
    settings = {"env": os.environ | {"PYTHONHASHSEED": "7"}, "input": json.dumps(ROWS[61:]), "text": True}
    later = [event for event in steps(Supervisor(RIG), ROWS) if event["time"] > 61]
    assert subprocess.check_output(command, **settings).strip() == json.dumps(later) != "[]"


@pytest.mark.parametrize("change", [{"code": "earlier"}, {"arrays": "AAAA"}, {"version": 2}, None])
def test_without_its_working_memory_the_faults_carry_on_with_a_warning(state, caplog, change):
    document = json.loads(state.read_text())
    state.write_text(json.dumps(document | {"memory": change and document["memory"] | change}))
    supervisor = Supervisor.load(RIG, state)
    assert "faults, experience and wear carry on" in caplog.text
    [standing] = supervisor.faults()
    steps(supervisor, ROWS[61:])
    assert [(each["id"] == standing["id"], each["kind"]) for each in supervisor.faults()] == [
        (True, "sensor_bias"),
        (False, "high_impedance_short"),
    ]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:5000], "it is damaged"),
        (lambda text: "[" * 100_000, "it is damaged"),
        (lambda text: json.dumps(rig_topology()), "not written by Supervisor.save"),
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "needs a newer buswarden"),
        (lambda text: text.replace('"f-1"', '"f-9"'), "checksum"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(state, damage, cause):
    state.write_text(damage(state.read_text()))
    with pytest.raises(InputError, match=rf"state\.json: .*{cause}"):
        Supervisor.load(RIG, state)


def test_another_system_a_missing_file_and_a_missing_folder_are_named(state):
    with pytest.raises(InputError, match="cannot be used for cubesat"):
        Supervisor.load(Topology.load("cubesat"), state)
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        Supervisor.load(RIG, state.with_name("absent"))
    with pytest.raises(InputError, match="there is no folder"):
        Supervisor(RIG).save(state.parent / "absent" / "state.json")


def test_an_accepted_fault_clears_and_only_a_worse_one_is_raised(state):
    supervisor = Supervisor.load(RIG, state)
    [fault] = supervisor.faults()
    assert [event["event"] for event in supervisor.accept(fault["id"])] == ["accepted", "cleared"]
    with pytest.raises(InputError, match="no active fault has the id"):
        supervisor.accept(fault["id"])
    supervisor.save(state)
    supervisor = Supervisor.load(RIG, state)
    steps(supervisor, rig_rows([(60, {"L3.IN.I": 3})], 61))
    assert supervisor.faults() == []
    steps(supervisor, rig_rows([(40, {"L3.IN.I": 9})], 121))
    assert [each["location"] for each in supervisor.faults()] == ["L3.IN.I"]
