"""Operating points that a system's ratings allow."""

from collections.abc import Iterator, Mapping
from math import copysign, inf

import numpy as np

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.equipment.battery import is_regulated
from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.flow import Flow, load_flow
from buswarden.network.network import Network
from buswarden.topology.parts import Unit

NamedPoint = tuple[str, OperatingPoint]
_LOAD_SHARES = (1.0, 0.5, 0.2, 0.05)
_OVER, _INTAKE_ROUNDS = 1.02, 8
# What has no rating gives a battery or the mains no more than the loads again, and a five-hour charge.
_UNRATED_LOADS, _CHARGE_HOURS = 2.0, 5.0


def rated_points(network: Network, positions: Ints) -> Iterator[NamedPoint]:
    """With every source giving, and then in the dark if something else can carry the loads."""
    units = network.circuit.switchable
    dims = np.array([_may_go_dark(unit) for unit in units], dtype=bool)
    yield _within_ratings("rated", network, positions, np.ones_like(dims))
    if dims.any() and any(unit.traits.takes_back for unit in units):
        yield _within_ratings("dark", network, positions, ~dims)


def fix_powers(
    network: Network, positions: Ints, enabled: Flags, fixed: Mapping[str, float], wanted: Mapping[str, float]
) -> dict[str, float]:
    """`fixed`, and in their order those of `wanted` that leave another unit to hold their voltage."""
    circuit, fixed = network.circuit, dict(fixed)
    whole = network.connectivity.islands(positions, enabled)
    holding = enabled & np.array([unit.id not in fixed for unit in circuit.switchable], dtype=bool)
    sections = circuit.section[[stamp.node for stamp in network.stamps]]
    for name, watts in wanted.items():
        index = circuit.switchable_index[name]
        if not holding[index] or whole.turned[index] or (sections[holding] == sections[index]).sum() < 2:
            continue
        holding[index] = False
        rest = network.connectivity.islands(positions, holding)
        if rest.supplied[network.stamps[index].node] and not (rest.turned & ~whole.turned).any():
            fixed[name] = watts
        else:
            holding[index] = True
    return fixed


def _may_go_dark(unit: Unit) -> bool:
    firm = unit.traits.takes_back or unit.tolerance is not None or unit.cells or unit.cell_extremes
    return unit.is_supply and not firm


def _within_ratings(name: str, network: Network, positions: Ints, enabled: Flags) -> NamedPoint:
    """Loads whose ratings add up to more than the supplies' are never all on at once."""
    circuit = network.circuit
    rated = [load.conductance(volts := circuit.nominal[load.node]) * volts**2 for load in circuit.consumers]
    most, set_points = _most_watts(network, enabled, sum(rated)), _shared_voltages(network, positions)
    for share in _LOAD_SHARES:
        watts = {index: share * watts for index, watts in enumerate(rated) if share < 1}
        flow, possible = _limited_flow(network, positions, enabled, watts, set_points, most)
        if possible:
            break
    return name + f", loads at {share:.0%}" * (share < 1), OperatingPoint(network, positions, flow)


def _limited_flow(
    network: Network,
    positions: Ints,
    enabled: Flags,
    watts: Mapping[int, float],
    set_points: Mapping[str, float],
    most: Floats,
) -> tuple[Flow, bool]:
    """Also whether every unit is then within its limit."""
    units, fixed = network.circuit.switchable, dict[str, float]()
    while True:
        flow = load_flow(network, positions, enabled, watts=watts, set_points=set_points, fixed=fixed)
        given = flow.given * flow.state[[stamp.node for stamp in network.stamps]]
        over = np.flatnonzero(np.abs(given) > _OVER * most + 1e-9).tolist()
        # A battery may be over its limit only because a charger is.
        for takers in (False, True):
            wanted = {
                units[at].id: copysign(most[at], given[at])
                for at in over
                if units[at].traits.takes_back == takers
            }
            if (more := fix_powers(network, positions, enabled, fixed, wanted)) != fixed:
                break
        else:
            return flow, flow.settled and not over
        fixed = more


def _most_watts(network: Network, enabled: Flags, loads: float) -> Floats:
    """By unit that regulates: its rating, or what the sources at its input have if that is less."""
    circuit, stamps = network.circuit, network.stamps
    units, sections = circuit.switchable, circuit.section[[stamp.node for stamp in stamps]]
    takers = np.array([unit.traits.takes_back for unit in units], dtype=bool)
    sources = np.array([unit.is_supply for unit in units], dtype=bool) & ~takers
    inlets = np.array([circuit.section[circuit.input_of(unit).bus] if unit.inlet else -1 for unit in units])
    capacities = np.array([unit.capacity or 0.0 for unit in units])
    ratings = np.array([inf if unit.power is None else unit.power for unit in units])
    most = ratings.copy()
    for index, stamp in enumerate(stamps):
        feeds, beside = sections == inlets[index], (sections == sections[index]) & takers
        if stamp.intake and feeds.any() and sources[feeds].all() and beside.any():
            given = offered = ratings[feeds & enabled].sum() / (inlets == inlets[index]).sum()
            for _ in range(_INTAKE_ROUNDS if 0 < offered < inf else 0):
                given *= offered / stamp.intake(given)
            most[index] = min(most[index], given)
        if most[index] == inf and beside.any() and not takers[index]:
            charging = capacities[beside].sum() / _CHARGE_HOURS * stamp.volts
            most[index] = _UNRATED_LOADS * loads + charging or inf
    return most


def _shared_voltages(network: Network, positions: Ints) -> dict[str, float]:
    """Bare batteries in parallel have come to one voltage, whatever each is rated at."""
    units = network.circuit.switchable
    label = network.connectivity.islands(positions, np.ones(len(units), dtype=bool)).label
    banks: dict[int, dict[str, float]] = {}
    for unit, stamp in zip(units, network.stamps, strict=True):
        if unit.traits.stores and not is_regulated(unit):
            banks.setdefault(label[stamp.node], {})[unit.id] = stamp.volts
    return {name: sum(bank.values()) / len(bank) for bank in banks.values() for name in bank}
