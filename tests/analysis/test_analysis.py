import json
from copy import deepcopy
from math import sqrt

import numpy as np
import pytest

from buswarden.campaigns.agreement import verify
from buswarden.commissioning.analysis.analyse import analyse, operating_point
from buswarden.errors import InputError
from buswarden.topology import Topology
from buswarden.topology.loading import parse_topology
from support.feeder import feeder, feeder_document
from support.system import run_buswarden


def by_name(analysis):
    return {(fault["kind"], fault["location"]): fault for fault in analysis["faults"]}


def test_a_leak_looks_like_a_current_sensor_only_at_the_end_that_no_bus_bar_checks():
    faults = by_name(analyse(feeder()))
    leak, sensor = faults["high_impedance_short", "SPUR"], faults["sensor_bias", "HEATER.IN.I"]
    assert leak["group"] and leak["group"] == sensor["group"]
    assert leak["learnt"] == pytest.approx(119 / sensor["learnt"], rel=0.01)
    assert faults["sensor_bias", "BAR.OUT.I"]["group"] is None


def test_learning_takes_away_the_calibration_error():
    fault = by_name(analyse(feeder()))["sensor_bias", "HEATER.IN.V"]
    assert 0.2 * sqrt(2) < fault["learnt"] < 2 * (0.1 + 0.002 * 119) < fault["from_start"]


@pytest.mark.parametrize("worse", [{"noise": 0.4}, {"colour": 0.8}])
def test_worse_sensors_need_larger_faults(worse):
    document = feeder_document()
    document["sensors"]["current"] |= worse
    before, after = (
        by_name(analyse(it))["sensor_bias", "BAR.IN.I"] for it in (feeder(), parse_topology(document))
    )
    assert after["learnt"] > 1.7 * before["learnt"]


def test_what_cannot_be_seen_says_why():
    faults = by_name(analyse(feeder(load_sensors=())))
    assert faults["high_impedance_short", "SPUR"]["reason"] == "no sensor checks it"
    assert "no tolerance" in faults["load_failure", "HEATER"]["reason"]
    promised = by_name(analyse(feeder(load_sensors=(), tolerance=0.1)))
    assert promised["high_impedance_short", "SPUR"]["seen"] and promised["load_failure", "HEATER"]["seen"]
    assert 0.1 < promised["load_change", "HEATER"]["learnt"] < 0.2


def test_switches_can_be_moved():
    faults = by_name(analyse(feeder(), {"BAR.OUT": False}))
    assert faults["switch_stuck_closed", "BAR.OUT"]["seen"]
    assert faults["high_impedance_short", "SPUR"]["reason"] == "it is not live"
    with pytest.raises(InputError, match=r'did you mean "BAR\.OUT"'):
        analyse(feeder(), {"BAR.OTU": False})


@pytest.mark.parametrize("system", ["spacecraft", "microgrid"])
def test_the_linear_shortcut_agrees_with_a_load_flow_for_each_switch(system):
    topology = Topology.load(system)
    point = operating_point(topology, {})
    opened = point.thevenin.opened
    for switch in [it for it in point.circuit.switches if it.place in opened][:12]:
        state = operating_point(topology, {switch.place: False}).state
        assert opened[switch.place] == pytest.approx(
            state[switch.bus] - state[switch.line], rel=0.25, abs=0.1
        )


def test_the_advised_sensor_does_what_was_promised():
    blind = analyse(feeder(load_sensors=()))
    advised = [it for it in blind["sensors"] if it["port"] == "HEATER.IN"]
    assert advised[0] == blind["sensors"][0]
    for advice in advised:
        better = by_name(analyse(feeder(load_sensors=[advice["quantity"]])))
        gained = [name for name, fault in by_name(blind).items() if better[name]["seen"] > fault["seen"]]
        assert len(gained) == advice["newly_seen"] > 0


def test_advice_parts_look_alikes():
    document = feeder_document()
    document["units"][1]["ports"]["OUT"]["sensors"] = ["VIN", "I", "STATE"]
    before = analyse(parse_topology(document))
    [advice] = [it for it in before["sensors"] if (it["port"], it["quantity"]) == ("BAR.OUT", "VOUT")]
    switch = ("switch_stuck_open", "BAR.OUT")
    assert advice["pairs_parted"] == 1 and not advice["second"]
    assert by_name(before)[switch]["group"] and by_name(analyse(feeder()))[switch]["group"] is None


@pytest.mark.parametrize("system", ["spacecraft", "microgrid"])
def test_predictions_agree_with_the_simulated_plant(system):
    topology = Topology.load(system)
    for check in verify(topology, analyse(topology), 2):
        assert check["tried"] and check["disagreed"] == [], check


@pytest.mark.parametrize(("factor", "broken"), [(0.1, [0, 2]), (10, [1, 3])])
def test_wrong_predictions_are_caught(factor, broken):
    analysis = deepcopy(analyse(feeder()))
    analysis["faults"] = [
        fault | {size: fault[size] * factor for size in ("learnt", "from_start")}
        for fault in analysis["faults"]
        if fault["kind"] == "sensor_bias"
    ]
    checks = verify(feeder(), analysis, 2)
    assert np.flatnonzero([check["agreed"] == 0 for check in checks[:4]]).tolist() == broken


def test_a_thousand_units_give_what_each_part_gives_alone():
    part, copies = feeder_document(), range(334)
    units = [unit | {"id": f"{unit['id']}{n}"} for n in copies for unit in part["units"]]
    lines = [
        line | {key: f"{line[key]}{n}" for key in ("id", "oru1", "oru2")}
        for n in copies
        for line in part["connections"]
    ]
    whole = by_name(analyse(parse_topology(part | {"units": units, "connections": lines})))
    alone = by_name(analyse(feeder()))
    assert len(whole) == len(copies) * len(alone)
    assert whole["line_resistance", "SPUR333"]["learnt"] == alone["line_resistance", "SPUR"]["learnt"]


@pytest.mark.parametrize("system", ["adapt", "adapt-lite", "cubesat", "lightsail2", "sensor-node"])
def test_shipped_systems_give_valid_json(system):
    analysis = analyse(Topology.load(system))
    assert analysis["settled"] and json.loads(json.dumps(analysis, allow_nan=False)) == analysis


def test_a_system_with_no_sensors_sees_nothing():
    document = feeder_document()
    for unit in document["units"]:
        for port in unit["ports"].values():
            port["sensors"] = []
    assert not any(fault["seen"] for fault in analyse(parse_topology(document))["faults"])


def test_the_command():
    table = run_buswarden("analyse", "spacecraft", "--all", "--verify", 1)
    assert table.returncode == 0 and "Agreement" in table.stdout
    assert "sensor_bias at BCDU1-1.OUT.I, high_impedance_short at MBSU1-1.RBI2--BCDU1-1.OUT" in table.stdout
    assert json.loads(run_buswarden("analyse", "cubesat", "--json").stdout)["version"] == 1
