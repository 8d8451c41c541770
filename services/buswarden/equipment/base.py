"""What a kind of equipment adds to the network, and the laws that several kinds share."""

from collections.abc import Iterator, Sequence

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints, indices, product, sparse_from_dicts
from buswarden.network.circuit import LIVE, VOLTS, Circuit, combine
from buswarden.network.network import Stamp
from buswarden.network.rows import SUSPENDED, Conditions, Law, Row, Switching
from buswarden.topology.parts import Unit

GIVING_SIGMAS = 6.0
"""A current so far above its noise is really flowing."""
LEAST_SLACK = 1e-9


class Equipment:
    def rows(self, circuit: Circuit, unit: Unit) -> Iterator[Row]:
        """Those of the unit itself. Its ports and loads bring their own."""
        yield from ()

    def stamp(self, circuit: Circuit, unit: Unit) -> Stamp:
        """Asked only of a unit that holds a voltage."""
        node = circuit.outputs_of(unit)[0].bus if unit.ports else 0
        return Stamp(node, unit.set_point or float(circuit.nominal[node]), unit.droop, unit.traits.takes_back)


class UnitLaw(Law):
    """Of a unit that can be disabled. It holds while the unit is enabled."""

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self.units = [circuit.topology.unit_by_id[item.unit] for item in items]
        self._switchable = indices(circuit.switchable_index[unit.id] for unit in self.units)

    def holds(self, switching: Switching) -> Flags:
        return switching.enabled[self._switchable]


class Idle(UnitLaw):
    """Amperes out of a disabled unit."""

    name, claim, needs_steady_voltage = "IDLE", "{} gives nothing while disabled", True

    @classmethod
    def of(cls, circuit: Circuit, unit: Unit) -> Row:
        return cls.row(unit.id, unit.id, circuit.outputs_of(unit)[0].bus, circuit.given_by(unit))

    def holds(self, switching: Switching) -> Flags:
        return ~super().holds(switching)


class SetPoint(UnitLaw):
    """Volts above a unit's set point, less its droop."""

    name, claim, dimension = "SUPPLY", "{} holds its voltage", VOLTS
    rated, vagueness = True, 20.0

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self._volts = np.array([unit.set_point for unit in self.units], dtype=float)
        tolerances = np.array([self.tolerance(unit) for unit in self.units], dtype=float)
        self._slack = np.maximum(tolerances * self._volts, LEAST_SLACK)
        self._given = sparse_from_dicts([circuit.given_by(u) for u in self.units], circuit.variable_count)
        self._outputs = indices(circuit.outputs_of(unit)[0].current for unit in self.units)
        self._gives_only = np.array([not unit.traits.takes_back for unit in self.units], dtype=bool)

    @staticmethod
    def tolerance(unit: Unit) -> float | None:
        return unit.tolerance

    @classmethod
    def of(cls, circuit: Circuit, unit: Unit) -> Iterator[Row]:
        """Without a tolerance the voltage is a rating, and there is no row."""
        if unit.voltage and cls.tolerance(unit) is not None:
            node = circuit.outputs_of(unit)[0].bus
            held = combine((1, {node: 1.0}), (unit.droop, circuit.given_by(unit)))
            yield cls.row(unit.id, unit.id, node, held, -unit.set_point)

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        # What only gives cannot pull down a bus that something else holds above its set point.
        giving = product(self._given, now.state) > GIVING_SIGMAS * now.noise[self._outputs]
        overridden = self._gives_only & (now.state[self.nodes] > self._volts) & ~giving
        return -self._volts, np.where(overridden, SUSPENDED, self._slack)


class PoweredSince:
    """When each of some nodes last came alive."""

    def __init__(self, nominal: Floats) -> None:
        self._threshold = LIVE * nominal
        self._since: Floats = np.full(len(nominal), np.inf)
        self._live, self._some_unknown = b"", False
        """As last seen. Mostly nothing has come alive or died."""

    def seconds(self, clock: float, volts: Floats) -> Floats:
        """Negative where dead. A voltage that is not known changes nothing."""
        live = volts > self._threshold
        if (pattern := live.tobytes()) != self._live or self._some_unknown:
            self._since[volts <= self._threshold] = np.inf
            np.minimum(self._since, clock, out=self._since, where=live)
            self._live, self._some_unknown = pattern, bool(np.isnan(volts).any())
        return clock - self._since
