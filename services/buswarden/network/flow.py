"""Load flow: where a system would settle, going by its ratings or by what was last measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from buswarden.network.admittance import admittance
from buswarden.network.arrays import Flags, Floats, Ints, indices, product, sparse_from_dicts
from buswarden.network.circuit import Form
from buswarden.network.conduction import Conduction
from buswarden.network.network import Network
from buswarden.network.rows import Switching
from buswarden.network.wiring import Measurement

_LEAST_DROOP, _BLEED = 1e-6, 1e-12
_MOST_STEPS, _SETTLED = 200, 1e-11
_BROWN_OUT = 0.5


@dataclass(frozen=True)
class Flow:
    state: Floats
    """By variable of the circuit: node voltages, then currents."""
    given: Floats
    """Amperes out of each of `Circuit.switchable`."""
    settled: bool
    conducting: Flags
    """By valve of `Circuit.unit_valves`."""
    held: Ints
    """The node whose voltage each of `Circuit.switchable` holds."""
    fixed: Flags
    """Those of them that give a set power instead."""


def load_flow(
    network: Network,
    positions: Ints | None = None,
    enabled: Flags | None = None,
    *,
    watts: Mapping[int, float] | None = None,
    set_points: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    valves: Flags | None = None,
) -> Flow:
    """By default the switches are in their normal positions and everything is enabled.

    `watts`, by place in `Circuit.consumers`, and `set_points`, by unit, replace the ratings.
    `fixed` has the watts of the units that give a set power, and leave it to others to hold the voltage.
    `valves` says which of `Circuit.unit_valves` can conduct.
    """
    circuit, watts, set_points, fixed = network.circuit, watts or {}, set_points or {}, fixed or {}
    positions = circuit.normal_positions if positions is None else positions
    enabled = np.ones(len(circuit.switchable), dtype=bool) if enabled is None else enabled
    valves = np.ones(len(circuit.unit_valves), dtype=bool) if valves is None else valves
    islands, grid = network.connectivity.islands(positions, enabled, valves), admittance(circuit, positions)
    buses = grid.matrix.shape[0]

    units, stamps, loads = circuit.switchable, network.stamps, circuit.consumers
    outputs = indices(stamp.node for stamp in stamps)
    targets = np.array([set_points.get(u.id, stamp.volts) for u, stamp in zip(units, stamps, strict=True)])
    stiffness = np.array([1 / max(stamp.droop, _LEAST_DROOP) for stamp in stamps])
    gives_only = np.array([not stamp.takes_back for stamp in stamps], dtype=bool)
    converters = {index: stamp.intake for index, stamp in enumerate(stamps) if stamp.intake}
    inputs = indices(circuit.input_of(units[index]).bus for index in converters)
    able = enabled & np.array([bool(unit.ports) for unit in units], dtype=bool)
    able[list(converters)] &= islands.supplied[inputs]
    # A two-way converter takes power back only for a supply that does, or to hold up an input that has none.
    takers = able & np.array([unit.traits.takes_back for unit in units], dtype=bool)
    gives_only[list(converters)] |= ~np.isin(islands.label[inputs], islands.label[outputs[takers]])
    turned = islands.turned[list(converters)]
    inputs[turned], outputs[islands.turned] = outputs[islands.turned], inputs[turned]
    targets[islands.turned] = circuit.nominal[outputs[islands.turned]]

    load_nodes = np.array([load.node for load in loads], dtype=np.intp)
    resistive = np.array(
        [bool(load.spec.resistance) and i not in watts for i, load in enumerate(loads)], dtype=bool
    )
    siemens = resistive * np.array([load.conductance(1.0) for load in loads])
    demand = ~resistive * np.array(
        [watts.get(i, load.spec.usual_power or 0.0) for i, load in enumerate(loads)]
    )
    sinks = np.concatenate([load_nodes, inputs])
    floor = _BROWN_OUT * circuit.nominal[sinks]

    holding = able & np.array([unit.id not in fixed for unit in units], dtype=bool)
    set_watts = able * np.array([fixed.get(unit.id, 0.0) for unit in units])
    conduction = Conduction(circuit.unit_valves, valves, islands.supplied, grid.bus_of, buses)

    volts, given = circuit.nominal * islands.supplied, np.zeros(len(units))
    active, factored, settled, drawn = holding, b"-", False, np.zeros(len(sinks))
    for _ in range(_MOST_STEPS):
        if (modes := active.tobytes() + conduction.conducting.tobytes()) != factored:
            shunts = np.bincount(
                grid.bus_of[np.concatenate([outputs, load_nodes])],
                np.concatenate([stiffness * active, siemens]),
                buses,
            )
            matrix = grid.matrix + diags_array(shunts + _BLEED * (1 + grid.matrix.diagonal()))
            factor, factored = splu(conduction.with_conductances(matrix).tocsc()), modes
        watts_out = np.where(gives_only, np.maximum(given, 0.0), given) * volts[outputs]
        intakes = [intake(watts_out[i]) * able[i] for i, intake in converters.items()]
        # Below the floor a regulated load behaves as a resistance.
        before, drawn = (
            drawn,
            np.concatenate([demand, intakes]) * volts[sinks] / np.maximum(volts[sinks], floor) ** 2,
        )
        set_amperes = set_watts / np.maximum(volts[outputs], _BROWN_OUT * circuit.nominal[outputs])
        injected = np.bincount(
            grid.bus_of[np.concatenate([outputs, sinks])],
            np.concatenate([stiffness * active * targets + set_amperes, -drawn]),
            buses,
        )
        solved = factor.solve(conduction.with_drops(injected.astype(float)))[grid.bus_of]
        volts, earlier = np.clip(solved, 0.0, None), volts
        conduction.follow(solved)
        given = stiffness * active * (targets - volts[outputs]) + set_amperes
        active = holding & ~(gives_only & (volts[outputs] > targets + 1e-9))
        moved = max(np.abs(volts - earlier).max(initial=0.0), np.abs(drawn - before).max(initial=0.0))
        if (
            active.tobytes() + conduction.conducting.tobytes() == factored
            and moved < _SETTLED * circuit.nominal.max() * 100
        ):
            settled = True
            break

    taken = drawn[len(loads) :]
    taken[turned], given[islands.turned] = -given[islands.turned], -taken[turned]
    drawn[: len(loads)] += siemens * volts[load_nodes]
    forms = [load.draw for load in loads] + [
        {circuit.input_of(units[index]).current: -1.0} for index in converters
    ]
    forms += [circuit.given_by(unit) for unit in units] + [
        {valve.current: 1.0} for valve in circuit.unit_valves
    ]
    in_force = network.rows.in_force(Switching(positions, enabled, islands))
    in_force &= ~network.rows.rated & ~network.rows.of(Measurement)
    currents = _currents(network, in_force, volts, forms, np.concatenate([drawn, given, conduction.amperes]))
    state = np.concatenate([volts, currents])
    for place, power in circuit.powers.items():
        port = circuit.terminals[place]
        state[power] = state[port.current] * volts[port.line] / circuit.nominal[port.line]
    return Flow(state, given, settled, conduction.conducting, outputs, able & ~holding)


def _currents(network: Network, in_force: Flags, volts: Floats, forms: list[Form], amperes: Floats) -> Floats:
    """The smallest currents that obey the laws, which also settles how a loop of 0 Ω shares them."""
    circuit = network.circuit
    unwired = [onward for place, onward in circuit.onward.items() if place not in circuit.line_at and onward]
    matrix = vstack(
        [
            network.rows.matrix[np.flatnonzero(in_force)],
            sparse_from_dicts([*forms, *unwired], circuit.variable_count),
        ],
        "csr",
    )
    wanted = np.concatenate([np.zeros(int(in_force.sum())), amperes, np.zeros(len(unwired))])
    wanted -= product(matrix[:, : circuit.node_count], volts)
    block = matrix[:, circuit.node_count :]
    rows, columns = block.shape
    system = block_array(
        [[1e-8 * eye_array(rows), block], [block.T, -1e-8 * eye_array(columns)]], format="csc"
    )
    return np.asarray(splu(system).solve(np.concatenate([wanted, np.zeros(columns)]))[rows:])
