"""A verdict must be possible, must explain everything at once, and may blame the file."""

import numpy as np
import pytest

from buswarden import Supervisor
from buswarden.operations.probes.engine import ProbingEngine
from support.diagnosis import Watched, bench, settled, system, wire

FEEDER = "BAT.OUT--BAR.IN"


def pair(ohms=0.1, **top):
    units = [
        {"id": "BAT", "kind": "battery", "ports": {"OUT": {}}},
        {"id": "LOAD", "kind": "load", "ports": {"IN": {}}},
    ]
    return system(units, [wire("BAT.OUT", "LOAD.IN", ohms)], **top)


def told(topology, rows):
    """Each row is the volts and amperes at the battery, and those at the load."""
    supervisor, noise = Supervisor(topology), np.random.default_rng(3)
    names, events = ("BAT.OUT.V", "BAT.OUT.I", "LOAD.IN.V", "LOAD.IN.I"), []
    for time, row in enumerate(rows):
        values = np.array(row) * [1, 1, 1, -1] + noise.normal(0, 0.05, 4)
        events += supervisor.step(time, dict(zip(names, values.tolist(), strict=True)))
    return [e["fault"] for e in events if e["event"] == "vetted"], supervisor.faults()


def places(faults):
    return [(fault["kind"], fault["location"]) for fault in faults]


def test_terminals_that_go_dead_with_all_behind_them_are_the_battery():
    dying = [(0, 0, 47 * 0.75**second, 0) for second in range(1, 30)]
    vetted, standing = told(pair(), [(48, 10, 47, 10)] * 40 + dying)
    assert places(vetted) == places(standing) == [("source_failure", "BAT")]
    assert told(pair(), [(48, 10, 47, 10)] * 40 + dying + [(48, 10, 47, 10)] * 10)[1] == []


def test_terminals_that_alone_read_nothing_are_the_voltmeter():
    vetted, _ = told(pair(), [(48, 10, 47, 10)] * 40 + [(0, 10, 47, 10)] * 20)
    assert [fault["location"] for fault in vetted] == ["BAT.OUT.V"]


def pulses(ohms, count, bias=0):
    return [(48, amperes, 48 - ohms * amperes + bias, amperes) for amperes in [0, 12] * count]


def test_a_wrong_resistance_names_its_edit_and_a_later_fault_is_still_found():
    vetted, standing = told(pair(), pulses(0.4, 50) + pulses(0.4, 15, bias=5))
    assert places(vetted) == places(standing)
    assert places(vetted) == [("topology_mismatch", "BAT.OUT--LOAD.IN"), ("sensor_bias", "LOAD.IN.V")]
    assert vetted[0]["size"] == pytest.approx(0.4, rel=0.05)
    assert vetted[0]["suggestion"].startswith("set the `resistance` of BAT.OUT--LOAD.IN to 0.")


def test_a_law_that_has_held_or_is_calibrated_is_not_blamed_on_the_file():
    later, _ = told(pair(), pulses(0.1, 30) + pulses(0.4, 20))
    calibrated, _ = told(pair(calibrated=True), pulses(0.4, 20))
    assert places(later) == places(calibrated) == [("line_resistance", "BAT.OUT--LOAD.IN")]


def test_a_resistance_that_turns_its_current_away_is_named_despite_an_odd_sample_before_it():
    before, odd, after = (48, 10, 47.8, 10), (48, 10, 47.4, 10), (48, 2.5, 47.45, 2.5)
    vetted, _ = told(pair(0.02), [before] * 60 + [odd, before] + [after] * 10)
    assert places(vetted) == [("line_resistance", "BAT.OUT--LOAD.IN")]


def test_one_sample_that_is_carried_through_a_load_step_vets_nothing():
    lossy = [(48, 10 if second % 4 else np.nan, 48, 10) for second in range(60)]
    assert told(pair(0), lossy + [(48, 8, 48, np.nan)] * 3 + [(48, 8, 48, 8)] * 10)[0] == []


