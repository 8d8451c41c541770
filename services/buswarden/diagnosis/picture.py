"""Estimates and state, as they are published."""

from math import isnan

import numpy as np

from buswarden.diagnosis.checks.switches import Switches
from buswarden.diagnosis.estimator import Estimator
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.messages.state import Estimate, Island, PortState, Position, Quality, Startup, SystemState
from buswarden.network.arrays import Flags, Floats
from buswarden.network.circuit import Position as Contact

_POSITIONS: tuple[Position, ...] = ("open", "closed", "unknown")
_QUALITIES: tuple[Quality, ...] = ("good", "unchecked", "substituted", "unobservable")


class Picture:
    def __init__(self, model: Model, ledger: Ledger, estimator: Estimator, switches: Switches) -> None:
        self._model, self._ledger, self._estimator, self._switches = model, ledger, estimator, switches
        self._topology, index = model.circuit.topology, model.circuit.switch_index
        channels = list(enumerate(self._topology.channels))
        states = [
            (i, index[place])
            for i, c in channels
            if c.quantity == "STATE" and (place := f"{c.unit}.{c.port}") in index
        ]
        self._state_channels, self._state_switches = np.array(states, dtype=np.intp).reshape(-1, 2).T
        self._enabled_channels = [i for i, channel in channels if channel.quantity == "ENABLED"]
        self._noise = np.array([channel.noise for _, channel in channels])
        self.samples = np.full(len(channels), np.nan)
        """The latest frame, in physical units."""

    def values(self) -> Floats:
        model, values = self._model, self.samples.copy()
        if not model.started:
            return values
        for record in self._ledger.records.values():
            if (
                record.vetted
                and record.fault["kind"].startswith("sensor_")
                and record.fault["location"] in self._topology.channel_index
            ):
                values[self._topology.channel_index[record.fault["location"]]] = np.nan
        values[model.rows.channel_of] = self._estimator.state()[model.rows.measured]
        positions = model.believed_positions()[self._state_switches]
        values[self._state_channels] = np.where(
            positions == Contact.UNKNOWN, values[self._state_channels], positions
        )
        values[self._enabled_channels] = model.enabled
        return values

    def estimates(self) -> dict[str, Estimate]:
        model, values, sigmas = self._model, self.values(), self._noise.copy()
        quality = np.where(values == self.samples, 1, 2)
        if model.started:
            sensors = model.rows.channel_of
            spread = np.hypot(self._estimator.sigmas(), self._estimator.lag())[model.rows.measured]
            sigmas[sensors] = np.hypot(spread, self._estimator.gain_error())
            read = model.relations.active[: len(sensors)] & ~np.isnan(self.samples[sensors])
            quality[sensors] = np.where(read, ~self._checked(), 2)
        quality[np.isnan(values)] = 3
        return {
            channel.name: {
                "value": _number(value),
                "sigma": None if isnan(value) else sigma,
                "quality": _QUALITIES[grade],
            }
            for channel, value, sigma, grade in zip(
                self._topology.channels, values.tolist(), sigmas.tolist(), quality.tolist(), strict=True
            )
        }

    def state(self, startup: Startup) -> SystemState:
        model, circuit, rows = self._model, self._model.circuit, self._model.rows
        started = model.started
        state = self._estimator.state()
        positions, known = model.believed_positions(), state.tolist()
        ports: dict[str, PortState] = {}
        for place, terminal in circuit.terminals.items():
            switch = circuit.switch_index.get(place)
            ports[place] = {
                "position": None
                if switch is None
                else _POSITIONS[positions[switch]]
                if started
                else "unknown",
                "tripped": switch is not None and bool(self._switches.tripped[switch]),
                "bus_voltage": _number(known[terminal.bus]),
                "line_voltage": _number(known[terminal.line]),
                "current": _number(known[terminal.current]),
            }
        blind = np.isnan(state[rows.measured])
        unchecked = model.relations.active[: rows.sensor_count] & ~self._checked() if started else ~blind
        return {
            "time": model.time if started else None,
            "startup": {"status": startup["status"], "findings": list(startup["findings"])},
            "ports": ports,
            "enabled": {
                unit.id: bool(on) for unit, on in zip(circuit.switchable, model.enabled, strict=True)
            },
            "islands": self._islands(state, unchecked) if started else [],
            "unchecked": [rows[row].location for row in np.flatnonzero(unchecked).tolist()],
            "unobservable": [rows[row].location for row in np.flatnonzero(blind).tolist()],
        }

    def _checked(self) -> Flags:
        return self._model.relations.checked[: self._model.rows.sensor_count]

    def _islands(self, state: Floats, unchecked: Flags) -> list[Island]:
        model, circuit, rows = self._model, self._model.circuit, self._model.rows
        islands = model.believed_islands
        label, count = islands.label, islands.count
        units: list[dict[str, None]] = [{} for _ in range(count)]
        lines: list[list[str]] = [[] for _ in range(count)]
        for terminal in circuit.terminals.values():
            units[label[terminal.bus]][terminal.unit.id] = None
        for line in circuit.lines:
            lines[label[line.first.line]].append(line.connection.name)
        blind = np.bincount(label, np.isnan(state[: circuit.node_count]), count) > 0
        checks = np.bincount(label[rows.node[: rows.sensor_count]], self._checked() & ~unchecked, count) > 0
        faults = [record.fault for record in self._ledger.records.values() if record.vetted]
        faulty_units = {fault["unit"] for fault in faults if not fault["kind"].endswith("_data")}
        faulty_lines = {fault["location"] for fault in faults}
        found: list[Island] = []
        for index, node in enumerate(islands.first_nodes.tolist()):
            if units[index] or lines[index]:
                faulty = not faulty_units.isdisjoint(units[index]) or not faulty_lines.isdisjoint(
                    lines[index]
                )
                found.append(
                    {
                        "units": list(units[index]),
                        "connections": lines[index],
                        "supplied": bool(islands.supplied[node]),
                        "observable": not blind[index],
                        "verdict": "faulty"
                        if faulty
                        else "healthy"
                        if checks[index] and not blind[index]
                        else "cannot_tell",
                    }
                )
        return found


def _number(value: float) -> float | None:
    return None if isnan(value) else value
