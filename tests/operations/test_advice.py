"""Advice is judged by following it on the simulated plant, which shares no code with it."""

import pytest

from buswarden import Topology
from support.rig import rig_topology

FEEDER = "MBSU1-3.RBI2--PDU1-2.RBI1"


def spelt(steps):
    return [f"{step['action']} {step['target']}" for step in steps]


def loads_of(*units):
    return [f"{unit}.RPC{n}" for unit in units for n in range(1, 9)]


def test_a_shorted_feeder_is_isolated_before_the_tie_closes(fly):
    flight = fly("spacecraft")
    flight.suffer("short_circuit", FEEDER)
    impact = flight.impact("short_circuit")
    assert spelt(impact["steps"]) == ["open PDU1-2.RBI1", "close MBSU2-3.RBI4", "close PDU1-2.RBI2"]
    assert (impact["lost"], impact["stranded"], impact["cautions"]) == (loads_of("PDU1-2"), [], [])


@pytest.mark.parametrize("side", [1, 2])
def test_a_converter_that_no_load_needs_is_kept_off_a_feed_that_it_would_overload(fly, side):
    flight = fly("spacecraft")
    flight.suffer("short_circuit", f"MBSU{side}-1")
    impact = flight.impact("short_circuit")
    assert (spelt(impact["steps"])[0], impact["shed"], impact["stranded"]) == (
        f"disable DDCU{side}-1",
        [],
        [],
    )


def test_a_shorted_bar_is_never_fed_from_its_tie(fly):
    flight = fly("spacecraft")
    flight.suffer("short_circuit", "PDU1-2")
    impact = flight.impact("short_circuit")
    assert (impact["steps"], impact["stranded"]) == ([], loads_of("PDU1-2"))


def test_a_tie_that_is_itself_shorted_is_not_offered(fly):
    flight = fly("spacecraft")
    flight.plant.inject("short_circuit", "MBSU2-3.RBI4--PDU1-2.RBI2")
    flight.follow([{"target": "MBSU2-3.RBI4", "action": "close"}])
    impacts = flight.suffer("short_circuit", FEEDER)["impacts"].values()
    assert [(each["steps"], each["stranded"]) for each in impacts] == [([], []), ([], loads_of("PDU1-2"))]


def test_a_leak_is_isolated_and_its_loads_moved(fly):
    flight = fly("spacecraft")
    flight.suffer("high_impedance_short", FEEDER)
    impact = flight.impact("high_impedance_short")
    assert (impact["lost"], impact["at_risk"]) == ([], loads_of("PDU1-2"))
    assert [step["action"] for step in impact["steps"]] == ["close", "close", "open", "open"]
    assert flight.follow(impact["steps"])["violations"] == []
    assert not flight.ever_unpowered
    assert not flight.plant.truth.port("PDU1-2.RBI1").line_live


def test_loads_behind_a_failed_converter_are_fed_from_the_other_side(fly):
    flight = fly("spacecraft")
    flight.suffer("converter_failure", "DDCU1-2")
    impact = flight.impact("converter_failure")
    assert impact["lost"] == loads_of("PDU1-2", "PDU1-3")
    flight.follow(impact["steps"])
    assert not flight.unpowered


def edited(place, system="spacecraft", **fields):
    document = Topology.load(system).model_dump(exclude_unset=True)
    unit, port = place.split(".")
    next(each for each in document["units"] if each["id"] == unit)["ports"][port].update(fields)
    return document


def test_a_feed_too_weak_for_all_the_loads_takes_those_that_it_can(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=10))
    flight.suffer("short_circuit", FEEDER)
    impact, tripped = flight.impact("short_circuit"), flight.plant.truth.tripped
    [caution] = impact["cautions"]
    assert caution.startswith("This leaves off PDU1-2.RPC") and "MBSU2-3.RBI4 would carry 1" in caution
    flight.follow(impact["steps"])
    assert flight.plant.truth.tripped == tripped
    assert flight.unpowered == set(impact["stranded"]) and len(impact["stranded"]) == 3


def test_a_feed_too_weak_for_any_load_is_refused_with_the_reason(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=1))
    flight.suffer("short_circuit", FEEDER)
    impact = flight.impact("short_circuit")
    assert (impact["steps"], impact["stranded"]) == ([], loads_of("PDU1-2"))
    assert "MBSU2-3.RBI4 would carry 1" in impact["refusal"]


def test_another_route_is_taken_before_a_load_is_given_up(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=10))
    flight.suffer("converter_failure", "DDCU1-2")
    flight.follow(flight.impact("converter_failure")["steps"])
    assert not flight.unpowered and not flight.plant.truth.tripped


def test_loads_that_the_other_feed_cannot_carry_are_shed_first_and_named(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=10))
    flight.suffer("high_impedance_short", FEEDER)
    impact = flight.impact("high_impedance_short")
    shed = impact["shed"]
    assert sorted(spelt(impact["steps"])[: len(shed)]) == [f"open {load}" for load in shed]
    assert impact["cautions"][0].startswith("This sheds PDU1-2.RPC")
    assert flight.follow(impact["steps"])["violations"] == []
    assert flight.ever_unpowered == set(shed) and not flight.plant.truth.tripped
    assert flight.unpowered == set(impact["stranded"]) and len(flight.unpowered) == 3
    assert (flight.operating["state"], set(flight.operating["lost"])) == ("restorative", flight.unpowered)


