"""Whether an action would drop a load or overload anything."""

from math import isnan

import numpy as np

from buswarden.diagnosis.model.history import column_means, median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.probes.actions import Action
from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.circuit import Position
from buswarden.network.flow import Flow, load_flow
from buswarden.network.laws import Law
from buswarden.network.rows import AMPERES, VOLTS

_OF_TRIP_CURRENT, _OF_RATED_POWER, _LEAST_VOLTAGE = 0.8, 0.9, 0.9
# A supply with no power rating is trusted with little more than it is seen to give.
_UNRATED_HEADROOM, _GIVING_SIGMAS = 1.15, 6.0
_SAMPLES_IN_A_TREND, _SAGGING = 4, 0.004


def objection(model: Model, action: Action, state: Floats, doubt: float) -> str | None:
    """Why the action is not safe, if it is not. `doubt` is by how many amperes the estimates may be off."""
    network, circuit = model.network, model.circuit
    given = np.array(
        [sum(state[port.current] for port in circuit.outputs_of(unit)) for unit in circuit.switchable]
    )
    giving = given > _GIVING_SIGMAS * model.rows.typical_noise[AMPERES] + doubt
    # Rely neither on a switch in doubt nor on an idle source, which may be a solar array in the dark.
    positions = np.where(model.believed_positions() == Position.CLOSED, Position.CLOSED, Position.OPEN)
    dependable = model.working() & (giving | [unit.kind != "source" for unit in circuit.switchable])
    after = action.configuration(positions, dependable)
    if load := _first_dropped(model, action, (positions, dependable), after):
        return f"would drop {load}"
    if _is_sagging(model, action):
        return "would come while its bus is sagging"
    watts, set_points = _operating_point(model, state, given, giving)
    then = load_flow(network, positions, dependable, watts=watts, set_points=set_points)
    return _overload(
        model, then, load_flow(network, *after, watts=watts, set_points=set_points), given, doubt
    )


def _first_dropped(
    model: Model, action: Action, before: tuple[Ints, Flags], after: tuple[Ints, Flags]
) -> str | None:
    """A load whose feed cannot be relied on even now counts only if the action could be what feeds it."""
    islands = model.network.connectivity.islands
    at_best = islands(*action.configuration(model.believed_positions(), model.working())).supplied
    nearby = model.islands.label == model.islands.label[_node_of(model, action)]
    at_risk = ~at_best | (~islands(*after).supplied & (islands(*before).supplied | nearby))
    dropped = model.believed_islands.supplied & at_risk
    return next((load.location for load in model.circuit.consumers if dropped[load.node]), None)


def _is_sagging(model: Model, action: Action) -> bool:
    """As at dusk, when a battery that is not needed yet soon will be."""
    rows, node, label = model.rows, _node_of(model, action), model.islands.label
    sensors = np.flatnonzero(
        rows.of(Law.SENSOR) & (rows.dimension == VOLTS) & (label[rows.node] == label[node]) & model.wanted
    )
    volts = model.history.values[model.history.slots(_SAMPLES_IN_A_TREND * model.stride)[:, None], sensors]
    half = len(volts) // 2
    return bool(
        median(column_means(volts[:half]) - column_means(volts[half:]))
        > _SAGGING * model.circuit.nominal[node]
    )


def _node_of(model: Model, action: Action) -> int:
    circuit = model.circuit
    return (
        circuit.switches[action.index].bus
        if action.is_switch
        else circuit.outputs_of(circuit.switchable[action.index])[0].bus
    )


def _operating_point(
    model: Model, state: Floats, given: Floats, giving: Flags
) -> tuple[dict[int, float], dict[str, float]]:
    circuit = model.circuit
    watts = {
        index: max(
            float(state[load.node] * sum(weight * state[variable] for variable, weight in load.draw.items())),
            0.0,
        )
        for index, load in enumerate(circuit.consumers)
    }
    set_points = {
        unit.id: float(state[circuit.outputs_of(unit)[0].bus] + unit.droop * amperes)
        for unit, amperes, gives in zip(circuit.switchable, given, giving, strict=True)
        if unit.ports and (gives or unit.kind == "battery")
    }
    return {k: v for k, v in watts.items() if not isnan(v)}, {
        k: v for k, v in set_points.items() if not isnan(v)
    }


def _overload(model: Model, before: Flow, after: Flow, given: Floats, doubt: float) -> str | None:
    circuit = model.circuit
    if not after.settled:
        return "has an effect that cannot be predicted"
    for load in circuit.consumers:
        if after.state[load.node] < min(
            _LEAST_VOLTAGE * circuit.nominal[load.node], 0.99 * before.state[load.node]
        ):
            return f"would pull {load.location} too low"
    margin = _GIVING_SIGMAS * model.rows.typical_noise[AMPERES]
    for terminal in circuit.terminals.values():
        was, amperes = abs(before.state[terminal.current]), abs(after.state[terminal.current])
        if (
            terminal.port.trip_current
            and amperes > was + margin
            and amperes + doubt > _OF_TRIP_CURRENT * terminal.port.trip_current
        ):
            return f"would overload {terminal.place}"
    for unit, seen, was, amperes in zip(circuit.switchable, given, before.given, after.given, strict=True):
        if unit.ports and amperes > max(was, 0.0) + margin:
            volts = after.state[circuit.outputs_of(unit)[0].bus]
            most = (
                _OF_RATED_POWER * unit.power / volts if unit.power else _UNRATED_HEADROOM * np.fmax(seen, 0.0)
            )
            if amperes > most:
                return f"would ask more of {unit.id} than it is known to have"
    return None
