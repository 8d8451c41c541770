"""Advice is judged by following it on the simulated plant, which shares no code with it."""

import pytest

from buswarden import Topology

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


def shorts():
    for system, wanted in (("spacecraft", "1-"), ("microgrid", "DB")):
        topology = Topology.load(system)
        bars = [unit.id for unit in topology.units if unit.kind == "switchgear"]
        places = [*bars, *(line.name for line in topology.connections)]
        yield from ((system, place) for place in places if wanted in place)


@pytest.mark.parametrize(("system", "place"), list(shorts()))
def test_following_the_advice_feeds_what_it_promises_and_trips_nothing(fly, system, place):
    flight = fly(system)
    operating = flight.suffer("short_circuit", place)
    assert set(operating["lost"]) == flight.unpowered
    tripped, impacts = set(flight.plant.truth.tripped), operating["impacts"].values()
    flight.follow([step for impact in impacts for step in impact["steps"]])
    assert set(flight.plant.truth.tripped) == tripped
    unexplained = set(operating["lost"]).difference(*(impact["lost"] for impact in impacts))
    assert flight.unpowered == unexplained.union(*(impact["stranded"] for impact in impacts))


def test_a_converter_that_no_load_needs_is_kept_off_a_feed_that_it_would_overload(fly):
    flight = fly("spacecraft")
    flight.suffer("short_circuit", "MBSU1-1")
    impact = flight.impact("short_circuit")
    assert (spelt(impact["steps"])[0], impact["cautions"]) == ("disable DDCU1-1", [])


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
    assert flight.follow(impact["steps"])["violations"] == []
    assert not flight.unpowered
    assert not flight.plant.truth.port("PDU1-2.RBI1").line_live


def test_loads_behind_a_failed_converter_are_fed_from_the_other_side(fly):
    flight = fly("spacecraft")
    flight.suffer("converter_failure", "DDCU1-2")
    impact = flight.impact("converter_failure")
    assert impact["lost"] == loads_of("PDU1-2", "PDU1-3")
    flight.follow(impact["steps"])
    assert not flight.unpowered


def edited(place, **fields):
    document = Topology.load("spacecraft").model_dump(exclude_unset=True)
    unit, port = place.split(".")
    next(each for each in document["units"] if each["id"] == unit)["ports"][port].update(fields)
    return document


def test_a_feed_that_would_overload_carries_a_caution(fly):
    flight = fly(edited("MBSU2-3.RBI4", trip_current=10))
    flight.suffer("short_circuit", FEEDER)
    [caution] = flight.impact("short_circuit")["cautions"]
    assert caution.startswith("MBSU2-3.RBI4 would carry 1")


@pytest.mark.parametrize("place", ["PDU1-2.RBI1", "PDU1-2.RBI2"])
def test_a_switch_that_nobody_operates_is_neither_opened_nor_closed(fly, place):
    flight = fly(edited(place, operated=False))
    flight.suffer("short_circuit", FEEDER)
    impact = flight.impact("short_circuit")
    assert (impact["steps"], impact["stranded"]) == ([], loads_of("PDU1-2"))
