"""Diagnosis's own model, as it would stand in a healthy system at its ratings."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import eye_array

from buswarden.diagnosis.model.model import Model
from buswarden.errors import InputError
from buswarden.network.arrays import Floats, Sparse, sparse_from_dicts
from buswarden.network.flow import load_flow
from buswarden.network.laws import Law
from buswarden.network.network import Network
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology

_SETTLING_FRAMES, _LONG_AGO = 40, 1e6


class OperatingPoint:
    def __init__(self, topology: Topology, closed: Mapping[str, bool]) -> None:
        """`closed` holds the switches that are not in their normal position."""
        network = Network(topology)
        self.model = model = Model(network)
        self.rows, self.circuit = network.rows, network.circuit
        switches = self.circuit.switch_index
        for place, position in closed.items():
            if place not in switches:
                hint = did_you_mean(place, switches) or "this system has none"
                raise InputError(f"no switch {quote(place)}; {hint}")
            model.positions[switches[place]] = position
        self.flow = load_flow(network, model.positions)
        self.state: Floats = self.flow.state
        model.begin(0.0, self.state[self.rows.measured])
        model.reconfigure()
        # Long enough for converters to start, and for sections with no supply to be known as dead.
        for _ in range(_SETTLING_FRAMES):
            model.evaluate()
            model.clock += _LONG_AGO
        self.relations = model.relations

    def is_live(self, node: int) -> bool:
        return bool(self.model.islands.supplied[node])

    def value(self, form: Mapping[int, float]) -> float:
        return float(sum(weight * self.state[variable] for variable, weight in form.items()))

    def knock_on(self) -> Sparse:
        """Row values by row errors. A wrong voltage also moves each curved row that is worked out from it."""
        rows, state = self.rows, self.state
        slopes: list[dict[int, float]] = [{} for _ in range(len(rows))]
        for row, nodes in self.model.network.voltages_behind.items():
            if not self.relations.active[row] or state[nodes].min() <= 0:
                continue
            if rows[row].law == Law.LOAD:
                slopes[row] = {nodes[0]: 2 * rows[row].form.get(nodes[0], 0.0)}
            else:
                unit = self.circuit.topology.unit_by_id[rows[row].unit]
                taken = -state[self.circuit.input_of(unit).current]
                slopes[row] = {nodes[0]: taken / state[nodes[0]], nodes[1]: -taken / state[nodes[1]]}
        moved = sparse_from_dicts(slopes, self.circuit.variable_count) @ self.relations.solution
        return (eye_array(len(rows), format="csr") + moved).tocsr()

    def is_known(self, variables: list[int]) -> bool:
        """Whether the sensors fix all of these."""
        return bool(np.all(self.relations.observable[variables]))
