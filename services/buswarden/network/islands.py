"""Which nodes are joined, and which have a path to a supply."""

from dataclasses import dataclass

import numpy as np

from buswarden.network.arrays import Flags, Ints, components, indices
from buswarden.network.circuit import Circuit, Position


@dataclass(frozen=True)
class Islands:
    label: Ints
    """By node: equal where certainly joined."""
    supplied: Flags
    """By node: whether it may be fed, counting switches of unknown position as closed."""
    behind_converter: Flags
    """By node: whether a valve or an enabled converter feeds its island."""
    turned: Flags
    """By unit of `Circuit.switchable`: a two-way converter that is its own input's only supply."""

    @property
    def count(self) -> int:
        return int(self.label.max(initial=-1)) + 1

    @property
    def first_nodes(self) -> Ints:
        return np.unique(self.label, return_index=True)[1]


class Connectivity:
    def __init__(self, circuit: Circuit) -> None:
        self._size = circuit.node_count
        fixed = [(line.first.line, line.second.line) for line in circuit.lines]
        fixed += [(t.bus, t.line) for t in circuit.terminals.values() if not t.port.switch]
        self._fixed = np.array(fixed, dtype=np.intp).reshape(-1, 2)
        self._switched = circuit.switch_nodes
        units = circuit.switchable
        self._supplies = np.array([unit.is_supply and bool(unit.ports) for unit in units], dtype=bool)
        self._is_converter = np.array([bool(unit.inlet) for unit in units], dtype=bool)
        self._outputs = indices(circuit.outputs_of(unit)[0].bus if unit.ports else 0 for unit in units)
        self._inputs = indices(circuit.input_of(unit).bus for unit in units if unit.inlet)
        self._two_way = np.flatnonzero([unit.bidirectional for unit in units])
        self._two_way_inputs = indices(circuit.input_of(units[index]).bus for index in self._two_way)
        self._valves = np.array(
            [(valve.start, valve.end) for valve in circuit.unit_valves], dtype=np.intp
        ).reshape(-1, 2)

    def islands(
        self, positions: Ints, enabled: Flags, valves: Flags | None = None, shorted: Flags | None = None
    ) -> Islands:
        """`enabled` follows `Circuit.switchable`. Of `Circuit.unit_valves`, `valves` (all) can conduct,
        and `shorted` both ways."""
        certain = self._components(positions == Position.CLOSED)
        in_doubt = (positions == Position.UNKNOWN).any()
        possible = self._components(positions != Position.OPEN) if in_doubt else certain
        fed = np.zeros(self._size, dtype=bool)
        fed[possible[self._outputs[enabled & self._supplies]]] = True
        running = enabled[self._is_converter]
        inputs, outputs = self._inputs[running], self._outputs[self._is_converter][running]
        ways = [np.column_stack([inputs, outputs])]
        ways.append(self._valves if valves is None else self._valves[valves])
        if shorted is not None:
            ways.append(self._valves[shorted, ::-1])
        tails, heads = possible[np.concatenate(ways)].T
        two_way, turned = self._two_way, np.zeros(len(enabled), dtype=bool)
        fronts, backs = possible[self._outputs[two_way]], possible[self._two_way_inputs]
        while True:
            while (fresh := fed[tails] & ~fed[heads]).any():
                fed[heads[fresh]] = True
            if not (fresh := enabled[two_way] & fed[fronts] & ~fed[backs]).any():
                break
            turned[two_way[fresh]] = fed[backs[fresh]] = True
        outputs = np.concatenate([outputs, self._valves[:, 1], self._two_way_inputs[enabled[two_way]]])
        return Islands(certain, fed[possible], np.isin(certain, certain[outputs]), turned)

    def _components(self, closed: Flags) -> Ints:
        return components(np.concatenate([self._fixed, self._switched[closed]]), self._size)
