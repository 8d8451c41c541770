"""The plant's own breakers."""

import pytest

from buswarden.errors import InputError
from buswarden.plant.plant import Plant
from buswarden.topology import Topology
from support.plants import feeder


@pytest.mark.parametrize(
    ("location", "tripped", "seen_at"),
    [
        ("DB1.C1", ["DB1.C1"], "DB1.C1"),
        ("SB6.F1--DB3.IN", ["SB6.F1"], "SB6.F1"),
        ("SB1.E", ["SB1.E", "SB2.W"], "SB1.E--SB2.W"),
        ("DB3", ["DB3.IN", "DB3.C1", "DB3.C2", "DB3.C3"], "DB3"),
    ],
)
def test_the_nearest_breakers_open(location, tripped, seen_at):
    plant = Plant(Topology.load("microgrid"))
    fault = plant.inject("short_circuit", location)
    assert (plant.truth.tripped, fault.seen_at) == (tripped, seen_at)
    plant.remove(location=seen_at)
    assert all(plant.truth.powered.values())


def test_a_supply_on_the_shorted_line_shuts_itself_down():
    plant = Plant(feeder())
    plant.inject("short_circuit", "MAIN.BAT")
    truth = plant.truth
    assert (truth.tripped, truth.enabled["CELLS"], truth.port("CELLS.OUT").line_voltage) == (
        ["MAIN.BAT"],
        False,
        0,
    )
    plant.remove()
    assert plant.truth.enabled["CELLS"]


def test_the_next_breaker_backs_up_one_that_is_stuck():
    plant = Plant(feeder())
    plant.inject("switch_stuck_closed", "PANEL.A")
    plant.inject("short_circuit", "PANEL.A")
    assert plant.truth.tripped == ["PANEL.IN", "PANEL.A", "PANEL.B"]
    assert plant.truth.powered["RADIO"]


def test_a_trip_is_latched_and_returns_on_closing_onto_the_short():
    plant = Plant(feeder())
    plant.inject("short_circuit", "PANEL.A")
    with pytest.raises(InputError, match="reset it"):
        plant.command("PANEL.A", "close")
    plant.command("PANEL.A", "reset")
    assert (plant.truth.tripped, plant.truth.port("PANEL.A").closed) == ([], False)
    plant.command("PANEL.A", "close")
    assert plant.truth.tripped == ["PANEL.A"]


def test_one_switch_can_be_tripped_alone():
    plant = Plant(Topology.load("microgrid"))
    plant.trip("SB1.E")
    assert (plant.truth.tripped, plant.truth.port("SB1.E").line_live) == (["SB1.E"], True)
    plant.remove("short_circuit", "SB1.E")
    assert plant.truth.port("SB1.E").closed


@pytest.mark.parametrize(("overloads", "tripped"), [(True, ["PANEL.A"]), (False, [])])
def test_a_lasting_overload_trips_and_is_a_fault_of_its_own(overloads, tripped):
    plant = Plant(feeder(), overloads=overloads)
    plant.set_load("HEATER", 3.3)
    plant.advance(2)
    assert plant.truth.tripped == []
    plant.advance(10)
    assert plant.truth.tripped == [fault.seen_at for fault in plant.faults] == tripped
