"""Estimates and state, as they are published. Before the first frame there is no scan."""

from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from math import isnan
from typing import Any

import numpy as np

from buswarden.diagnosis.estimation.estimator import Estimator
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.battery import BatteryState
from buswarden.diagnosis.estimation.slow.states import SlowStates
from buswarden.diagnosis.faults.data_link import DataLink
from buswarden.diagnosis.findings import OpenFaults, family
from buswarden.messages.state import (
    Estimate,
    Island,
    PortState,
    Position,
    Quality,
    Startup,
    StoredCharge,
    SystemState,
)
from buswarden.network.arrays import Flags, Floats
from buswarden.network.circuit import Position as Contact
from buswarden.network.network import Network
from buswarden.suggestions import some
from buswarden.topology import Topology

_POSITIONS: tuple[Position, ...] = ("open", "closed", "unknown")
_QUALITIES: tuple[Quality, ...] = ("good", "unchecked", "substituted", "unobservable")
_HABITS = {
    "period": "A new sample every {} s",
    "report_step": "Sent on a change of about {}",
    "delay": "Up to {} s late",
    "lag": "Smoothed over up to {} s",
    "range": "Clipped to a range of {}",
    "one_way": "Read as zero in the other direction",
    "derived": "A copy of another channel, so no check on it",
    "magnitude": "Read without a sign",
}


def values(scan: Scan, estimator: Estimator, faults: OpenFaults) -> Floats:
    best, index, signals = scan.sampled.samples.copy(), scan.network.topology.channel_index, scan.signals
    misread = (it.fault["location"] for _, it in faults.vetted() if family(it.fault["kind"]) == "sensor")
    best[[index[name] for name in misread if name in index]] = np.nan
    best[scan.rows.channel_of] = estimator.state()[scan.rows.measured] * scan.rows.factors
    positions = scan.config.believed.positions
    known = (signals.state_channels >= 0) & (positions != Contact.UNKNOWN)
    best[signals.state_channels[known]], best[signals.enabled_channels] = positions[known], signals.enabled
    return best


def estimates(
    topology: Topology, scan: Scan | None, estimator: Estimator, best: Floats, checked: Flags
) -> dict[str, Estimate]:
    sigmas, grades = np.array([channel.noise for channel in topology.channels]), np.full(len(best), 2)
    if scan:
        sensors, relations = scan.rows.channel_of, scan.relations
        sigmas[sensors], grades[best == scan.sampled.samples] = (
            estimator.sigmas_by_sensor() * abs(scan.rows.factors),
            1,
        )
        read = relations.active[: len(sensors)] & ~np.isnan(scan.sampled.readings)
        grades[sensors] = np.where(read, ~checked, 2)
    grades[np.isnan(best)] = 3
    return {
        channel.name: {
            "value": _number(value),
            "sigma": None if isnan(value) else sigma,
            "quality": _QUALITIES[grade],
        }
        for channel, value, sigma, grade in zip(
            topology.channels, best.tolist(), sigmas.tolist(), grades.tolist(), strict=True
        )
    }


def battery_estimates(topology: Topology, slow: SlowStates) -> dict[str, Estimate]:
    """No sensor reads them. Where a battery's own channel has one of these names, the channel keeps it."""
    followed, found = {battery.unit.id: battery for battery in slow.batteries}, dict[str, Estimate]()
    for unit in (unit.id for unit in topology.units if unit.traits.stores):
        it = followed.get(unit)
        beliefs = (it.charge(), it.resistance(), it.capacity()) if it else (None, None, None)
        for name, belief in zip(("SOC", "RESISTANCE", "CAPACITY"), beliefs, strict=True):
            value, sigma = belief or (None, None)
            found[f"{unit}.{name}"] = {
                "value": value,
                "sigma": sigma,
                "quality": "substituted" if belief else "unobservable",
            }
    return found


def _stored(battery: BatteryState) -> StoredCharge:
    charge, capacity, resistance = battery.charge(), battery.capacity(), battery.resistance()
    return {
        "charge": charge and charge[0],
        "charge_sigma": charge and charge[1],
        "capacity": capacity and capacity[0],
        "resistance": resistance and resistance[0],
    }


