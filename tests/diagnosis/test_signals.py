"""Commands, position sensors, trips, links, limits and alarms."""

import pytest

from buswarden.messages.wire import Alarm
from support.diagnosis import Watched, bench, settled

COMMANDED = {"sensors": ["VIN", "VOUT", "I", "STATE", "CMD", "TRIP"]}


def test_command_and_network_against_the_position_sensor_is_a_stuck_sensor():
    watched = settled(bench(port=COMMANDED))
    watched.tamper = lambda values: values.update({"BAR.A.STATE": 0})
    watched.run(4)
    assert (watched.active, watched.fault["alternatives"]) == ([("sensor_stuck", "BAR.A.STATE")], [])
    assert watched.engine.estimates()["BAR.A.STATE"] == {"value": 1, "sigma": 0, "quality": "substituted"}
    watched.tamper = None
    watched.run(3)
    assert watched.active == []


@pytest.mark.parametrize("port", [COMMANDED, {"operated": False}])
def test_position_sensor_and_network_against_the_intent_is_a_stuck_switch(port):
    watched = settled(bench(port=port), truth=bench(port=port | {"operated": True}))
    watched.tamper = lambda values: values.update({"BAR.A.CMD": 1})
    watched.plant.command("BAR.A", "open")
    watched.run(20)
    assert watched.said("vetted") == [("switch_stuck_open", "BAR.A")]


def test_a_switch_with_no_signals_is_followed_and_not_blamed():
    watched = settled(bench(port={"sensors": ["VIN", "VOUT", "I"]}))
    watched.plant.command("BAR.A", "open")
    watched.run(20)
    assert watched.said("vetted") == []
    assert watched.engine.state()["ports"]["BAR.A"]["position"] == "open"


def test_a_trip_is_one_fault_although_its_flag_comes_late():
    watched = settled(bench(port=COMMANDED))
    watched.plant.trip("BAR.A")
    watched.tamper = lambda values: values.update({"BAR.A.TRIP": 0, "BAR.A.CMD": 1})
    watched.run(5)
    first = watched.fault
    watched.tamper = lambda values: values.update({"BAR.A.CMD": 1})
    watched.run(5)
    assert (watched.fault["id"], watched.fault["kind"]) == (first["id"], "short_circuit")


def test_a_unit_that_repeats_everything_is_stale_without_a_clock():
    watched = settled()
    watched.tamper = lambda values: None
    watched.plant.inject("stale_data", "PDU1-1")
    watched.run(4)
    watched.plant.set_load("PDU1-1.RPC1", 3)
    watched.run(20)
    assert watched.said("vetted") == [("stale_data", "PDU1-1")]
    watched.plant.remove()
    watched.run(3)
    assert watched.active == []


def test_a_frame_with_no_sample_at_all_blames_nobody():
    watched = settled()
    watched.tamper = dict.clear
    assert watched.run(10) == []


def test_when_every_units_time_stops_nobody_is_blamed_and_nobody_is_cleared():
    watched = settled()
    watched.plant.inject("stale_data", "PDU1-1")
    watched.run(4)
    for unit in watched.topology.unit_by_id.keys() - {"PDU1-1"}:
        watched.plant.inject("stale_data", unit)
    watched.run(10)
    assert watched.active == watched.said("vetted") == [("stale_data", "PDU1-1")]


def test_a_limit_is_a_fault_only_when_its_reading_is_true_and_has_no_other_cause():
    limits = {
        "BAR.A.I": {"warning": {"high": 7}, "critical": {"high": 12}},
        "BAR.A.VOUT": {"critical": {"low": 40}},
    }
    watched = settled(bench(limits=limits))
    for share, severity in ((1.8, "warning"), (3, "critical")):
        watched.plant.set_load("PUMP", share)
        watched.run(4)
        assert (watched.active, watched.fault["severity"]) == ([("limit", "BAR.A.I")], severity)
    watched.plant.set_load("PUMP", 1)
    watched.run(5)
    watched.plant.inject("sensor_bias", "BAR.A.I", 6)
    watched.run(8)
    watched.plant.trip("BAR.A")
    watched.run(20)
    assert watched.said("vetted") == [
        ("limit", "BAR.A.I"),
        ("sensor_bias", "BAR.A.I"),
        ("short_circuit", "BAR.A"),
    ]


def test_an_alarm_is_vetted_under_its_own_id_if_true_and_dismissed_if_not():
    for fault in (("switch_stuck_open", "BAR.A"), ("sensor_bias", "BAR.A.VOUT", -20)):
        watched = settled(bench())
        watched.plant.inject(*fault)
        watched.engine.report_alarms("BAR", [Alarm(kind="switch_stuck_open", location="BAR.A", since=40.2)])
        alarm = watched.run(10)[0]
        assert watched.active == [fault[:2]]
        true = fault[0] == "switch_stuck_open"
        assert (watched.fault["id"] == alarm["fault"]["id"], watched.fault["layer"] == "component") == (
            true,
            true,
        )
        assert (("switch_stuck_open", "BAR.A") in watched.said("dismissed")) != true


def test_a_monitor_s_alarm_is_vetted_renamed_in_place_and_cleared():
    watched = Watched(bench())
    for kinds in (["sensor_bias"], ["sensor_scale"], []):
        watched.engine.report_alarms(
            "BAT", [Alarm(kind=k, location="BAT.FLOW", since=1, layer="monitor") for k in kinds]
        )
        watched.run(3)
    assert [event["event"] for event in watched.events] == ["suspected", "vetted", "revised", "cleared"]
    assert len({event["fault"]["id"] for event in watched.events}) == 1
