"""Branches that conduct one way: units of such a kind, and switches while they block one direction."""

from dataclasses import dataclass, replace

import numpy as np

from buswarden.plant.netlist import Flags, Floats, Indices, Netlist, indices
from buswarden.plant.solver import NodalProblem, NodalSolver

_USED_TOLERANCE = 0.5
# The bleed draws an idle anode's current backwards, so that it does not float up to its cathode.
_BLEED_AMPERES, _BACKWARD_AMPERES = 1e-4, 3e-5
_MOST_ROUNDS, _CAREFUL_ROUND = 40, 6


@dataclass(frozen=True)
class OneWayPaths:
    """The ways that the valves let current take now. A shorted one has two."""

    branch: Indices
    sign: Indices
    """1 along the branch, -1 against it."""
    anode: Indices
    cathode: Indices
    drop: Floats

    def without(self, ports: Flags) -> "OneWayPaths":
        kept = ~np.isin(self.branch, np.flatnonzero(ports))
        return OneWayPaths(*(figures[kept] for figures in vars(self).values()))

    def downstream(self, label: Indices, nodes: Indices) -> Flags:
        """By node: whether current from these can reach it. Nodes that share a `label` are joined."""
        return _spread(label, nodes, self.anode, self.cathode)

    def upstream(self, label: Indices, nodes: Indices) -> Flags:
        return _spread(label, nodes, self.cathode, self.anode)


def _spread(label: Indices, nodes: Indices, tails: Indices, heads: Indices) -> Flags:
    found = np.zeros(len(label), dtype=bool)
    found[label[nodes]] = True
    while (fresh := found[label[tails]] & ~found[label[heads]]).any():
        found[label[heads[fresh]]] = True
    return found[label]


class SimulatedValves:
    def __init__(self, circuit: Netlist, random: np.random.Generator) -> None:
        self._circuit, units = circuit, circuit.unit_valves
        self.ports = indices([index for index, port in enumerate(circuit.ports) if port.is_directional])
        self._branch = np.concatenate(
            [np.arange(len(circuit.start) - len(units), len(circuit.start)), self.ports]
        )
        least, most = np.array([unit.forward_drops for unit in units]).reshape(-1, 2).T
        drops = (least + most) / 2 + _USED_TOLERANCE * (most - least) / 2 * random.uniform(-1, 1, len(units))
        self._drop = np.concatenate([drops, [circuit.ports[port].drop for port in self.ports]])

    def paths(self, lets: Flags, opened: Flags, shorted: Flags) -> OneWayPaths:
        """`lets` says of each port whether it lets current out, and in. The others are by unit."""
        by_port = lets[:, self.ports]
        passes = np.hstack([[~opened, shorted & ~opened], by_port & ~by_port.all(axis=0)])
        against, which = passes.nonzero()
        branch, ends = self._branch[which], np.array([self._circuit.start, self._circuit.end])
        drop = self._drop * np.append(~shorted, np.ones(len(self.ports)))
        return OneWayPaths(
            branch, 1 - 2 * against, ends[against, branch], ends[1 - against, branch], drop[which]
        )


def solve_with_valves(
    solver: NodalSolver, circuit: Netlist, problem: NodalProblem, paths: OneWayPaths, ohms: Floats
) -> NodalProblem:
    """Returns the problem as it was last solved, with the valves that conduct."""
    if not len(paths.branch):
        solver.solve(problem)
        return problem
    able = on = problem.live[paths.anode] & problem.live[paths.cathode]
    bleed = circuit.total(paths.anode, _BLEED_AMPERES / circuit.nominal[paths.anode])
    for round_ in range(_MOST_ROUNDS):
        conductance, drop = problem.conductance.copy(), np.zeros(len(ohms))
        conductance[paths.branch[on]] = 1 / ohms[paths.branch[on]]
        drop[paths.branch[on]] = (paths.sign * paths.drop)[on]
        posed = replace(problem, conductance=conductance, drop=drop, to_ground=problem.to_ground + bleed)
        solver.solve(posed)
        pushed = (solver.voltage[paths.anode] - solver.voltage[paths.cathode] - paths.drop) / ohms[
            paths.branch
        ]
        wrong = np.flatnonzero(on != (able & (pushed > -_BACKWARD_AMPERES)))
        if not len(wrong):
            break
        # One at a time breaks cycles.
        on = on.copy()
        on[wrong[: 1 if round_ >= _CAREFUL_ROUND else None]] ^= True
    return posed
