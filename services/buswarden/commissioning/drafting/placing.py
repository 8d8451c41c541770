"""Which bus, or which line from a bus, each voltmeter is on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from buswarden.commissioning.drafting.currents import Branch
from buswarden.commissioning.drafting.meters import Meter
from buswarden.commissioning.drafting.voltages import Node, Voltages, noise_of
from buswarden.network.arrays import Floats

_ROUNDS, _SEEDS = 8, 4
# Squared sigmas by which a place along a line must fit better than its bus, since its resistance is free.
_DOWN_A_LINE, _BETWEEN_BUSES = 12.0, 25.0
_NOWHERE = 1e4
Place = Node | Branch | None
Homes = dict[Node, Node | None]
"""For each bus, a node with its voltage. Where no drop shows, several buses have the same."""


def buses_at(branch: Branch, homes: Homes) -> dict[int, Node]:
    """The bus that it leaves, under 1, and the one that it enters, under -1."""
    return {bus.currents[branch]: bus for bus in homes if branch in bus.currents}


def place_voltmeters(homes: Homes, voltages: Voltages) -> dict[Branch, list[Meter]]:
    """Gives each bus its voltmeters, and returns those along each line.

    Noise can join two buses' clusters, so the network is also grown afresh from each of the surest buses.
    """
    voted = {bus: bus.voltmeters for bus in homes}
    starts = [voted]
    for seed in [bus for bus in homes if voted[bus]][:_SEEDS]:
        island = _island(seed, homes)
        starts.append({bus: [] if bus in island and bus is not seed else voted[bus] for bus in homes})
    _, places = min((_grow(start, homes, voltages) for start in starts), key=lambda result: result[0])
    along: dict[Branch, list[Meter]] = defaultdict(list)
    for bus in homes:
        bus.voltmeters = [meter for meter, place in places.items() if place is bus]
    for meter, place in places.items():
        if isinstance(place, Branch):
            along[place].append(meter)
    return along


def _island(seed: Node, homes: Homes) -> list[Node]:
    island = [seed]
    for bus in island:
        island += [
            other for other in homes if other not in island and bus.currents.keys() & other.currents.keys()
        ]
    return island


def _grow(
    held: dict[Node, list[Meter]], homes: Homes, voltages: Voltages
) -> tuple[float, dict[Meter, Place]]:
    """Moves each voltmeter to the place that fits it best, until none moves. With the misfit left."""
    cost, places = 0.0, dict[Meter, Place]()
    for _ in range(_ROUNDS):
        sites = [site for bus in homes if (site := _site(bus, held, homes, voltages))]
        misfits = {meter: _misfits(meter, sites, voltages) for meter in voltages.voltmeters}
        before, (cost, places) = places, _assign(misfits, homes)
        if places == before:
            break
        held = {bus: [meter for meter, place in places.items() if place is bus] for bus in homes}
    return cost, places


class _Vantage(NamedTuple):
    """The places that can be judged from one bus: itself, and down each of its currents."""

    voltmeters: list[Meter]
    level: Floats
    outward: Floats
    places: list[Place]
    costs: list[float]


def _site(bus: Node, held: dict[Node, list[Meter]], homes: Homes, voltages: Voltages) -> _Vantage | None:
    far = {
        branch: next((end for end in buses_at(branch, homes).values() if end is not bus), None)
        for branch in bus.currents
    }
    # A bus with no voltmeter is taken to be at the voltage of the next.
    voltmeters = held[bus] or next((held[end] for end in far.values() if end and held[end]), [])
    if not voltmeters:
        return None
    places: list[Place] = [bus]
    costs = [0.0 if held[bus] else np.inf]
    for branch, end in far.items():
        # What lies down a line to a bus that has no voltmeter yet is that bus.
        places.append(end if end and not held[end] else branch)
        costs.append(_BETWEEN_BUSES if end and held[end] else _DOWN_A_LINE * (1 if held[bus] else 1.5))
    outward = np.array([sign * branch.means for branch, sign in bus.currents.items()])
    return _Vantage(
        voltmeters, voltages.level(Node(voltmeters)), np.vstack([0 * outward[0], outward]), places, costs
    )


def _misfits(meter: Meter, sites: Sequence[_Vantage], voltages: Voltages) -> dict[Place, float]:
    found: dict[Place, float] = {None: _NOWHERE}
    for site in sites:
        others = Node([each for each in site.voltmeters if each is not meter] or [meter])
        level = voltages.level(others) if meter in site.voltmeters else site.level
        misfits = voltages.misfits(meter, level, noise_of(others), site.outward) + site.costs
        if site.voltmeters == [meter]:  # it fits itself, which shows nothing
            misfits = np.array([site.costs[0] + _DOWN_A_LINE])
        for place, misfit in zip(site.places, misfits.tolist(), strict=False):
            found[place] = min(misfit, found.get(place, _NOWHERE))
    return found


def _assign(misfits: dict[Meter, dict[Place, float]], homes: Homes) -> tuple[float, dict[Meter, Place]]:
    """A supply or load with an ammeter of its own is likely to have one voltmeter too, but not two."""
    ends = [b for bus in homes for b in bus.currents if len(b.signs) > 1 and len(buses_at(b, homes)) == 1]
    usual = [min(each, key=each.__getitem__) for each in misfits.values()]
    costs = np.full((len(misfits), len(ends) + len(misfits)), 2 * _NOWHERE)
    for row, each in enumerate(misfits.values()):
        costs[row, : len(ends)] = [each.get(end, 2 * _NOWHERE) - _DOWN_A_LINE for end in ends]
        costs[row, len(ends) + row] = each[usual[row]]
    rows, columns = linear_sum_assignment(costs)
    places = [
        ends[column] if column < len(ends) else usual[row] for row, column in enumerate(columns.tolist())
    ]
    return float(costs[rows, columns].sum()), dict(zip(misfits, places, strict=True))