def system_state(
    network: Network,
    scan: Scan | None,
    estimator: Estimator,
    faults: OpenFaults,
    startup: Startup,
    checked: Flags,
    learnt: Mapping[str, Mapping[str, Any]],
) -> SystemState:
    circuit, rows, state = network.circuit, network.rows, estimator.state()
    positions = scan.config.believed.positions.tolist() if scan else [Contact.UNKNOWN] * len(circuit.switches)
    ports, known = dict[str, PortState](), state.tolist()
    known[: circuit.node_count] = (state[: circuit.node_count] * circuit.polarity + 0.0).tolist()
    for place, terminal in circuit.terminals.items():
        switch = circuit.switch_index.get(place)
        ports[place] = {
            "position": None if switch is None else _POSITIONS[positions[switch]],
            "tripped": bool(scan and switch is not None and scan.switches.tripped[switch]),
            "bus_voltage": _number(known[terminal.bus]),
            "line_voltage": _number(known[terminal.line]),
            "current": _number(known[terminal.current]),
        }
    unchecked = scan.relations.active[: rows.sensor_count] & ~checked if scan else checked
    return {
        "time": scan.time if scan else None,
        "startup": deepcopy(startup),
        "ports": ports,
        "enabled": {
            unit: not scan or bool(scan.signals.enabled[at]) for unit, at in circuit.switchable_index.items()
        },
        "batteries": {it.unit.id: _stored(it) for it in scan.slow.batteries} if scan else {},
        "islands": _islands(scan, state, faults, checked) if scan else [],
        "unchecked": rows.sensors_among(np.flatnonzero(unchecked)),
        "unobservable": rows.sensors_among(np.flatnonzero(np.isnan(state[rows.measured]))),
        "coverage": {"checked": int(checked.sum()), "sensors": rows.sensor_count},
        "meters": _habits(learnt),
    }


def _habits(learnt: Mapping[str, Mapping[str, Any]]) -> list[str]:
    channels = defaultdict(list)
    for name, fields in learnt.items():
        for field, value in fields.items():
            amount = " to ".join(
                f"{it:.2g}" if field == "report_step" else f"{it:g}" for it in np.ravel(value)
            )
            channels[_HABITS[field].format(amount)].append(name)
    return [f"{habit}: {some(names)}" for habit, names in channels.items()]


def _islands(scan: Scan, state: Floats, faults: OpenFaults, checked: Flags) -> list[Island]:
    circuit, sensors, islands = scan.circuit, scan.rows.sensor_count, scan.config.believed.islands
    label, count = islands.label, islands.count
    units: list[dict[str, None]] = [{} for _ in range(count)]
    lines: list[list[str]] = [[] for _ in range(count)]
    for terminal in circuit.terminals.values():
        units[label[terminal.bus]][terminal.unit.id] = None
    for line in circuit.lines:
        lines[label[line.first.line]].append(line.connection.name)
    blind = np.bincount(label, np.isnan(state[: circuit.node_count]), count) > 0
    tested = np.bincount(label[scan.rows.node[:sensors]], checked, count) > 0
    faulty_units = {it.fault["unit"] for _, it in faults.vetted() if it.fault["kind"] not in DataLink.kinds}
    faulty_lines = {it.fault["location"] for _, it in faults.vetted()}
    found: list[Island] = []
    for at, node in enumerate(islands.first_nodes.tolist()):
        if units[at] or lines[at]:
            faulty = faulty_units.intersection(units[at]) or faulty_lines.intersection(lines[at])
            found.append(
                {
                    "units": list(units[at]),
                    "connections": lines[at],
                    "supplied": bool(islands.supplied[node]),
                    "observable": not blind[at],
                    "verdict": "faulty"
                    if faulty
                    else "healthy"
                    if tested[at] and not blind[at]
                    else "cannot_tell",
                }
            )
    return found


def _number(value: float) -> float | None:
    return None if isnan(value) else value
