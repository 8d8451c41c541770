"""Supplies, loads and cut-off sections."""

import numpy as np
import pytest

from buswarden.errors import InputError
from buswarden.plant.activity import Activity
from buswarden.plant.devices.source import Solar, array_power
from buswarden.plant.effects import EFFECTS
from buswarden.plant.plant import Plant
from buswarden.topology import Topology
from support.plants import FEEDER, feeder, line


def test_a_loop_of_ideal_conductors_shares_its_current():
    fields = {"MAIN": {"ports": {name: {} for name in ("PV", "BAT", "F1", "F2", "F3")}}}
    fields["PANEL"] = {"kind": "junction", "ports": {"IN": {}, "IN2": {}, "A": {"load": {"resistance": 12}}}}
    others = [connection for connection in FEEDER["connections"] if connection.get("id") != "FEED"]
    lines = [*others, line("MAIN.F1", "PANEL.IN", 0), line("MAIN.F3", "PANEL.IN2", 0)]
    truth = Plant(feeder(fields, connections=lines)).truth
    half = truth.port("MAIN.F1").bus_voltage / 12 / 2
    assert (truth.port("MAIN.F1").current, truth.port("MAIN.F3").current) == pytest.approx((half, half), 1e-4)


def test_an_array_gives_what_the_sun_allows_and_never_takes():
    plant = Plant(feeder())
    assert 2000 < plant.truth.output["ARRAY"] < 4000
    assert plant.truth.output["CELLS"] < 0
    plant.set_sun(0.25)
    plant.advance(20)
    assert 850 < plant.truth.output["ARRAY"] < 1000
    plant.set_sun(0)
    plant.advance(20)
    assert plant.truth.output["ARRAY"] == 0
    assert all(plant.truth.powered.values())


def test_the_tracker_climbs_to_the_peak_of_the_curve():
    solar = Solar()
    solar.aim(0.05, ramp=0)
    before = solar.share
    solar.advance(5)
    peak = max(array_power(voltage, 0.05) for voltage in np.linspace(0, 1, 2000))
    assert array_power(solar.voltage, 0.05) == pytest.approx(peak, rel=1e-3)
    assert solar.share > 1.2 * before


def test_a_battery_runs_down_and_is_charged_again():
    plant = Plant(feeder({"CELLS": {"energy": 200e3}}))
    plant.set_sun(0, ramp=0)
    power, voltage = plant.truth.output["CELLS"], plant.truth.port("CELLS.OUT").line_voltage
    plant.advance(40)
    assert plant.truth.charge["CELLS"] == pytest.approx(0.6 - 40 * power / 200e3, abs=0.005)
    assert plant.truth.port("CELLS.OUT").line_voltage < voltage - 1
    plant.advance(60)
    assert not any(plant.truth.powered.values())
    plant.set_sun(1)
    plant.advance(1000)
    assert plant.truth.charge["CELLS"] == 1
    assert plant.truth.output["CELLS"] == 0


def test_a_constant_power_load_turns_passive_when_the_supply_is_too_weak():
    plant = Plant(feeder({"ARRAY": {"power": 300}}))
    plant.command("CELLS", "disable")
    pump = plant.truth.port("PANEL.B")
    assert 0 < pump.line_voltage < 60
    assert pump.current == pytest.approx(600 * pump.line_voltage / 60**2)
    assert plant.truth.output["DCDC"] == 0


@pytest.mark.parametrize(("changes", "settle"), [({}, 10), ({"PANEL": {"settle": 60}}, 60)])
def test_a_cut_off_section_discharges_within_its_settling_time(changes, settle):
    plant = Plant(feeder(changes))
    plant.command("MAIN.F1", "open")
    voltages = []
    for _ in range(10):
        plant.advance(settle / 10)
        voltages.append(plant.truth.port("PANEL.A").line_voltage)
    assert voltages == sorted(voltages, reverse=True)
    assert (voltages[0] > 50, voltages[-1] < 0.2) == (True, True)
    assert plant.truth.powered == {"HEATER": False, "PUMP": False, "RADIO": True}


