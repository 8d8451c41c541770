"""Diodes, two-way converters, ranges and a positive earth, in all that stands on diagnosis."""

import json

import pytest

from buswarden import Topology
from buswarden.commissioning.analysis.analyse import analyse
from buswarden.errors import InputError
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.plant.plant import Plant
from buswarden.topology.loading import parse_topology
from support.calibrating import Hardware, calibrate
from support.diagnosis import settled
from support.plants import case_system


def document(case):
    return json.loads(case_system(case).read_text())


def test_an_open_diode_costs_a_supply_and_then_the_load(fly):
    flight = fly(document("diodes-hand-over"))
    assert flight.operating["state"] == "normal"
    assert flight.suffer("diode_open", "D1")["state"] == "alert"
    assert flight.impact("diode_open")["lost"] == []
    flight.suffer("diode_open", "D2")
    assert sorted(fault["location"] for fault in flight.engine.faults()) == ["D1", "D2"]
    assert (flight.operating["state"], flight.unpowered) == ("in_extremis", {"radio"})


def test_an_offline_pack_costs_a_feed_unless_it_is_seen_to_give(fly):
    flight = fly(document("charge-fet-opens") | {"settle": 0})
    flight.plant.set_sun(0, ramp=0)
    fault = {"id": "f", "kind": "battery_offline", "location": "PACK", "size": None, "severity": "critical"}
    faults = [fault | {"alternatives": [], "summary": ""}]
    flight.run(4)
    assert flight.assessor.assess(flight.engine.state(), faults)["lost"] == []
    flight.suffer("battery_offline", "PACK")
    assert flight.assessor.assess(flight.engine.state(), faults)["impacts"]["f"]["lost"] == ["radio"]


def test_a_two_way_converter_is_a_feed_for_the_loads_at_its_input(fly):
    flight = fly(document("converter-reverses"))
    assert flight.told("source_failure", "BANK", None, "critical")["lost"] == []
    one_way = document("converter-reverses")
    del one_way["units"][3]["bidirectional"]
    assert fly(one_way).told("source_failure", "BANK", None, "critical")["lost"] == ["lamp"]


@pytest.mark.parametrize(("short", "tripped"), [("BUS", ["MAINS.OUT", "BANK.OUT"]), ("D1.IN", ["MAINS.OUT"])])
def test_a_short_is_fed_through_a_diode_only_forwards(short, tripped):
    plant = Plant(Topology.load(case_system("diodes-hand-over")))
    plant.inject("short_circuit", short)
    assert (plant.truth.tripped, plant.truth.powered["radio"]) == (tripped, short != "BUS")


@pytest.mark.parametrize("burnt", [False, True])
def test_a_probe_takes_a_supply_away_only_while_another_diode_is_seen_to_conduct(burnt):
    watched = settled(Topology.load(case_system("diodes-hand-over")), probe=True)
    if burnt:
        watched.plant.inject("diode_open", "D1")
        watched.run(8)
    watched.plant.inject("high_impedance_short", "BANK.OUT--D2.IN", 10)
    for _ in range(20):
        watched.run(1)
        assert watched.plant.truth.powered["radio"]
    assert bool(watched.commands) != burnt


@pytest.mark.parametrize(
    ("case", "kind", "location"),
    [
        ("diodes-hand-over", "diode_short", "D2"),
        ("diodes-hand-over", "diode_open", "D1"),
        ("loads-roam-their-ranges", "load_failure", "computer"),
        ("converter-told-to-stop", "short_circuit", "DCDC.OUT"),
    ],
)
def test_their_faults_outlive_a_restart(case, kind, location):
    watched = settled(Topology.load(case_system(case)))
    watched.plant.inject(kind, location)
    watched.run(8)
    saved, watched.engine = json.dumps(watched.engine.snapshot()), ProbingEngine(watched.topology)
    watched.engine.restore(json.loads(saved))
    assert [event for event in watched.run(12) if event["event"] != "revised"] == []
    assert watched.active == [(kind, location)]
    watched.plant.remove()
    watched.run(12)
    assert watched.active == []


