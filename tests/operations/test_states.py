import pytest

from buswarden import Topology
from buswarden.central.views import Views
from buswarden.operations.assessor import Assessor
from support.rig import rig_topology

FEEDER = "MBSU1-3.RBI2--PDU1-2.RBI1"
PDU_LOADS = [f"PDU1-2.RPC{n}" for n in range(1, 9)]


@pytest.mark.parametrize("system", ["spacecraft", "microgrid", "adapt", "cubesat", "lightsail2"])
def test_a_healthy_system_is_normal(fly, system):
    operating = fly(system).operating
    assert (operating["state"], operating["lost"], operating["exposures"]) == ("normal", [], [])


def test_before_any_frame_the_state_is_unknown():
    state = Views.before_any_frame().state
    assert Assessor(Topology.load("spacecraft")).assess(state, [])["state"] == "unknown"


def test_loads_that_are_dark_for_no_known_fault_are_still_lost(fly):
    operating = fly("spacecraft").follow([{"target": "MBSU1-3.RBI2", "action": "open"}])
    assert (operating["state"], operating["lost"], operating["impacts"]) == ("restorative", PDU_LOADS, {})


def test_an_eclipse_a_bad_sensor_and_a_load_switched_off_are_normal(fly):
    flight = fly("spacecraft")
    flight.plant.set_sun(0, ramp=4)
    flight.plant.command("PDU1-1.RPC3", "open")
    flight.plant.command("MBSU1-X.RBI2", "open")
    flight.run(10)
    operating = flight.suffer("sensor_bias", "MBSU2-2.RBI2.VIN")
    assert len(flight.engine.faults()) == 1
    assert (operating["state"], operating["impacts"]) == ("normal", {})
    assert operating["reason"].startswith("Switched off: PDU1-1.RPC3, PPU1-1.")


def test_a_lone_battery_in_eclipse_is_an_alert(fly):
    flight = fly("cubesat")
    flight.plant.set_sun(0, ramp=0)
    operating = flight.run()
    assert operating["state"] == "alert"
    assert operating["exposures"][0] == {"part": "BATTERY", "loads": ["AVIONICS"], "recoverable": False}


def test_a_lost_supply_is_an_alert_that_names_what_must_not_fail_next(fly):
    flight = fly("spacecraft")
    flight.plant.command("SAR1-1", "disable")
    operating = flight.run()
    assert operating["state"] == "alert"
    assert operating["exposures"][0] == {
        "part": "BCDU1-1",
        "loads": ["PPU1-1", "PPU1-2"],
        "recoverable": True,
    }
    assert "BCDU1-1" in operating["reason"]


def test_loads_on_a_battery_that_died_in_eclipse_are_lost(fly):
    flight = fly("spacecraft")
    flight.plant.set_sun(0, ramp=0)
    flight.suffer("source_failure", "BCDU1-1")
    assert set(flight.run()["lost"]) == flight.unpowered == {"PPU1-1", "PPU1-2"}


def test_an_opened_ring_is_an_alert(fly):
    flight = fly("microgrid")
    flight.plant.command("LV1.TIE", "open")
    operating = flight.run()
    assert operating["state"] == "alert"
    assert {"DCDC1", "DCDC2"} <= {each["part"] for each in operating["exposures"]}


def test_a_trip_is_restorative_until_its_loads_are_fed_and_then_an_alert(fly):
    flight = fly("spacecraft")
    assert flight.suffer("short_circuit", FEEDER)["state"] == "restorative"
    *first, last = flight.impact("short_circuit")["steps"]
    halfway = flight.follow(first)
    assert (halfway["state"], halfway["lost"]) == ("restorative", PDU_LOADS)
    assert flight.impact("short_circuit")["steps"] == [last]

    done = flight.follow([last])
    assert (done["state"], done["lost"]) == ("alert", [])
    assert {"part": "MBSU2-3.RBI4--PDU1-2.RBI2", "loads": PDU_LOADS, "recoverable": False} in done[
        "exposures"
    ]


def test_a_live_leak_is_an_emergency_and_with_loads_lost_it_is_in_extremis(fly):
    flight = fly("spacecraft")
    assert flight.suffer("high_impedance_short", FEEDER)["state"] == "emergency"
    assert flight.suffer("short_circuit", "PDU2-1.RPC1")["state"] == "in_extremis"


def test_a_blackout_is_in_extremis(fly):
    operating = fly(rig_topology()).suffer("short_circuit", "BUS")
    assert (operating["state"], operating["lost"]) == ("in_extremis", ["L1", "L2", "L3"])


def test_an_overload_is_an_emergency_only_once_it_lasts(fly):
    rig = rig_topology()
    rig["units"][1]["ports"]["L1"]["trip_current"] = 6
    flight = fly(rig, overloads=False)
    flight.plant.set_load("L1", 2)
    assert [flight.run(1)["state"] for _ in range(3)] == ["normal", "normal", "emergency"]
    assert flight.operating["reason"].startswith("BUS.L1 carries 8")


def test_a_brownout_is_in_extremis(fly):
    rig = rig_topology()
    rig["units"][0]["droop"] = 0.2
    flight = fly(rig)
    assert flight.operating["state"] == "normal"
    flight.plant.set_load("L3", 4)
    assert flight.run()["state"] == "in_extremis"
    assert "does not meet demand" in flight.operating["reason"]


def test_the_network_is_searched_again_only_after_a_change(fly):
    flight = fly("spacecraft")
    before = flight.suffer("short_circuit", FEEDER)["impacts"]
    assert flight.run()["impacts"] is before
    assert flight.follow([{"target": "PDU2-1.RPC1", "action": "open"}])["impacts"] is not before


@pytest.mark.parametrize("line", ["MBSU1-X.RBI2--PPU1-1.IN", "SB6.F1--DB3.IN"])
def test_a_load_that_the_advice_has_shed_is_cut_off(fly, line):
    flight = fly("spacecraft" if "PPU" in line else "microgrid")
    flight.suffer("high_impedance_short", line)
    advice = flight.impact("high_impedance_short")
    done = flight.follow(advice["steps"])
    assert set(done["lost"]) == set(advice["shed"]) == flight.unpowered != set()
    assert (done["state"], done["switched_off"]) == ("restorative", [])
    assert flight.impact("high_impedance_short")["held_off"] == done["lost"]
