"""Drafts of small made-up systems, each logged as its devices would name their readings."""

import numpy as np
import pytest

from buswarden.commissioning.drafting.draft import draft_topology
from buswarden.recordings.contents import ColumnSamples
from buswarden.recordings.units import split_unit

TIME = np.arange(600)


def steps(seed, top, length=15):
    return np.random.default_rng(seed).uniform(0, top, len(TIME) // length).repeat(length)


def draft(columns, diagnose=lambda topology: [], computed=lambda read: {}):
    """`computed` adds columns, or replaces them, from the noisy ones."""
    chance, read = np.random.default_rng(1), {}
    for name, values in columns.items():
        noise = 0 if set(values) <= {0, 1} else 2e-4 * np.abs(values).max()
        read[name] = values + chance.normal(0, noise, len(TIME))
    read |= computed(read)
    traces = [ColumnSamples(name, split_unit(name)[1], 60.0 * TIME, values) for name, values in read.items()]
    found = draft_topology(traces, "site", diagnose)
    channels = {channel.name: channel for channel in found.topology.channels}
    units = {name: found.topology.unit_by_id[channel.unit] for name, channel in channels.items()}
    return found, channels, units


def ohms(topology, unit):
    [line] = [line for line in topology.connections if line.ends[0] == f"{unit.id}.OUT"]
    return line.resistance


def boat():
    """Two packs behind a shunt, two like chargers in one sun, an inverter, and an unmetered draw."""
    sun = np.clip(np.sin(TIME / 50), 0, None) * (10 + steps(1, 10))
    inverter, hidden = steps(2, 40), 1 + steps(3, 2)
    charge = 2 * sun - inverter - hidden
    bank = 13 + 0.004 * charge + 0.1 * np.sin(TIME / 90)
    bus = bank + 0.002 * charge
    columns = {"monitor_shunt_v": bank, "monitor_shunt_i": charge}
    columns |= {"inverter_battery_v": bus - 0.003 * inverter, "inverter_battery_i": inverter}
    for n, share in ((1, 0.6), (2, 0.4)):
        volts = bank - 0.005 * share * charge
        columns |= {f"bms{n}_voltage": volts, f"bms{n}_current": share * charge}
        columns |= {f"bms{n}_cell{cell}": 250 * volts + 2 * cell - 5 for cell in range(1, 5)}
        columns |= {f"bms{n}_soc": 60 + np.cumsum(charge) / 1000, f"bms{n}_temp": 20 + 0.0 * TIME}
        columns |= {f"bms{n}_{way}_mos": 1 + 0 * TIME for way in ("charge", "discharge")}
        out, panel = bus + 0.01 * sun, np.where(sun > 0, 36 + sun / 10, 0.1)
        columns |= {f"charger{n}_out_v": out, f"charger{n}_out_i": sun}
        columns |= {f"charger{n}_pv_v": panel, f"charger{n}_pv_i": out * sun / 0.95 / panel}
    return columns


def test_packs_cells_a_shunt_chargers_and_gauges_are_recognised():
    found, channels, units = draft(boat())
    assert not found.unplaced
    assert found.topology.voltage == pytest.approx(13, abs=0.2)
    for n in "12":
        pack, charger = units[f"bms{n}_voltage"], units[f"charger{n}_out_i"]
        assert [(cell.name, cell.scale) for cell in pack.cells] == [
            (f"bms{n}_cell{c}", 0.001) for c in "1234"
        ]
        assert {(it.name, it.quantity, it.scale) for it in pack.gauges} == {
            (f"bms{n}_soc", "charge", 0.01),
            (f"bms{n}_temp", "temperature", 1),
        }
        assert (pack.kind, channels[f"bms{n}_current"].scale) == ("battery", -1)
        assert channels[f"bms{n}_discharge_mos"].quantity == "STATE_OUT"
        assert (charger.kind, charger.efficiency) == ("converter", pytest.approx(0.95, abs=0.005))
        panel = units[f"charger{n}_pv_v"]
        assert panel.kind == "source"
        assert (f"{panel.id}.OUT", f"{charger.id}.IN") in [it.ends for it in found.topology.connections]
        assert ohms(found.topology, charger) == pytest.approx(0.01, rel=0.1)
    shunt = units["monitor_shunt_i"]
    assert (shunt.kind, len(shunt.ports), channels["monitor_shunt_i"].scale) == ("junction", 3, -1)
    assert ohms(found.topology, shunt) == pytest.approx(0.002, rel=0.1)
    assert (units["inverter_battery_i"].kind, channels["inverter_battery_i"].scale) == ("load", -1)
    [low, high] = found.topology.unit_by_id["BUS"].ports["REST1"].load.power_range
    assert low == 0 and 39 < high < 100


def test_a_packs_own_log_needs_no_device_in_its_names():
    amps = steps(1, 30) - 20
    cells = {f"Cell {n} (V)": 3.7 + 0.002 * amps + n / 500 for n in range(1, 8)}
    extras = {"Max cell voltage": cells["Cell 7 (V)"], "SOC": 50 + 0.0 * TIME, "Temp 1": 20 + 0.0 * TIME}
    found, channels, units = draft({"Total voltage": sum(cells.values()), "Current": amps} | cells | extras)
    assert {units[name].id for name in ("Current", "SOC", "Temp 1", *cells)} == {units["Total voltage"].id}
    assert (units["Current"].kind, channels["Current"].scale) == ("battery", -1)
    assert found.unplaced == {"voltage": ["Max cell voltage"]}


def test_wattmeters_without_a_voltmeter_join_the_balance_that_they_close():
    motor, heater, charger = steps(1, 9000), steps(2, 1500), steps(3, 3000)
    amps = (motor + heater - charger) / 350
    volts = 350 - 0.05 * amps
    watts = {"motor (W)": motor, "cabin (W)": heater, "wallbox (W)": charger, "radio mast (W)": steps(4, 900)}
    found, channels, units = draft({"battery (V)": volts, "battery (A)": amps * 350 / volts} | watts)
    assert [(units[name].kind, channels[name].scale) for name in list(watts)[:3]] == [
        ("load", -1),
        ("load", -1),
        ("source", 1),
    ]
    assert found.unplaced == {"power": ["radio mast (W)"]}


def test_an_inverter_on_the_mains_and_a_regulator_on_a_load():
    watts, dark = steps(1, 900), TIME < 200
    solar = {"Inv_Vdc": np.where(dark, 1, 300.0), "Inv_Idc": ~dark * watts / 300}
    solar |= {"Inv_Vac": 230 + 0.0 * TIME, "Inv_Wac": ~dark * 0.96 * watts}
    load = 1 + steps(2, 4)
    buck = {"buck_vin": 24 + 0.0 * TIME, "buck_iin": 5 * load / 0.9 / 24, "buck_vout": 5 + 0.0 * TIME}
    found, _, units = draft(solar | buck | {"buck_iout": load})
    assert [units[name].kind for name in ("Inv_Idc", "Inv_Wac", "buck_iin", "buck_iout")] == [
        "source",
        "mains",
        "source",
        "load",
    ]
    converters = {unit.id: unit.efficiency for unit in found.topology.units if unit.kind == "converter"}
    assert converters == pytest.approx({"INV": 0.96, "BUCK": 0.9}, abs=0.005)
    assert [found.topology.unit_by_id[name].voltage_range for name in ("INV", "BUCK")] == [(207, 253), None]


def test_an_inverter_charger_between_a_battery_and_the_mains():
    out = steps(1, 3000) - 1000
    taken = np.where(out > 0, out / 0.94, out * 0.94)
    volts = 52 - taken / 4000
    direct = {"battery_v": volts, "battery_i": (taken + 20) / volts}
    direct |= {"multi_dc_v": volts - taken / 20000, "multi_dc_i": taken / volts}
    found, _, units = draft(direct | {"multi_ac_v": 230 + out / 2000, "multi_ac_power": out})
    inverter = units["multi_dc_i"]
    assert (inverter.bidirectional, inverter.efficiency) == (True, pytest.approx(0.94, abs=0.005))
    assert (units["multi_ac_power"].kind, units["battery_i"].kind) == ("mains", "battery")
    assert not found.unplaced


def test_a_chargers_range_runs_from_float_to_absorption():
    volts = np.interp(TIME, [0, 200, 300, 310, 600], [12.6, 14.4, 14.4, 13.5, 13.5])
    amps = np.where(TIME < 200, 20, 3) + steps(1, 4)
    charger = {
        "charger_out_v": volts,
        "charger_out_i": amps,
        "battery_v": volts - 0.002 * amps,
        "battery_i": 2 - amps,
    }
    _, _, units = draft(charger | {"charger_pv_v": 40 + 0.0 * TIME, "charger_pv_i": volts * amps / 0.95 / 40})
    assert units["charger_out_i"].voltage_range == pytest.approx((13.5, 14.4), abs=0.06)


def test_copied_and_computed_columns_are_derived():
    def computed(read):
        return {
            "bms2_voltage": read["bms1_voltage"],
            "bms1_power": read["bms1_voltage"] * read["bms1_current"],
        }

    columns = boat()
    columns["bms2_power"] = columns["bms2_voltage"] * columns["bms2_current"]
    _, channels, _ = draft(columns, computed=computed)
    assert {name for name, channel in channels.items() if channel.derived} == {"bms2_voltage", "bms1_power"}
    assert channels["bms2_power"].quantity == "P"


def test_an_ammeter_that_misses_what_flows_backwards_is_one_way():
    inverter = steps(1, 60) - 20
    volts = 26 - 0.01 * inverter
    columns = {"battery_v": volts, "battery_i": inverter + 1 + steps(2, 0.5)}
    columns |= {"inverter_v": volts - 0.002 * inverter, "inverter_i": inverter}
    for computed, names in (
        (lambda read: {"inverter_i": read["inverter_i"].clip(0)}, ["inverter_i"]),
        (lambda read: {}, []),
    ):
        _, channels, _ = draft(columns, computed=computed)
        assert [name for name, channel in channels.items() if channel.one_way] == names


def test_a_stack_has_its_cells_and_a_pack_its_extremes():
    amps = steps(1, 30)
    cells = {f"stack cell {n} (V)": 0.95 - 0.008 * amps + n / 500 for n in range(1, 9)}
    _, _, units = draft({"stack (V)": sum(cells.values()), "stack (A)": amps} | cells)
    assert (units["stack (V)"].kind, [cell.name for cell in units["stack (V)"].cells]) == ("source", [*cells])
    cell = 3.3 - 0.002 * amps
    _, _, units = draft(
        {"pack_v": 4 * cell, "pack_i": amps, "pack_cell_max": cell + 0.01, "pack_cell_min": cell}
    )
    assert [cell.name for cell in units["pack_v"].cell_extremes] == ["pack_cell_min", "pack_cell_max"]


def test_numbered_columns_under_which_a_voltage_sags_are_its_branches():
    branches = {f"box_{n}": steps(n, 20) for n in range(3)}
    volts = 12.5 - 0.02 * sum(branches.values())
    found, channels, units = draft({"box_v": volts, "radio_v": volts - 0.1} | branches)
    assert not found.unplaced
    assert {(units[name].id, channels[name].quantity, channels[name].scale) for name in branches} == {
        (units["box_v"].id, "I", 1)
    }


@pytest.mark.parametrize(("rounds", "placed"), [(1, True), (9, False)])
def test_a_devices_meter_is_given_room_before_it_is_taken_out(rounds, placed):
    name, gains = "inverter_battery_i", []

    def diagnose(topology):
        channel = topology.channels[topology.channel_index[name]]
        gains.append(channel.gain)
        fault = {"kind": "sensor_bias", "location": name, "detected_at": 0}
        return [fault] if channel.is_electrical and len(gains) <= rounds else []

    _, channels, _ = draft(boat(), diagnose)
    assert channels[name].is_electrical == placed
    assert gains[1] > 2 * gains[0]


def test_a_meter_that_stands_still_keeps_its_place_and_loses_its_noise():
    name, tried = "inverter_battery_i", []

    def diagnose(topology):
        tried.append(topology.channels[topology.channel_index[name]])
        return [{"kind": "sensor_stuck", "location": name, "detected_at": 0}]

    found, _, _ = draft(boat(), diagnose)
    first, second = tried
    assert second.assumed - first.assumed == {"noise"}
    assert (second.unit, second.quantity, second.gain) == (first.unit, "I", first.gain)
    assert [fault["location"] for fault in found.faults] == [name]


def test_a_pack_that_goes_off_line_in_health_is_managed_and_its_neighbour_is_not():
    def diagnose(topology):
        fault = {"kind": "battery_offline", "location": "BMS2", "detected_at": 0}
        return [] if topology.unit_by_id["BMS2"].managed else [fault]

    found, _, units = draft(boat(), diagnose)
    assert [units[f"bms{n}_current"].managed for n in "12"] == [False, True]
    assert not found.unplaced and not found.faults


def test_a_column_that_is_a_units_own_channel_is_left_to_it():
    found, _, units = draft(boat() | {"CHARGER1.ENABLED": 1 + 0 * TIME})
    assert (units["CHARGER1.ENABLED"].kind, found.unplaced) == ("converter", {})


def test_ammeters_are_wired_with_no_voltmeter():
    pump, lamp = 1 + steps(1, 5), 1 + steps(2, 3)
    found, _, _ = draft({"feed_i": pump + lamp, "pump_i": pump, "lamp_i": lamp})
    assert not found.unplaced
    assert any(finding.startswith("current sum") for finding in found.findings)