def test_feeds_that_cannot_be_joined_are_changed_over_with_the_loads_off(fly):
    document = edited("MBSU2-3.RBI4", trip_current=20)
    next(unit for unit in document["units"] if unit["id"] == "DDCU2-2")["voltage"] = 128
    flight = fly(document)
    flight.suffer("high_impedance_short", FEEDER)
    impact = flight.impact("high_impedance_short")
    assert (impact["shed"], impact["stranded"]) == (loads_of("PDU1-2"), [])
    assert "the two feeds cannot be joined" in impact["cautions"][0]
    flight.follow(impact["steps"])
    assert flight.ever_unpowered == set(impact["shed"])
    assert not flight.unpowered and not flight.plant.truth.tripped


def test_a_load_above_its_rating_counts_as_measured_and_the_advice_follows_it(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=20))
    flight.suffer("high_impedance_short", FEEDER)
    assert flight.impact("high_impedance_short")["stranded"] == []
    flight.plant.set_load("PDU1-2.RPC2", 5)
    flight.run()
    impact = flight.impact("high_impedance_short")
    assert impact["stranded"] == ["PDU1-2.RPC2"]
    flight.follow(impact["steps"])
    assert not flight.plant.truth.tripped


def test_a_load_that_cannot_be_shed_is_not_dropped(fly):
    flight = fly(edited("DB3.C1", "microgrid", operated=False))
    flight.suffer("high_impedance_short", "SB6.F1--DB3.IN")
    impact = flight.impact("high_impedance_short")
    assert impact["steps"] == [] and "which no switch can shed first" in impact["refusal"]


def test_shedding_for_a_leak_that_may_be_a_sensor_says_so(fly):
    flight, leak = fly("spacecraft"), ("high_impedance_short", "MBSU1-X.RBI2--PPU1-1.IN", 20, "critical")
    assert flight.told(*leak)["cautions"] == ["This sheds PPU1-1: there is no other feed"]
    doubted = flight.told(*leak, [{"kind": "sensor_bias", "location": "PPU1-1.IN.I"}])
    assert doubted["cautions"][1].startswith("The diagnosis has alternatives")


def test_a_blackout_is_not_advised(fly):
    flight = fly(rig_topology())
    impact = flight.told("high_impedance_short", "BAT.OUT--BUS.IN", 5, "critical")
    assert impact["steps"] == [] and "would leave no load with power" in impact["refusal"]


def test_a_supply_is_asked_for_no_more_than_it_has(fly):
    """Without the rectifier and one battery, the other is enough only while the arrays have light."""
    flight = fly("microgrid")
    flight.follow([{"target": "BESS2", "action": "disable"}])
    leak = "high_impedance_short", "SB1.RECT--RECT.OUT", 20, "critical"
    assert flight.told(*leak)["shed"] == []
    flight.plant.set_sun(0.1, ramp=0)
    flight.run()
    impact = flight.told(*leak)
    assert impact["shed"] and "BESS" in impact["cautions"][0]
    flight.follow(impact["steps"])
    assert flight.ever_unpowered == set(impact["shed"]) and not flight.plant.truth.tripped


@pytest.mark.parametrize(("rise", "severity", "moved"), [(0.07, "warning", False), (0.15, "critical", True)])
def test_a_worn_converter_is_taken_out_of_service_only_at_its_limit(fly, rise, severity, moved):
    flight = fly("spacecraft")
    impact = flight.told("component_ageing", "DDCU1-2", rise, severity)
    assert (impact["at_risk"], bool(impact["steps"])) == (loads_of("PDU1-2", "PDU1-3"), moved)
    assert moved or impact["refusal"].endswith("does not call for isolation")
    flight.follow(impact["steps"])
    assert not flight.ever_unpowered


def test_reading_the_advice_afresh_after_each_step_comes_to_the_same_end(fly):
    flight = fly("spacecraft")
    flight.suffer("high_impedance_short", "MBSU1-1.RBI3--MBSU1-X.RBI1")
    steps = flight.impact("high_impedance_short")["steps"]
    assert len(steps) == 5
    for _ in steps:
        operating = flight.follow(flight.impact("high_impedance_short")["steps"][:1])
    assert operating["violations"] == [] and not flight.ever_unpowered and not flight.plant.truth.tripped


@pytest.mark.parametrize("place", ["PDU1-2.RBI1", "PDU1-2.RBI2"])
def test_a_switch_that_nobody_operates_is_neither_opened_nor_closed(fly, place):
    flight = fly(edited(place, operated=False))
    flight.suffer("short_circuit", FEEDER)
    impact = flight.impact("short_circuit")
    assert (impact["steps"], impact["stranded"]) == ([], loads_of("PDU1-2"))
