"""Chargers, packs with a BMS, stacks, one-way meters and the mains."""

import numpy as np
import pytest

from buswarden import Topology
from buswarden.plant.devices.converter import ABSORPTION_SECONDS
from buswarden.plant.plant import Plant
from buswarden.topology.loading import parse_topology
from support.diagnosis import bench, document
from support.plants import as_frame, case_system

CELLS = [f"cell{number}" for number in range(1, 5)]


def frame(plant, seconds=5):
    plant.advance(seconds)
    return as_frame(plant.topology, plant.sample())


@pytest.fixture
def offgrid():
    return Plant(Topology.load("offgrid"), ideal=True)


def test_a_charger_goes_through_bulk_absorption_rest_and_float_and_starts_again_at_dawn():
    system = document("offgrid") | {"period": 20}
    for unit in (unit for unit in system["units"] if "capacity" in unit):
        unit["capacity"] = 30
    plant = Plant(parse_topology(system), ideal=True)
    frames = [frame(plant, 20) for _ in range(330)]
    volts, amperes = (
        np.array([each[f"roof_charger_{name}"] for each in frames]) for name in ("volts", "amps")
    )
    absorbing, resting = np.flatnonzero(volts > 55.75), np.flatnonzero(amperes < 1e-3)
    assert (volts * amperes)[: absorbing[0]] == pytest.approx(0.96 * 2400, rel=0.03)
    assert 20 * (resting[0] - absorbing[0]) == pytest.approx(ABSORPTION_SECONDS, abs=100)
    assert amperes[resting[0] - 1] < amperes[0] / 2
    assert len(resting) > 10 and (volts[resting] > 53.99).all()
    assert (volts[-1], amperes[-1] > 5) == (pytest.approx(54, abs=0.1), True)
    for light in (0, 1):
        plant.set_sun(light, ramp=0)
        plant.advance(40)
    assert frame(plant)["roof_charger_amps"] > 35


@pytest.mark.parametrize("light", [1, 0.5, 0.1])
def test_a_charger_takes_what_its_array_has_without_pulling_it_down(offgrid, light):
    offgrid.set_sun(light, ramp=0)
    offgrid.inject("source_degraded", "ARRAY-YARD", 0.5)
    now = frame(offgrid)
    assert (now["roof_pv_volts"], now["yard_pv_volts"]) == pytest.approx((150, 150), abs=0.01)
    assert 0.8 * light < now["roof_pv_amps"] * 150 / 2400 < light
    assert now["yard_pv_amps"] / now["roof_pv_amps"] == pytest.approx(750 / 2400, rel=0.01)


def test_an_offline_pack_says_so_and_the_others_take_its_share(offgrid):
    before = frame(offgrid)
    offgrid.inject("battery_offline", "PACK-2")
    now = frame(offgrid)
    assert [now[f"pack2_{name}"] for name in ("amps", "charge_fet", "discharge_fet")] == [0, 0, 0]
    assert now["pack1_amps"] + now["pack3_amps"] == pytest.approx(before["shunt_amps"], rel=0.02)
    offgrid.remove()
    assert frame(offgrid)["pack2_amps"] == pytest.approx(before["pack2_amps"], rel=0.1)


def test_an_offline_pack_with_no_switch_in_the_file_still_reads_its_cells():
    plant = Plant(bench(settle=0), ideal=True)
    plant.inject("battery_offline", "BAT")
    now = frame(plant)
    assert (now["BAT.OUT.V"], now["BAT.OUT.I"], now["BAR.IN.VIN"]) == pytest.approx((48, 0, 0), abs=0.01)


@pytest.mark.parametrize("kind", ["battery", "source"])
def test_a_resistive_cell_drops_with_the_current_and_the_cells_still_add_up(kind):
    plant = Plant(bench(supply={"kind": kind, "cells": CELLS}), ideal=True)
    plant.set_sun(0, ramp=0)
    before = frame(plant, 1)
    plant.inject("cell_resistance", "cell2", 0.04)
    now = frame(plant, 1)
    assert now["BAT.OUT.I"] > 8
    assert now["cell1"] - now["cell2"] == pytest.approx(0.04 * now["BAT.OUT.I"])
    assert now["cell1"] == pytest.approx(before["cell1"], abs=0.01)
    assert sum(now[cell] for cell in CELLS) == pytest.approx(now["BAT.OUT.V"], abs=1e-4)


@pytest.mark.parametrize(("light", "moved", "still"), [(1, "max", "min"), (0, "min", "max")])
def test_a_resistive_cell_is_the_highest_on_charge_and_the_lowest_on_discharge(offgrid, light, moved, still):
    offgrid.set_sun(light, ramp=0)
    healthy = frame(offgrid)
    assert 0 < healthy["pack1_cell_max"] - healthy["pack1_cell_min"] < 0.01
    offgrid.inject("cell_resistance", "pack1_cell_min", 0.01)
    now = frame(offgrid)
    apart = now[f"pack1_cell_{moved}"] - now[f"pack1_cell_{still}"]
    assert apart == pytest.approx(0.01 * now["pack1_amps"], abs=0.008)
    assert abs(apart) > 0.04


@pytest.mark.parametrize(("scale", "by_day", "by_night"), [(-1, 1, 0), (1, 0, 1)])
def test_a_one_way_meter_reads_zero_the_other_way(scale, by_day, by_night):
    system = document("offgrid")
    [pack] = [unit for unit in system["units"] if unit["id"] == "PACK-1"]
    pack["ports"]["OUT"]["sensors"]["I"] |= {"scale": scale, "one_way": True}
    plant = Plant(parse_topology(system))
    for light, sign in ((1, by_day), (0, by_night)):
        plant.set_sun(light, ramp=0)
        assert np.sign(frame(plant)["pack1_amps"]) == sign


def test_the_mains_takes_by_day_gives_by_night_and_can_fail():
    plant = Plant(Topology.load(case_system("mains-fails")), ideal=True)
    assert frame(plant)["GRID.OUT.P"] == pytest.approx(600 + 1000 / 0.93 - 0.97 * 3000, abs=80)
    plant.set_sun(0, ramp=0)
    assert frame(plant)["GRID.OUT.P"] == pytest.approx(600 + 1000 / 0.93, abs=30)
    plant.inject("source_failure", "GRID")
    now = frame(plant)
    assert (now["GRID.OUT.P"], now["MULTI.IN.P"]) == pytest.approx((0, 600), abs=1)
    assert now["BANK.OUT.V"] * now["BANK.OUT.I"] == pytest.approx(600 / 0.93, rel=0.03)
