"""What moving each switch, or losing each supply, would do: one linear circuit, not a load flow each."""

import numpy as np
from scipy.sparse import block_array, diags_array
from scipy.sparse.linalg import splu

from buswarden.network.arrays import Floats, Ints, sparse_from_dicts
from buswarden.network.circuit import Position
from buswarden.network.flow import Flow
from buswarden.network.network import Network

# The bleed lets a node that is cut off fall to zero; the floor gives a loop of 0 Ω a solution.
_BLEED, _LEAST_OHMS = 1e-6, 1e-6
_BLOCK = 64


class Thevenin:
    """Loads and converter inputs are the conductances that they show now, and idle supplies are absent."""

    def __init__(self, network: Network, positions: Ints, flow: Flow) -> None:
        circuit, state = network.circuit, flow.state
        self._nodes = nodes = circuit.node_count
        self._branches: list[tuple[dict[int, float], float, float]] = []
        """Incidence, ohms and volts."""
        self.opened: dict[str, float] = {}
        """By closed switch or conducting valve: the volts across it, counted outwards, were it open."""
        self.closed: dict[str, float] = {}
        """By open switch or blocking valve: the amperes that would leave through it, were it closed."""
        self.lost: dict[str, float] = {}
        """By supply: the volts by which it would stand below its set point, were it to give nothing."""
        shut, gaps, supplies = self._wire(network, positions, flow)
        shunts = np.full(nodes, _BLEED)
        sinks = [
            (load.node, sum(weight * state[v] for v, weight in load.draw.items()))
            for load in circuit.consumers
        ]
        inputs = [circuit.input_of(unit) for unit in circuit.switchable if unit.inlet]
        for node, amperes in sinks + [(port.bus, -state[port.current]) for port in inputs]:
            shunts[node] += max(amperes, 0.0) / state[node] if state[node] > 0 else 0.0

        incidence = sparse_from_dicts([ends for ends, _, _ in self._branches], nodes)
        ohms = np.array([max(ohms, _LEAST_OHMS) for _, ohms, _ in self._branches])
        system = block_array(
            [[diags_array(shunts), incidence.T], [-incidence, diags_array(ohms)]], format="csc"
        )
        self._factor = splu(system)
        solved = self._factor.solve(
            np.concatenate([np.zeros(nodes), [volts for _, _, volts in self._branches]])
        )
        for found, branches in ((self.opened, shut), (self.lost, supplies)):
            places = [nodes + branch for branch in branches.values()]
            found.update(
                zip(
                    branches,
                    (solved[places] / self._response([{p: 1.0} for p in places])).tolist(),
                    strict=True,
                )
            )
        across = np.array([sum(sign * solved[node] for node, sign in ends.items()) for ends in gaps.values()])
        self.closed.update(zip(gaps, (across / self._response(list(gaps.values()))).tolist(), strict=True))

    def _wire(
        self, network: Network, positions: Ints, flow: Flow
    ) -> tuple[dict[str, int], dict[str, dict[int, float]], dict[str, int]]:
        circuit = network.circuit
        shut, gaps, supplies = {}, {}, {}
        for line in circuit.lines:
            if line.first.line != line.second.line:
                self._add({line.first.line: 1.0, line.second.line: -1.0}, line.connection.resistance)
        for place, port in circuit.terminals.items():
            ends, switch = {port.bus: 1.0, port.line: -1.0}, circuit.switch_index.get(place)
            if switch is not None and positions[switch] != Position.CLOSED:
                gaps[place] = ends
            elif port.bus != port.line:
                shut[place] = self._add(ends, port.port.resistance)
        for valve, conducts in zip(circuit.unit_valves, flow.conducting.tolist(), strict=True):
            ends = {valve.start: 1.0, valve.end: -1.0}
            if conducts:
                shut[valve.place] = self._add(ends, 0.0, -sum(valve.drops) / 2)
            else:
                gaps[valve.place] = ends
        for index, (unit, stamp) in enumerate(zip(circuit.switchable, network.stamps, strict=True)):
            given, node, ohms = float(flow.given[index]), int(flow.held[index]), stamp.droop
            if flow.fixed[index] and given > 0 and not stamp.takes_back:
                # At its limit it stands below its set point, to which it would rise with nothing to give.
                ohms = max(ohms, (stamp.volts - flow.state[node]) / given)
            if unit.ports and (given > 0 or stamp.takes_back):
                volts = flow.state[node] + ohms * (given if node == stamp.node else abs(given))
                supplies[unit.id] = self._add({node: -1.0}, ohms, volts)
        return shut, gaps, supplies

    def _add(self, ends: dict[int, float], ohms: float, volts: float = 0.0) -> int:
        self._branches.append((ends, ohms, volts))
        return len(self._branches) - 1

    def _response(self, probes: list[dict[int, float]]) -> Floats:
        """The conductance that a branch sees, or the resistance between two nodes."""
        matrix = sparse_from_dicts(probes, self._nodes + len(self._branches))
        responses = np.zeros(len(probes))
        for start in range(0, len(probes), _BLOCK):
            block = matrix[start : start + _BLOCK].toarray().T
            responses[start : start + _BLOCK] = (block * self._factor.solve(block)).sum(axis=0)
        return np.maximum(responses, _BLEED**2)