def test_a_full_battery_blocks_charge_and_gives_through_a_body_diode():
    plant = Plant(Topology.load(case_system("charge-fet-opens")))
    plant.advance(40)
    assert plant.truth.port("PACK.OUT").current == 0
    plant.set_sun(0, ramp=0)
    port = plant.truth.port("PACK.OUT")
    assert (port.bus_voltage - port.line_voltage, port.current > 5) == (pytest.approx(0.7, abs=1e-3), True)


def test_a_positive_earth_keeps_its_sign_in_estimates_and_state(fly):
    flight = fly(document("positive-earth-faults"))
    estimates, ports = flight.engine.estimates(), flight.engine.state()["ports"]
    values = [estimates[name]["value"] for name in ("BANK.OUT.V", "BANK.OUT.I", "DCDC.OUT.V")]
    assert values == pytest.approx([-48, 2.3, 11.9], rel=0.05)
    assert estimates["BANK.OUT.V"]["sigma"] > 0
    assert [ports[at]["line_voltage"] for at in ("DCDC.IN", "RADIO.IN")] == pytest.approx(
        [-48, 11.8], rel=0.02
    )
    assert flight.operating["state"] == "normal"


def test_a_wattmeter_is_estimated_in_watts_and_gives_its_port_a_current(fly):
    flight = fly(document("wattmeter-biased"))
    watts = flight.engine.estimates()["BUS.A.P"]
    assert (watts["value"], watts["quality"]) == (pytest.approx(150, abs=2), "good")
    assert 0.1 < watts["sigma"] < 2
    amperes = flight.plant.truth.port("BUS.A").current
    assert flight.engine.state()["ports"]["BUS.A"]["current"] == pytest.approx(amperes, rel=0.02)


def test_calibration_takes_away_an_offset_under_a_positive_earth():
    system = document("minus-48-volts")
    system["sensors"]["voltage"] |= {"offset": 0.5, "gain": 0}
    hardware = Hardware(topology := parse_topology(system), load_steps=3, switching=None)
    _, calibrated = calibrate(topology, hardware.record(300))
    truth, zeros = hardware.truth(), {channel.name: channel.zero for channel in calibrated.channels}
    # Only the differences between voltmeters can be known.
    apart = truth["chg_v", "offset"] - truth["bank_v", "offset"]
    assert abs(apart) > 0.2
    assert zeros["chg_v"] - zeros["bank_v"] == pytest.approx(apart, abs=0.06)


@pytest.mark.parametrize(
    ("case", "seen"),
    [
        (
            "diodes-hand-over",
            {("diode_open", "D1"): True, ("diode_open", "D2"): True, ("diode_short", "D2"): True},
        ),
        ("loads-roam-their-ranges", {("load_failure", "computer"): True, ("load_failure", "fan"): False}),
        ("converter-reverses", {("converter_efficiency", "DCDC"): True}),
        ("wattmeter-biased", {("sensor_bias", "BUS.A.P"): True}),
    ],
)
def test_analysis_knows_what_can_be_seen(case, seen):
    faults = analyse(Topology.load(case_system(case)))["faults"]
    assert seen.items() <= {(fault["kind"], fault["location"]): fault["seen"] for fault in faults}.items()


@pytest.mark.parametrize(
    ("case", "unit", "change", "complaint"),
    [
        ("minus-48-volts", 0, {"voltage": 54}, "54 V is positive, and its section is not; write -54"),
        ("diodes-hand-over", 0, {"voltage": -27}, "-27 V is negative, and its section is not; write 27"),
        ("diodes-hand-over", 0, {"drop": 0.3}, "only for a diode"),
        ("diodes-hand-over", 0, {"ports": {"OUT": {"sensors": ["STATE_IN"]}}}, "a hard-wired port blocks"),
        ("converter-told-to-stop", 2, {"power_range": [50, 20]}, "the range is inverted"),
        ("converter-told-to-stop", 2, {"power_range": [20, 50]}, "100 W is outside"),
        ("inverter-wastes-power", 1, {"power_factor": 0.8}, "the wattmeter at OUT reads true power"),
        ("mains-fails", 2, {"capacity": 100}, "it means nothing for a mains, only for a battery"),
        ("converter-told-to-stop", 1, {"command": "BANK.OUT.V"}, "BANK.OUT.V"),
    ],
)
def test_mistakes_are_named(case, unit, change, complaint):
    system = document(case)
    system["units"][unit] |= change
    with pytest.raises(InputError, match=complaint):
        parse_topology(system)
