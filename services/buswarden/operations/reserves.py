"""How much the supplies could give, and for how long the batteries will last."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf, isfinite

import numpy as np

from buswarden.messages.events import Fault
from buswarden.messages.operating import SupplyArea
from buswarden.messages.state import SystemState
from buswarden.network.arrays import components
from buswarden.operations.graph import FeedGraph, Lineup
from buswarden.topology.parts import Unit

_SOON_SECONDS = 900.0
_EMPTY_SHARE = 0.02
_GIVES_NOTHING = ("source_failure", "battery_offline")


def supply_areas(graph: FeedGraph, now: Lineup) -> list[list[Unit]]:
    """The supplies that closed switches and working converters join, whether or not they work themselves."""
    passing = now.working[graph.tails] & now.working[graph.heads] & np.append(now.closed, True)[graph.gates]
    passing &= graph.tails != graph.origin
    label = components(
        list(zip(graph.tails[passing].tolist(), graph.heads[passing].tolist(), strict=True)), graph.size
    )
    areas = defaultdict(list)
    for unit in graph.circuit.switchable:
        if unit.is_supply and unit.ports:
            areas[label[graph.bars[unit.id]]].append(unit)
    return list(areas.values())


class Reserves:
    """`given` has the volts and amperes of each metered supply, with 0 A for what is lost in the noise."""

    def __init__(
        self,
        areas: list[list[Unit]],
        state: SystemState,
        faults: Sequence[Fault],
        given: Mapping[str, tuple[float, float]],
        limited: Mapping[str, float],
    ) -> None:
        self._state, self._given, self._limited = state, given, limited
        self._ailing = {
            fault["location"]: fault
            for fault in faults
            if fault["kind"] in (*_GIVES_NOTHING, "source_degraded")
        }
        self.time_to_empty = {
            unit: round(3600 * stored["charge"] * stored["capacity"] / given[unit][1], 0)
            for unit, stored in state.get("batteries", {}).items()
            if stored["charge"] is not None and stored["capacity"] and unit in given and given[unit][1] > 0
        }
        self.areas = [self._area(units) for units in areas]
        self.warnings = [
            it for units, area in zip(areas, self.areas, strict=True) for it in self._warnings(units, area)
        ]

    def _can_give(self, unit: Unit) -> float:
        stored, fault = self._state.get("batteries", {}).get(unit.id), self._ailing.get(unit.id)
        empty = stored and stored["charge"] is not None and stored["charge"] < _EMPTY_SHARE
        if empty or not self._state["enabled"][unit.id] or (fault and fault["kind"] in _GIVES_NOTHING):
            return 0.0
        return self._limited.get(unit.id, (unit.power or inf) * ((fault and fault["size"]) or 1.0))

    def _watts(self, unit: Unit) -> float:
        volts, amperes = self._given.get(unit.id, (0.0, 0.0))
        return volts * amperes

    def _area(self, units: list[Unit]) -> SupplyArea:
        able, metered = (
            [self._can_give(unit) for unit in units],
            all(unit.id in self._given for unit in units),
        )
        return SupplyArea(
            supplies=[unit.id for unit in units],
            demand=max(sum(map(self._watts, units)), 0.0) if metered else None,
            capacity=sum(able) if isfinite(sum(able)) else None,
            firm_capacity=_firm(able) if isfinite(_firm(able)) else None,
        )

    def _warnings(self, units: list[Unit], area: SupplyArea) -> Iterator[str]:
        ailing = next((self._ailing[unit.id] for unit in units if unit.id in self._ailing), None)
        draining = [unit.id for unit in units if unit.traits.stores and self._watts(unit) > 0]
        first = min(draining, key=lambda unit: self.time_to_empty.get(unit, inf), default=None)
        seconds = self.time_to_empty.get(first or "", inf)
        if first and (ailing or seconds < _SOON_SECONDS):
            lasts = (
                f"will be empty in {_duration(seconds)} at the present draw"
                if isfinite(seconds)
                else "is draining"
            )
            yield f"{first} {lasts}" + (f": {ailing['summary']}" if ailing else "")
        # Night is part of the design. A supply that is faulty or disabled is not.
        designed = [
            (unit.power or inf)
            if unit.id in self._ailing or not self._state["enabled"][unit.id]
            else self._can_give(unit)
            for unit in units
        ]
        demand, firm = area["demand"], area["firm_capacity"]
        if demand and firm is not None and firm < demand <= _firm(designed):
            largest = max(units, key=self._can_give).id
            yield f"Losing {largest} would now leave {firm:.0f} W for a demand of {demand:.0f} W"


def _firm(watts: list[float]) -> float:
    return sum(sorted(watts)[:-1])


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds >= 7200 else f"{seconds / 60:.0f} min"