def converting(efficiencies, least_amperes, seed):
    """What is vetted of a converter that is declared at 92%, from a row every two minutes."""
    ports = {"IN": {}, "OUT": {}}
    units = [
        {"id": "BAT", "kind": "battery", "ports": {"OUT": {}}},
        {"id": "REG", "kind": "converter", "voltage": 24, "efficiency": 0.92, "ports": ports},
        {"id": "LOAD", "kind": "load", "ports": {"IN": {}}},
    ]
    topology = system(units, [wire("BAT.OUT", "REG.IN", 0), wire("REG.OUT", "LOAD.IN", 0)], period=120)
    supervisor, random, events = Supervisor(topology), np.random.default_rng(seed), []
    names = [f"{port}.{it}" for port in ("BAT.OUT", "REG.IN", "REG.OUT", "LOAD.IN") for it in "VI"]
    loads = random.uniform(least_amperes, 20, len(efficiencies) // 13 + 1).repeat(13)
    for row, (efficiency, given) in enumerate(zip(efficiencies, loads, strict=False)):
        taken = given / 2 / efficiency
        values = np.array([48, taken, 48, -taken, 24, given, 24, -given]) + random.normal(0, 0.05, 8)
        events += supervisor.step(120 * row, dict(zip(names, values.tolist(), strict=True)))
    return set(places(event["fault"] for event in events if event["event"] == "vetted"))


def test_a_converter_that_wears_slowly_after_healthy_days_is_not_blamed_on_the_file():
    efficiencies = np.append(np.full(1440, 0.92), np.linspace(0.92, 0.77, 1440))
    assert converting(efficiencies, 20, seed=1) == {("converter_efficiency", "REG")}


def test_an_efficiency_at_the_edge_of_its_tolerance_is_only_ever_a_mismatch():
    assert converting(np.full(2160, 0.84), 4, seed=2) == {("topology_mismatch", "REG")}


def test_a_mismatch_is_still_corrected_after_a_restart():
    watched = Watched(bench(ohms=0.02), truth=bench(ohms=0.3))
    watched.run(40)
    assert watched.active == [("topology_mismatch", FEEDER)]
    saved, watched.engine = watched.engine.snapshot(), ProbingEngine(watched.topology, probe=False)
    watched.engine.restore(saved)
    assert [event for event in watched.run(60) if event["event"] in ("vetted", "cleared")] == []
    assert watched.active == [("topology_mismatch", FEEDER)]


def test_a_leak_in_eclipse_is_never_a_confident_bias_under_a_mere_warning():
    watched = settled()
    watched.plant.set_sun(0)
    watched.run(30)
    watched.plant.inject("high_impedance_short", "MBSU1-1.RBI2--BCDU1-1.OUT", 20)
    watched.run(30)
    assert watched.fault["severity"] == "critical"
    assert watched.fault["kind"] == "high_impedance_short" or watched.fault["confidence"] < 0.7


def test_two_sensors_that_die_together_are_two_sensor_faults():
    watched = settled(bench())
    watched.tamper = lambda values: values.update({"BAR.IN.VOUT": 0.0, "BAR.A.VIN": 0.0})
    watched.run(20)
    assert sorted(place for _, place in watched.said("vetted")) == ["BAR.A.VIN", "BAR.IN.VOUT"]


def test_an_intermittent_fault_is_a_few_events():
    watched = settled(bench())
    watched.plant.inject("sensor_bias", "BAR.A.VIN", 4, "intermittent")
    events = [event for event in watched.run(600) if event["event"] in ("vetted", "revised", "cleared")]
    assert events[-1]["fault"]["kind"] == "sensor_intermittent"
    assert len(events) <= 8


def test_a_live_voltage_that_nothing_supplies_asks_for_the_source():
    lamp = {"id": "LAMP", "kind": "load", "ports": {"IN": {"sensors": ["V"]}}}
    supervisor, noise = Supervisor(system([lamp])), np.random.default_rng(1)
    for time in range(30):
        supervisor.step(time, {"LAMP.IN.V": noise.normal(48, 0.05)})
    [fault] = supervisor.faults()
    assert fault["suggestion"] == "add the source or the connection that feeds LAMP"


def test_both_meters_of_a_converters_input_can_die_together():
    units = [
        {"id": "BAT", "kind": "battery", "voltage": 48, "ports": {"OUT": {}}},
        {"id": "REG", "kind": "converter", "voltage": 24, "efficiency": 0.9, "ports": {"IN": {}, "OUT": {}}},
        {"id": "LAMP", "kind": "load", "power": 240, "ports": {"IN": {}}},
    ]
    watched = settled(system(units, [wire("BAT.OUT", "REG.IN", 0.02), wire("REG.OUT", "LAMP.IN", 0.02)]))
    watched.tamper = lambda values: values.update({"REG.IN.V": 0.0, "REG.IN.I": 0.0})
    watched.run(20)
    assert sorted(place for _, place in watched.said("vetted")) == ["REG.IN.I", "REG.IN.V"]


@pytest.mark.parametrize("meter", ["BAT.OUT.V", "BAR.IN.V"])
def test_a_very_noisy_voltmeter_is_not_excused_as_a_moving_voltage(meter):
    ports = {"IN": {"sensors": ["V"]}, "A": {"sensors": ["I"], "load": {"power": 240}}}
    units = [
        {"id": "BAT", "kind": "battery", "voltage": 48, "ports": {"OUT": {"sensors": ["V"]}}},
        {"id": "BAR", "kind": "switchgear", "ports": ports},
    ]
    watched = settled(system(units, [wire("BAT.OUT", "BAR.IN", 0.02)]))
    watched.plant.inject("sensor_noise", meter, 10)
    watched.run(20)
    assert watched.active == [("sensor_noise", meter)]


def test_a_gauge_that_stopped_long_before_does_not_settle_a_later_fault():
    gauge = {"name": "RPM", "quantity": "speed", "noise": 5, "on": [900, 1500], "off": [-50, 50]}
    loads = {"A": {"power": 240, "tolerance": 0.1, "gauges": [gauge]}, "B": {"power": 240, "tolerance": 0.1}}
    ports = {"IN": {}} | {name: {"sensors": [], "load": load} for name, load in loads.items()}
    units = [
        {"id": "BAT", "kind": "battery", "voltage": 48, "ports": {"OUT": {}}},
        {"id": "BAR", "kind": "switchgear", "ports": ports},
    ]
    watched = settled(system(units, [wire("BAT.OUT", "BAR.IN", 0.02)]))
    watched.plant.inject("sensor_stuck", "RPM", 0)
    watched.run(20)
    watched.plant.inject("load_failure", "BAR.B")
    watched.run(20)
    [fault] = [fault for fault in watched.engine.faults() if fault["location"] != "RPM"]
    assert "BAR.B" in [it["location"] for it in (fault, *fault["alternatives"])]
