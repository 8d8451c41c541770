"""Operating points that a recording has seen."""

from collections.abc import Callable, Iterable, Iterator
from math import isnan

import numpy as np

from buswarden.commissioning.analysis.points import NamedPoint, fix_powers
from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.errors import InputError
from buswarden.messages.state import SystemState
from buswarden.network.arrays import Floats, indices
from buswarden.network.circuit import LIVE, Circuit
from buswarden.network.flow import load_flow
from buswarden.network.network import Network
from buswarden.recordings.frames import RecordedFrame

_MOST_FRAMES, _MOST_POINTS = 4000, 4
_HIGH_QUANTILE, _WORTH_A_POINT = 0.98, 0.4
_SETTLING_FRAMES, _UNRATED_SIEMENS = 3, 1e-9


def recorded_points(
    network: Network, frames: Iterable[RecordedFrame], show_time: Callable[[float], str]
) -> Iterator[NamedPoint]:
    """A few moments that between them have each current near its highest. Each is named by its time."""
    channels = network.topology.channels
    times, table = _thinned(frames, len(channels))
    heard = np.isfinite(table[:, [channel.is_electrical for channel in channels]]).sum(axis=1)
    if not heard.any():
        raise InputError("the recording has no voltage, current or power of this topology")
    times, table = times[heard == heard.max()], table[heard == heard.max()]
    flows = [index for index, channel in enumerate(channels) if channel.measure in ("current", "power")]
    scales, noises = (np.array([getattr(channels[at], name) for at in flows]) for name in ("scale", "noise"))
    for row in _busiest(np.abs(np.nan_to_num(table[:, flows]) * scales), noises):
        engine = Engine(network.topology)
        for step in range(_SETTLING_FRAMES):
            engine.step_array(step * network.topology.period, table[row].copy())
        yield show_time(float(times[row])), _point(network, engine.state())


def _thinned(frames: Iterable[RecordedFrame], width: int) -> tuple[Floats, Floats]:
    """Evenly spread frames, in which each channel's last sample stands."""
    kept, stride, held = list[tuple[float, Floats]](), 1, np.full(width, np.nan)
    for number, frame in enumerate(frames):
        held = np.where(np.isnan(frame.samples), held, frame.samples)
        if number % stride == 0:
            kept.append((frame.time, held))
        if len(kept) > _MOST_FRAMES:
            kept, stride = kept[::2], 2 * stride
    return np.array([time for time, _ in kept]), np.array([row for _, row in kept]).reshape(-1, width)


def _busiest(flows: Floats, noises: Floats) -> Iterator[int]:
    """Rows, each the one that adds most. A spike counts for less the further it stands out."""
    shares = flows / np.maximum(np.quantile(flows, _HIGH_QUANTILE, axis=0), np.maximum(10 * noises, 1e-12))
    shares = np.minimum(shares, 1 / np.maximum(shares, 1.0))
    covered = np.zeros(flows.shape[1])
    for count in range(_MOST_POINTS):
        gains = (shares - covered).clip(0)
        row = int(gains.sum(axis=1).argmax())
        if count and gains[row].max(initial=0.0) < _WORTH_A_POINT:
            return
        covered = np.maximum(covered, shares[row])
        yield row


def _point(network: Network, seen: SystemState) -> OperatingPoint:
    """The load flow that is nearest to the estimates. Ratings stand in for what they leave open."""
    circuit, state = network.circuit, np.full(network.circuit.variable_count, np.nan)
    for place, terminal in circuit.terminals.items():
        port = seen["ports"][place]
        figures = port["bus_voltage"], port["line_voltage"], port["current"]
        state[[terminal.bus, terminal.line, terminal.current]] = np.array(figures, dtype=float)
    volts = np.abs(state[: circuit.node_count])
    likely = np.where(np.isnan(volts), circuit.nominal, volts)
    positions = circuit.normal_positions.copy()
    for index, switch in enumerate(circuit.switches):
        if (position := seen["ports"][switch.place]["position"]) != "unknown":
            positions[index] = position == "closed"

    enabled, set_points, given = np.ones(len(circuit.switchable), dtype=bool), {}, {}
    for index, (unit, stamp) in enumerate(zip(circuit.switchable, network.stamps, strict=True)):
        amperes = float(state[list(circuit.given_by(unit))].sum())
        dark = unit.is_supply and not unit.traits.takes_back and likely[stamp.node] < LIVE * stamp.volts
        enabled[index] = seen["enabled"][unit.id] and not dark
        if not isnan(volts[stamp.node]):
            set_points[unit.id] = float(volts[stamp.node] + stamp.droop * np.nan_to_num(amperes))
        if not isnan(amperes):
            given[unit.id] = float(likely[stamp.node]) * (amperes if stamp.takes_back else max(amperes, 0.0))
    # A battery or the mains comes last, so that it is left to hold the voltage.
    in_turn = sorted(circuit.switchable, key=lambda unit: unit.traits.takes_back)
    wanted = {unit.id: given[unit.id] for unit in in_turn if unit.id in given}
    fixed = fix_powers(network, positions, enabled, {}, wanted)
    flow = load_flow(
        network, positions, enabled, watts=_draws(circuit, state, likely), set_points=set_points, fixed=fixed
    )
    return OperatingPoint(network, positions, flow)


def _draws(circuit: Circuit, state: Floats, volts: Floats) -> dict[int, float]:
    """Watts by load. Those with no estimate share what their section leaves, by their ratings."""
    loads = circuit.consumers
    nodes = indices(load.node for load in loads)
    amperes = np.array([sum(weight * state[at] for at, weight in load.draw.items()) for load in loads])
    left, unknown, sections = np.zeros(circuit.node_count), np.isnan(amperes), circuit.section[nodes]
    for port in (port for unit in circuit.switchable for port in circuit.ports_of(unit)):
        left[circuit.section[port.bus]] += state[port.current]
    np.subtract.at(left, sections[~unknown], amperes[~unknown])
    rated = np.array([load.conductance(circuit.nominal[load.node]) or _UNRATED_SIEMENS for load in loads])
    shares = rated[unknown] / np.bincount(sections[unknown], rated[unknown])[sections[unknown]]
    amperes[unknown] = left[sections[unknown]] * shares
    return {
        at: max(watts, 0.0) for at, watts in enumerate((amperes * volts[nodes]).tolist()) if not isnan(watts)
    }