def test_a_converter_follows_its_loss_curve_and_start_delay():
    plant = Plant(feeder({"DCDC": {"efficiency": None, "losses": [[0, 10], [100, 20]], "start_delay": 3.5}}))

    def intake():
        port = plant.truth.port("DCDC.IN")
        return -port.current * port.bus_voltage

    output = plant.truth.output["DCDC"]
    assert intake() == pytest.approx(output + 10 + 0.1 * output, abs=0.01)
    plant.command("DCDC", "disable")
    assert intake() == pytest.approx(0, abs=0.01)
    plant.command("DCDC", "enable")
    plant.advance(3)
    assert (plant.truth.powered["RADIO"], intake()) == (False, pytest.approx(10, abs=0.01))
    plant.advance(1)
    assert plant.truth.powered["RADIO"]


def test_true_figures_lie_within_their_tolerances():
    topology = feeder({"DCDC": {"tolerance": 0.03, "voltage_tolerance": 0.02}})
    grids = [Plant(topology, seed=seed).grid for seed in range(20)]
    efficiencies = np.array([grid.output[2] / grid.drawn[2] for grid in grids])
    voltages = np.array([grid.supplies.voltage[2] for grid in grids])
    assert 0.015 < np.abs(efficiencies - 0.9).max() <= 0.03
    assert 0 < np.abs(voltages / 28 - 1).max() <= 0.02


def test_a_converter_cannot_keep_itself_alive():
    ports = {"IN": {}, "BACK": {}}
    back = [*FEEDER["connections"], line("RADIO.BACK", "MAIN.F3")]
    main = {"ports": FEEDER["units"][2]["ports"] | {"F3": {}}}
    plant = Plant(
        feeder({"DCDC": {"voltage": 110}, "RADIO": {"ports": ports}, "MAIN": main}, connections=back)
    )
    for supply in ("ARRAY", "CELLS"):
        plant.command(supply, "disable")
    assert not any(plant.truth.powered.values())


@pytest.mark.parametrize(
    "name", ["spacecraft", "microgrid", "adapt", "adapt-lite", "cubesat", "lightsail2", "offgrid"]
)
@pytest.mark.parametrize("protect", [True, False])
def test_currents_balance_under_any_heap_of_faults(name, protect):
    plant, random = Plant(Topology.load(name), seed=1, protect=protect), np.random.default_rng(1)
    activity = Activity(plant, switching=3, orbit=40)
    for kind in random.choice([kind for kind in EFFECTS if kind != "limit" and plant.locations(kind)], 60):
        profile = random.choice(["abrupt", "incipient", "intermittent"])
        plant.inject(kind, random.choice(plant.locations(kind)), None, profile, ramp=5)
        activity.advance(1)
        grid = plant.grid
        circuit, supplies, problem, voltage = (
            grid.circuit,
            grid.supplies,
            grid.problem,
            grid.voltage * grid.live,
        )
        power = problem.power + circuit.total(supplies.inlet, grid.drawn)
        drawn = voltage * (problem.to_ground + power / np.maximum(voltage, circuit.nominal / 2) ** 2)
        arriving = circuit.total(circuit.end, grid.current) - circuit.total(circuit.start, grid.current)
        assert np.abs(arriving + circuit.total(supplies.node, grid.given) - drawn).max() < 1e-3
    plant.remove()
    assert (plant.faults, plant.truth.tripped) == ([], [])


@pytest.mark.parametrize("name", ["spacecraft", "microgrid"])
def test_background_activity_is_safe(name):
    plant = Plant(Topology.load(name))
    activity, lights, outputs = Activity(plant, switching=3, orbit=100), set(), set()
    for _ in range(300):
        activity.advance(1)
        truth = plant.truth
        lights.add(truth.sun)
        outputs.add(round(sum(truth.output.values())))
        assert list(truth.powered.values()).count(False) <= 1
    assert (plant.faults, {0, 1} <= lights, len(outputs) > 30, len(activity.log) > 20) == (
        [],
        True,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("target", "action", "cause"),
    [
        ("PANEL.a", "open", 'did you mean "PANEL.A"'),
        ("DCDC.IN", "open", "hard-wired"),
        ("PANEL.B", "open", "not operated"),
        ("PANEL", "disable", "not a supply"),
        ("PANEL.A", "kick", "unknown action"),
    ],
)
def test_a_bad_command_is_refused(target, action, cause):
    with pytest.raises(InputError, match=cause):
        Plant(feeder({"PANEL.B": {"operated": False}})).command(target, action)
