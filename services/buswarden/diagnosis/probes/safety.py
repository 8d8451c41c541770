"""Whether an action would drop a load or overload anything."""

from math import isnan

import numpy as np

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.probes.actions import Action
from buswarden.network.arrays import Flags, Floats
from buswarden.network.circuit import Position
from buswarden.network.flow import Flow, load_flow
from buswarden.network.rows import AMPERES

_OF_TRIP_CURRENT, _OF_RATED_POWER, _LEAST_VOLTAGE = 0.8, 0.9, 0.9
# A supply with no power rating is trusted with little more than it is seen to give.
_UNRATED_HEADROOM, _GIVING_SIGMAS = 1.15, 6.0


def objection(model: Model, action: Action, state: Floats, doubt: float) -> str | None:
    """Why the action is not safe, if it is not. `doubt` is by how many amperes the estimates may be off."""
    network, circuit = model.network, model.circuit
    # A switch in doubt must not be relied on to carry anything.
    positions = np.where(model.believed_positions() == Position.CLOSED, Position.CLOSED, Position.OPEN)
    given = np.array(
        [sum(state[port.current] for port in circuit.outputs_of(unit)) for unit in circuit.switchable]
    )
    giving = given > _GIVING_SIGMAS * model.rows.typical_noise[AMPERES] + doubt
    # An idle source may be a solar array in the dark.
    dependable = model.working() & (
        giving | np.array([unit.kind != "source" for unit in circuit.switchable], dtype=bool)
    )
    after = action.configuration(positions, dependable)
    fed_now = model.believed_islands.supplied
    fed_after = network.connectivity.islands(*after).supplied
    ever = action.configuration(model.believed_positions(), model.working())
    could_be_fed = network.connectivity.islands(*ever).supplied
    unaffected = fed_after == network.connectivity.islands(positions, dependable).supplied
    for load in circuit.consumers:
        if (
            fed_now[load.node]
            and not fed_after[load.node]
            and not (could_be_fed[load.node] and unaffected[load.node] and _apart(model, action, load.node))
        ):
            return f"would drop {load.location}"
    watts, set_points = _operating_point(model, state, given, giving)
    then = load_flow(network, positions, dependable, watts=watts, set_points=set_points)
    return _overload(
        model, then, load_flow(network, *after, watts=watts, set_points=set_points), given, doubt
    )


def _apart(model: Model, action: Action, node: int) -> bool:
    """Whether a load whose feed is in doubt is at least on another island than the action."""
    circuit = model.circuit
    acted_on = (
        circuit.switches[action.index]
        if action.is_switch
        else circuit.outputs_of(circuit.switchable[action.index])[0]
    )
    return bool(model.islands.label[node] != model.islands.label[acted_on.bus])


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
