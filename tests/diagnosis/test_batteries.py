"""A battery's slow states and faults, on a model that diagnosis shares nothing with and on real cells."""

import json
from itertools import pairwise

import numpy as np
import pytest

from buswarden.diagnosis.engine import Engine
from buswarden.topology import Topology
from support.batteries import OCV, OutsideCell, lone_cell

DECLARED = {"capacity": 2, "resistance": 0.05, "ocv": OCV}


class Cycler:
    """Takes the cell down and up between two charges, at a current that changes every eight samples."""

    def __init__(self, topology, cell):
        self.topology, self.cell, self.engine = topology, cell, Engine(topology)
        self.time, self.sign, self.events, self._random = 0, 1, [], np.random.default_rng(1)

    def run(self, samples, volts=0.0, amperes=0.0, steady=False, **gauges):
        for sample in range(samples):
            if sample % 8 == 0 and not steady:
                charge = self.cell.state.soc
                self.sign = 1 if charge > 0.85 else -1 if charge < 0.25 else self.sign
                self.current = self.sign * self._random.uniform(0.3, 2.2)
            self.time += self.topology.period
            true = self.cell.step(self.current, self.topology.period), self.current
            read = (
                np.array(true) * 1.001 + [volts + 0.002, amperes - 0.002] + self._random.normal(0, 0.002, 2)
            )
            self.events += self.engine.step(self.time, {"V": read[0], "I": read[1]} | gauges)

    def belief(self, name):
        estimate = self.engine.estimates()[f"CELL.{name}"]
        return estimate["value"], estimate["sigma"]

    @property
    def vetted(self):
        return [(e["fault"]["kind"], e["fault"]["location"]) for e in self.events if e["event"] == "vetted"]

    @property
    def active(self):
        return [(fault["kind"], fault["location"], fault["size"]) for fault in self.engine.faults()]


@pytest.mark.parametrize("fields", [DECLARED, {"ocv": OCV}], ids=["declared", "curve only"])
def test_the_slow_states_are_within_their_sigmas_and_survive_a_restart(fields):
    bench = Cycler(lone_cell(**fields), OutsideCell(capacity=1.85))
    bench.run(700)
    truth = {"SOC": bench.cell.state.soc, "CAPACITY": 1.85, "RESISTANCE": 0.05}
    beliefs = {name: bench.belief(name) for name in truth}
    for name, (value, sigma) in beliefs.items():
        assert abs(value - truth[name]) < 2.5 * sigma < 0.35 * truth[name], (name, value, sigma)
    assert bench.vetted == []

    saved, bench.engine = (
        json.dumps(bench.engine.snapshot(baseline=False), allow_nan=False),
        Engine(bench.topology),
    )
    bench.engine.restore(json.loads(saved))
    assert {name: bench.belief(name) for name in truth} == beliefs


def test_lost_capacity_is_found_in_partial_cycles():
    bench = Cycler(lone_cell(**DECLARED), OutsideCell(capacity=1.4))
    bench.run(600)
    assert bench.active == [("battery_capacity", "CELL", pytest.approx(1.4, rel=0.08))]


def test_with_no_curve_declared_a_partial_cycle_is_compared_with_the_first():
    bench = Cycler(lone_cell(capacity=2), OutsideCell())
    bench.run(1200)
    assert bench.vetted == []
    bench.cell = OutsideCell(capacity=1.2, charge=bench.cell.state.soc)
    bench.run(1500)
    assert bench.active == [("battery_capacity", "CELL", pytest.approx(1.2, rel=0.2))]


@pytest.mark.parametrize("fields", [DECLARED, {}], ids=["declared", "learnt"])
def test_a_doubled_resistance_is_one_fault_until_it_is_mended(fields):
    bench = Cycler(lone_cell(period=2, **fields), OutsideCell())
    bench.run(124)
    bench.cell.ohms = 0.1
    bench.run(120, steady=False)
    assert bench.active == [("battery_resistance", "CELL", pytest.approx(0.1, rel=0.1))]
    bench.cell.ohms = 0.05
    bench.run(120)
    assert (bench.active, len(bench.vetted)) == ([], 1)


