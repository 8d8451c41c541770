"""What else must have happened in the very same moment, if an explanation is the true one.

Loads and set points change by themselves, but seldom just as a fault begins. A biased ammeter needs
nothing to have changed. A leak needs no load to have changed, but its supply must sag as it droops.
"""

from collections.abc import Callable

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.equipment.converter import PowerBalance, converters_of
from buswarden.network.arrays import (
    Floats,
    Ints,
    column_means,
    column_medians,
    column_quantiles,
    filled,
    indices,
    product,
    sparse_from_dicts,
)
from buswarden.network.circuit import Consumer, Form, combine
from buswarden.network.relations import Relations
from buswarden.topology.parts import Load, Unit

# How well a rating says how a load follows its voltage, or a supply its current; and the most that a supply
# with no `droop` is taken to sag at its section's current.
_RATING_SHARE, _UNDECLARED_DROOP_SHARE = 0.5, 0.01
_NOISE_SIGMAS, _OFTEN_SHARE = 1.5, 0.8
_CONSTANT_POWER = Load(power=1.0)


class Coincidence:
    """Each load and each supply near a violation is a pair of a voltage and a current."""

    def __init__(
        self,
        scan: Scan,
        relations: Relations,
        violated: Ints,
        tables: Callable[[Ints], tuple[Floats, Floats, Floats]],
    ) -> None:
        """`tables` gives the values of some rows long before the onset, just before, and since."""
        circuit, label, off = scan.circuit, scan.config.islands.label, np.zeros(len(scan.rows))
        off[violated] = 1.0
        loads, units, blind = _near(scan, relations, violated, product(relations.solution_magnitude, off))
        nodes = [load.node for load in loads] + [circuit.outputs_of(unit)[0].bus for unit in units]
        currents = [load.draw for load in loads] + [circuit.given_by(unit) for unit in units]
        nodes, currents = nodes + list(blind.values()), currents + [_all_loads(scan, it) for it in blind]
        forms = sparse_from_dicts([{node: 1.0} for node in nodes] + currents, circuit.variable_count)
        sums = forms @ relations.solution
        unknown = (
            product(abs(forms), (~relations.observable).astype(float))
            + product(abs(sums), scan.rows.rated.astype(float))
            > 0
        )
        touched = product(abs(sums), off) > 0
        self._rows = np.unique(sums.indices).astype(np.intp)
        self._weights: Floats = sums[:, self._rows].toarray()
        past, before, since = tables(self._rows)
        earlier = filled(column_medians(before))
        change = filled(column_medians(since) - column_medians(before))
        samples = 1.5 * (1 / max(len(before), 1) + 1 / len(since))
        # A load that ripples moves by more than its sensors' noise, and that is no coincidence.
        ripple = filled(column_means((filled(before - earlier) @ self._weights.T) ** 2))
        variance = samples * np.maximum(self._weights**2 @ scan.accuracy.noise[self._rows] ** 2, ripple)
        # So does one that is often changing.
        span = min(len(before), len(past) - 1)
        moves = filled(past[span:] - past[: len(past) - span]) @ self._weights.T
        variance = np.maximum(variance, column_quantiles(moves**2, _OFTEN_SHARE) / _NOISE_SIGMAS**2 / 2)
        self._variance, (volts, amperes) = variance.reshape(2, -1), (self._weights @ earlier).reshape(2, -1)
        self._known = ~unknown.reshape(2, -1)
        self._is_supply = np.isin(np.arange(len(nodes)), np.arange(len(units)) + len(loads))
        self._is_total, self._island = np.arange(len(nodes)) >= len(loads) + len(units), label[indices(nodes)]
        self._counts = (
            touched.reshape(2, -1).any(axis=0) & self._known[1] & (self._known[0] | ~self._is_supply)
        )

        nominal = circuit.nominal[indices(nodes)]
        law = [1.0 if load.spec.resistance else -1.0 if load.spec.power else 0.0 for load in loads]
        siemens = np.abs(amperes) / np.where(self._known[0], np.fmax(volts, nominal / 2), nominal)
        self._siemens, self._may_hold_current = siemens, self._is_supply.copy()
        self._may_hold_current[self._is_supply] = [not unit.traits.stores for unit in units]
        droop = np.array([0.0] * len(loads) + [unit.droop for unit in units] + [0.0] * len(blind))
        usual = (
            _UNDECLARED_DROOP_SHARE
            * nominal
            / np.fmax(np.fmax(circuit.rated_current[indices(nodes)], np.abs(amperes)), 1e-9)
        )
        # What one of a pair does when the other moves: a load's current, or a supply's voltage.
        self._slope = np.where(
            self._is_supply, -droop, siemens * np.array(law + [0.0] * (len(nodes) - len(law)))
        )
        self._slope_sigma = np.where(
            self._slope != 0, _RATING_SHARE * np.abs(self._slope), np.where(self._is_supply, usual, siemens)
        )
        self._changes = self._weights @ change
        # What no explanation of this violation could account for counts against none.
        elsewhere = self._weights @ (change * (1 - off[self._rows]))
        self._anyway = self._costs(elsewhere, 0.0, np.zeros_like(elsewhere))

    def odds(self, row: int, error: float, leaking: int | None = None) -> float:
        """Log-odds of what must have changed by itself if this row is off. `leaking` is a leak's island."""
        if not self._counts.size:
            return 0.0
        own = error * self._weights[:, self._rows == row].sum(axis=1)
        leak = error * (self._is_total & (self._island == leaking))
        costs = self._costs(self._changes - own, leak, own) - self._anyway
        return -min(float(np.maximum(costs, 0.0)[self._counts].sum()), priors.COINCIDENCE_ODDS)

    def _costs(self, changes: Floats, leak: Floats | float, errors: Floats) -> Floats:
        """By pair. The `errors` taken out of the changes are known no better than the fault fits."""
        volts, amperes = changes.reshape(2, -1)
        volts, amperes = volts * self._known[0], amperes - leak
        variances = self._variance + ((3 * priors.MODEL_ERROR_SHARE * errors) ** 2).reshape(2, -1)
        cause, effect = np.where(self._is_supply, (amperes, volts), (volts, amperes))
        of_cause, of_effect = np.where(self._is_supply, variances[::-1], variances)
        variance = of_effect + self._slope**2 * of_cause + (self._slope_sigma * cause) ** 2 + 1e-30
        squares = (effect - self._slope * cause) ** 2 / variance
        # A source at its limit, like a solar array or a charger, holds its current instead.
        held = amperes**2 / (variances[1] + (self._siemens * volts) ** 2 + 1e-30)
        squares = np.where(self._may_hold_current, np.minimum(squares, held), squares)
        return np.asarray(((squares - _NOISE_SIGMAS**2) / 2).clip(0.0, priors.COINCIDENCE_ODDS))


