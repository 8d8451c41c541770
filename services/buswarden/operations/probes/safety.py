"""Whether an action would drop a load or overload anything."""

from math import isnan

import numpy as np

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.equipment.base import GIVING_SIGMAS
from buswarden.network.arrays import Flags, Floats, Ints, column_means, median
from buswarden.network.circuit import AMPERES, VOLTS, Mode, Position
from buswarden.network.flow import Flow, load_flow
from buswarden.operations.probes.actions import Action

_OF_TRIP_CURRENT, _OF_RATED_POWER, _LEAST_VOLTAGE = 0.8, 0.9, 0.9
# A supply with no power rating is trusted with little more than it is seen to give.
_UNRATED_HEADROOM = 1.15
_SAMPLES_IN_A_TREND, _SAGGING = 4, 0.004


def objection(scan: Scan, action: Action, state: Floats, margin: float) -> str | None:
    """Why the action is not safe, if it is not. `margin` is by how many amperes the estimates may be off."""
    network, circuit = scan.network, scan.circuit
    given = np.array(
        [sum(state[port.current] for port in circuit.outputs_of(unit)) for unit in circuit.switchable]
    )
    giving = given > _least_current(scan, [stamp.node for stamp in network.stamps]) + margin
    # Rely neither on a switch in question nor on an idle source, which may be a solar array in the dark.
    positions = np.where(scan.config.believed.positions == Position.CLOSED, Position.CLOSED, Position.OPEN)
    dependable = scan.config.believed.enabled & (
        giving | [unit.traits.takes_back or not unit.is_supply for unit in circuit.switchable]
    )
    after = action.configuration(positions, dependable)
    # Nor on a valve that is not seen to conduct, which may have burnt open unnoticed.
    valves = scan.config.working_valves & (
        scan.config.premises.modes[: len(circuit.unit_valves)] == Mode.CONDUCTING
    )
    if load := _first_dropped(scan, action, (positions, dependable, valves), (*after, valves)):
        return f"would drop {load}"
    if _is_sagging(scan, action):
        return "would come while its bus is sagging"
    watts, set_points = _operating_point(scan, state, given, giving)
    then = load_flow(network, positions, dependable, watts=watts, set_points=set_points, valves=valves)
    return _overload(
        scan,
        then,
        load_flow(network, *after, watts=watts, set_points=set_points, valves=valves),
        given,
        margin,
    )


def _first_dropped(
    scan: Scan, action: Action, before: tuple[Ints, Flags, Flags], after: tuple[Ints, Flags, Flags]
) -> str | None:
    """A load whose feed cannot be relied on even now counts only if the action could be what feeds it."""
    islands = scan.network.connectivity.islands
    at_best = islands(
        *action.configuration(scan.config.believed.positions, scan.config.believed.enabled),
        scan.config.working_valves,
    ).supplied
    label = scan.config.islands.label
    nearby = label == label[_node_of(scan, action)]
    while fed := [v.end for v in scan.circuit.unit_valves if nearby[v.start] and not nearby[v.end]]:
        nearby |= np.isin(label, label[fed])
    at_risk = ~at_best | (~islands(*after).supplied & (islands(*before).supplied | nearby))
    dropped = scan.config.believed.islands.supplied & at_risk
    return next((load.location for load in scan.circuit.consumers if dropped[load.node]), None)


def _is_sagging(scan: Scan, action: Action) -> bool:
    """As at dusk, when a battery that is not needed yet soon will be."""
    rows, node, label = scan.rows, _node_of(scan, action), scan.config.islands.label
    count = rows.sensor_count
    sensors = np.flatnonzero(
        ((rows.dimension == VOLTS) & (label[rows.node] == label[node]) & scan.config.wanted)[:count]
    )
    volts = scan.history.readings(scan.history.slots(scan.timebase.scans_for(_SAMPLES_IN_A_TREND)), sensors)
    half = len(volts) // 2
    return bool(
        median(column_means(volts[:half]) - column_means(volts[half:]))
        > _SAGGING * scan.circuit.nominal[node]
    )


def _least_current(scan: Scan, nodes: list[int]) -> Floats:
    """That the sensors near each would notice."""
    return GIVING_SIGMAS * scan.accuracy.near[AMPERES, nodes]


def _node_of(scan: Scan, action: Action) -> int:
    circuit = scan.circuit
    return (
        circuit.switches[action.index].bus
        if action.is_switch
        else circuit.outputs_of(circuit.switchable[action.index])[0].bus
    )


def _operating_point(
    scan: Scan, state: Floats, given: Floats, giving: Flags
) -> tuple[dict[int, float], dict[str, float]]:
    circuit = scan.circuit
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
        if unit.ports and (gives or unit.traits.takes_back or unit.bidirectional)
    }
    return {k: v for k, v in watts.items() if not isnan(v)}, {
        k: v for k, v in set_points.items() if not isnan(v)
    }


def _overload(scan: Scan, before: Flow, after: Flow, given: Floats, margin: float) -> str | None:
    circuit = scan.circuit
    if not after.settled:
        return "has an effect that cannot be predicted"
    for load in circuit.consumers:
        if after.state[load.node] < min(
            _LEAST_VOLTAGE * circuit.nominal[load.node], 0.99 * before.state[load.node]
        ):
            return f"would pull the voltage of {load.location} too low"
    least = _least_current(scan, list(range(circuit.node_count)))
    for terminal in circuit.terminals.values():
        was, amperes = abs(before.state[terminal.current]), abs(after.state[terminal.current])
        if (
            terminal.port.trip_current
            and amperes > was + least[terminal.line]
            and amperes + margin > _OF_TRIP_CURRENT * terminal.port.trip_current
        ):
            return f"would overload {terminal.place}"
    for unit, seen, was, amperes in zip(circuit.switchable, given, before.given, after.given, strict=True):
        if unit.ports and amperes > max(was, 0.0) + least[circuit.outputs_of(unit)[0].bus]:
            volts = after.state[circuit.outputs_of(unit)[0].bus]
            most = (
                _OF_RATED_POWER * unit.power / volts if unit.power else _UNRATED_HEADROOM * np.fmax(seen, 0.0)
            )
            if amperes > most:
                return f"would ask more of {unit.id} than it is known to have"
    return None