def test_a_resistance_that_jumps_under_load_ends_as_one_fault_of_that_name():
    bench = Cycler(lone_cell(period=2, **DECLARED), OutsideCell())
    bench.run(128)
    bench.run(8, steady=True)
    bench.cell.ohms = 0.12
    bench.run(8, steady=True)
    bench.run(120)
    assert bench.active == [("battery_resistance", "CELL", pytest.approx(0.12, rel=0.1))]
    assert len(bench.vetted) == 1


def test_the_cold_is_no_fault():
    bench = Cycler(lone_cell(**DECLARED, gauges=[{"name": "T", "quantity": "temperature"}]), OutsideCell())
    for degrees in range(25, -10, -1):
        bench.cell.ohms = 0.05 * np.exp(0.03 * (25 - degrees))
        bench.run(16, T=degrees)
    assert bench.belief("RESISTANCE")[0] > 0.12
    assert bench.vetted == []


@pytest.mark.parametrize(("channel", "error"), [("V", {"volts": 0.15}), ("I", {"amperes": 1.0})])
def test_the_law_checks_both_meters(channel, error):
    bench = Cycler(lone_cell(period=2, **DECLARED), OutsideCell())
    bench.run(80)
    bench.run(8, steady=True)
    bench.run(8, steady=True, **error)
    assert bench.active == [("sensor_bias", channel, pytest.approx(*error.values(), rel=0.2))]
    bench.run(200, **error)
    bench.run(8, steady=True, **error)
    bench.run(8, steady=True)
    assert (bench.active, bench.vetted) == ([], [("sensor_bias", channel)])


def test_a_noisy_voltmeter_is_one_fault_until_it_is_mended():
    bench = Cycler(lone_cell(**DECLARED), OutsideCell())
    bench.run(100)
    for error in np.random.default_rng(2).normal(0, 0.4, 60):
        bench.run(1, volts=error, steady=True)
    assert bench.vetted == [("sensor_noise", "V")]
    bench.run(30)
    assert bench.active == []


def test_a_voltage_that_runs_with_the_current_at_the_top_of_a_charge_is_no_noise():
    bench = Cycler(lone_cell(**DECLARED), OutsideCell())
    bench.run(100)
    for bench.current, rise in zip([1, 1, 1, -1, -1, -1, 1, 1], [2, 1, 0, 0, 1, 2, 1, 0], strict=True):
        bench.run(1, volts=0.04 * rise, steady=True)
    assert bench.vetted == []


def test_a_regulated_battery_is_followed_by_its_own_gauge():
    topology = lone_cell(
        capacity=2, regulated=True, gauges=[{"name": "soc", "quantity": "charge", "scale": 0.01}]
    )
    engine = Engine(topology)
    for time in range(0, 3600, 10):
        engine.step(
            time, {"V": 3.7 + time % 20 / 1e4, "I": 1 + time % 30 / 1e4, "soc": round(95 - time / 36 / 1.3)}
        )
    [fault] = engine.faults()
    assert (fault["kind"], fault["size"]) == ("battery_capacity", pytest.approx(1.3, rel=0.08))


def test_a_real_cells_capacity_is_followed_with_no_curve_declared(outside_data):
    """Days 6 to 8 of the test, in which it falls through four fifths of its rating."""
    folder = outside_data / "cell"
    rows, ends = (
        np.loadtxt(folder / it, delimiter=",", skiprows=1) for it in ("B0047.csv", "capacities.csv")
    )
    engine, errors, events = Engine(Topology.load(folder / "topology.json")), [], []
    for (start, _), (end, capacity) in pairwise(ends[14:20]):
        for time, *values in rows[(start < rows[:, 0]) & (rows[:, 0] <= end)].tolist():
            events += engine.step(time, dict(zip("VIT", values, strict=True)))
        errors.append(engine.estimates()["CELL.CAPACITY"]["value"] / capacity - 1)
    assert np.abs(errors[1:]).max() < 0.1
    assert [e["fault"]["kind"] for e in events if e["event"] == "vetted"] == ["battery_capacity"]
