"""power-grid-model's state estimation: update the sensors, then estimate.

A DC network is a symmetric AC one with no reactance, whose amperes are smaller by the root of three.
"""

from itertools import count, product

import numpy as np
from power_grid_model import (
    AngleMeasurementType,
    LoadGenType,
    MeasuredTerminalType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import PowerGridError

from suite.figures import WrongAnswer, require
from suite.frames import interleaved
from suite.peers.bus_branch import BusBranch

_ROOT_3 = np.sqrt(3)
_SETTINGS = list(product(("iterative_linear", "newton_raphson"), ("power", "current")))
# Per unit: 0.12 V, where its default would iterate on to a microvolt. The answer is checked all the same.
_TOLERANCE = 1e-3
_OUTPUT = {"node": ["u"], "line": ["p_from"]}
_TERMINALS = (MeasuredTerminalType.branch_from, MeasuredTerminalType.branch_to)


class GridModel:
    """Built once. Updates are columns without ids, and only what is checked is put out."""

    def __init__(self, network: BusBranch, method: str, line_sensors: str) -> None:
        self._network, self._method, self._line_sensors = network, method, line_sensors
        self.settings = f"{method}, {line_sensors} sensors"
        self._model = PowerGridModel(_input(network, line_sensors))

    def prepare(self, values: np.ndarray) -> dict:
        measured = self._network.measure(values)
        update = {"sym_voltage_sensor": {"u_measured": measured.voltage}}
        if self._line_sensors == "power":
            powers = np.concatenate([measured.load, measured.flow.ravel()])
            return update | {"sym_power_sensor": {"p_measured": powers}}
        return update | {
            "sym_power_sensor": {"p_measured": measured.load},
            "sym_current_sensor": {"i_measured": measured.current.ravel() / _ROOT_3},
        }

    def step(self, update: dict) -> None:
        self._model.update(update_data=update)
        self._result = self._model.calculate_state_estimation(
            calculation_method=self._method, error_tolerance=_TOLERANCE, output_component_types=_OUTPUT
        )

    def check(self) -> str:
        voltage = self._result["node"]["u"]
        current = self._result["line"]["p_from"] / voltage[self._network.ends[:, 0]]
        return self._network.check("power-grid-model", voltage, current)


def fastest(network: BusBranch, values: np.ndarray, trials: int = 40) -> GridModel:
    """The quickest settings of those that get this frame right."""
    right, complaints = [], []
    for settings in _SETTINGS:
        try:
            peer = GridModel(network, *settings)
            peer.step(peer.prepare(values))
            peer.check()
            right.append(peer)
        except (PowerGridError, WrongAnswer) as error:
            complaints.append(f"{settings}: {error}")
    require(right, "; ".join(complaints))
    seconds = interleaved(*((peer.step, [peer.prepare(values)] * trials) for peer in right))
    return right[np.argmin(np.median(seconds, axis=1))]


def _input(network: BusBranch, line_sensors: str) -> dict:
    data, ids, sigma = {}, count(), network.sigma

    def add(component, size, **columns):
        array = initialize_array("input", component, size)
        for name, column in (columns | {"id": [next(ids) for _ in range(size)]}).items():
            array[name] = column
        data[component] = np.concatenate([data[component], array]) if component in data else array
        return array["id"]

    def add_loads(buses):
        return add("sym_load", len(buses), node=buses, status=1, type=LoadGenType.const_power)

    def add_power_sensors(objects, terminals, sigmas):
        where = {"measured_object": objects, "measured_terminal_type": terminals}
        add("sym_power_sensor", len(objects), **where, power_sigma=sigmas, p_measured=0, q_measured=0)

    nodes = add("node", network.count, u_rated=network.nominal)
    ends = {"from_node": network.ends[:, 0], "to_node": network.ends[:, 1], "from_status": 1, "to_status": 1}
    lines = add("line", len(network.ends), **ends, r1=network.resistance, x1=0, c1=0, tan1=0)
    add("source", len(network.supplies), node=network.supplies, status=1, u_ref=1)
    add_loads(network.sinks)
    voltmeters = {"u_sigma": sigma.voltage, "u_measured": network.nominal, "u_angle_measured": 0}
    add("sym_voltage_sensor", network.count, measured_object=nodes, **voltmeters)
    add_power_sensors(add_loads(network.loaded), MeasuredTerminalType.load, sigma.load)
    objects, terminals = np.repeat(lines, 2), np.tile(_TERMINALS, len(lines))
    if line_sensors == "power":
        add_power_sensors(objects, terminals, sigma.flow.ravel())
    else:
        add(
            "sym_current_sensor",
            len(objects),
            measured_object=objects,
            measured_terminal_type=terminals,
            angle_measurement_type=AngleMeasurementType.global_angle,
            i_sigma=sigma.current.ravel() / _ROOT_3,
            i_angle_sigma=0.01,
            i_measured=1,
            i_angle_measured=0,
        )
    return data