def _near(
    scan: Scan, relations: Relations, violated: Ints, reach: Floats
) -> tuple[list[Consumer], list[Unit], dict[int, int]]:
    """The loads and working supplies in its `reach`, and a node of each island with an unknown load."""
    circuit, label = scan.circuit, scan.config.islands.label.tolist()
    islands, moved = {label[node] for node in scan.rows.node[violated]}, set(reach.nonzero()[0].tolist())
    drawing = (*circuit.consumers, *_converter_inputs(scan, relations, violated))
    loads, unknown = [load for load in drawing if label[load.node] in islands], set(relations.blind.tolist())
    enabled = (it for it, on in zip(circuit.switchable, scan.signals.enabled, strict=True) if on and it.ports)
    buses = ((unit, circuit.outputs_of(unit)[0].bus) for unit in enabled)
    return (
        [load for load in loads if not moved.isdisjoint([load.node, *load.draw])],
        [
            it
            for it, bus in buses
            if label[bus] in islands and not moved.isdisjoint([bus, *circuit.given_by(it)])
        ],
        # Where the loads are not all known, their sum may be.
        {label[load.node]: load.node for load in loads if not unknown.isdisjoint(load.draw)},
    )


def _converter_inputs(scan: Scan, relations: Relations, violated: Ints) -> list[Consumer]:
    """To what feeds it, a converter is a load of constant power, unless its own balance is in question."""
    if scan.rows.of(PowerBalance)[violated].any():
        return []
    inputs = ((unit.id, scan.circuit.input_of(unit)) for unit in converters_of(scan.circuit))
    return [
        Consumer(name, name, port.bus, {port.current: -1.0}, _CONSTANT_POWER)
        for name, port in inputs
        if relations.observable[port.current]
    ]


def _all_loads(scan: Scan, island: int) -> Form:
    """What every unit that gives or passes power puts into it."""
    circuit, label = scan.circuit, scan.config.islands.label
    ports = (
        port
        for unit in circuit.topology.units
        if not (unit.traits.is_bus or unit.traits.draws)
        for port in circuit.ports_of(unit)
    )
    return combine(*((1.0, {port.current: 1.0}) for port in ports if label[port.bus] == island))
