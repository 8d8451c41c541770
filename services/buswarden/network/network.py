"""The network model: which rows hold for given switch positions and sensors."""

from collections import OrderedDict

import numpy as np

from buswarden.network.arrays import Flags, Ints, columns_of, product
from buswarden.network.circuit import Circuit, Position
from buswarden.network.islands import Connectivity, Islands
from buswarden.network.laws import Law
from buswarden.network.pivots import FirstChoices
from buswarden.network.relations import Relations
from buswarden.network.rows import Rows
from buswarden.topology import Topology

# Patterns of samples and switch positions recur. The cache holds about this many rows in all.
_CACHED_ROWS, _FEWEST_CACHED, _MOST_CACHED = 50_000, 2, 32


class Network:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.circuit = circuit = Circuit(topology)
        self.rows = rows = Rows(circuit)
        self.first_choices = FirstChoices(rows)
        self.connectivity = Connectivity(circuit)
        self.contact_rows = self._rows_at(Law.CONTACT, [switch.place for switch in circuit.switches])
        self.gap_rows = self._rows_at(Law.GAP, [switch.place for switch in circuit.switches])
        order = {unit.id: index for index, unit in enumerate(circuit.switchable)}
        self._unit_rows = np.flatnonzero(rows.of(Law.IDLE, Law.SUPPLY, Law.POWER))
        self._unit_of_row = np.array(
            [order[rows[row].unit] for row in self._unit_rows.tolist()], dtype=np.intp
        )
        self.voltages_behind = self._voltages_behind_curved_rows()
        """For each row that is not linear: the nodes from whose voltage its value is worked out."""
        self.curved = np.zeros(len(rows), dtype=bool)
        self.curved[list(self.voltages_behind)] = True
        self._cache: OrderedDict[bytes, Relations] = OrderedDict()
        self._capacity = int(np.clip(_CACHED_ROWS // max(len(rows), 1), _FEWEST_CACHED, _MOST_CACHED))

    def in_force(self, positions: Ints, enabled: Flags, islands: Islands) -> Flags:
        """Every sensor, and the laws that hold in this configuration."""
        rows = self.rows
        active = rows.law != Law.DEAD
        active[self.contact_rows] = positions == Position.CLOSED
        active[self.gap_rows] = positions == Position.OPEN
        active[self._unit_rows] = enabled[self._unit_of_row] != (rows.law[self._unit_rows] == Law.IDLE)
        anchors = islands.first_nodes
        active[rows.first_dead + anchors[~islands.supplied[anchors]]] = True
        return np.asarray(active)

    def relations(self, active: Flags) -> Relations:
        key = np.packbits(active).tobytes()
        if key not in self._cache:
            self._cache[key] = self._build(active)
            if len(self._cache) > self._capacity:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]

    def _build(self, active: Flags) -> Relations:
        """A curved row is dropped where only curved rows could give the voltage that it needs."""
        active = active.copy()
        while True:
            relations = Relations(self.first_choices, active)
            if not self.voltages_behind:
                return relations
            leaning = product(relations.solution_magnitude, self.curved.astype(float)) > 0
            known = relations.observable & ~leaning
            baseless = [
                row for row, nodes in self.voltages_behind.items() if active[row] and not known[nodes].all()
            ]
            if not baseless:
                return relations
            active[baseless] = False

    def rests_on(self, relations: Relations, variables: list[int]) -> Ints:
        """The rows from which these variables are worked out."""
        return columns_of(relations.solution, np.array(variables, dtype=np.intp))

    def _rows_at(self, law: Law, locations: list[str]) -> Ints:
        return np.array([self.rows.index[law, location] for location in locations], dtype=np.intp)

    def _voltages_behind_curved_rows(self) -> dict[int, list[int]]:
        circuit, rows = self.circuit, self.rows
        needs: dict[int, list[int]] = {}
        for row in np.flatnonzero(rows.law == Law.POWER).tolist():
            unit = self.topology.unit_by_id[rows[row].unit]
            needs[row] = [circuit.input_of(unit).bus, circuit.outputs_of(unit)[0].bus]
        for row, load in rows.loads.items():
            if not load.spec.resistance:
                needs[row] = [load.node]
        return needs
