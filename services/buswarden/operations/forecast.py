"""What would be overloaded after some switching."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from buswarden.equipment import network_of
from buswarden.messages.events import Step
from buswarden.network.arrays import Flags
from buswarden.network.flow import Flow, load_flow
from buswarden.network.network import Network
from buswarden.operations.graph import FeedGraph, Lineup, changed
from buswarden.operations.paths import reached
from buswarden.operations.readings import Loading
from buswarden.topology.parts import Load, Unit

# Margins for the error of the estimates, and for loads that move while an operator works.
_OF_RATING, _OF_NOMINAL_VOLTAGE = 0.95, 0.85
_NO_WORSE = 1.001


class Overload(NamedTuple):
    share: float
    """Of what is allowed."""
    sentence: str
    node: int
    """The graph's origin if it could be anywhere."""


class Forecast:
    """A load flow of the system as it is now: measured, with its faults in it."""

    def __init__(self, graph: FeedGraph, now: Lineup, failed: set[int], loading: Loading) -> None:
        """`failed` units are enabled, so they may come back: a converter may only be starved of volts."""
        self._graph, self._now, self.loading = graph, now, loading
        self._revived = Lineup(now.closed, changed(now.working, failed, True))
        self._known: dict[bytes, dict[str, Overload]] = {}

    def overloads(self, steps: Sequence[Step]) -> list[Overload]:
        """After the steps, the worst first. One that stands already counts only if it would grow."""
        before = {key: each.share for key, each in self._beyond_limits(self._now).items() if each.share < inf}
        found = {
            each
            for start in (self._now, self._revived)
            for key, each in self._beyond_limits(self._graph.after(start, steps)).items()
            if each.share > before.get(key, 0) * _NO_WORSE
        }
        return sorted(found, reverse=True)

    def _beyond_limits(self, lineup: Lineup) -> dict[str, Overload]:
        if (key := lineup.closed.tobytes() + lineup.working.tobytes()) not in self._known:
            self._known[key] = self._check(lineup)
        return self._known[key]

    def _check(self, lineup: Lineup) -> dict[str, Overload]:
        graph, circuit = self._graph, self._network.circuit
        live = reached(graph, lineup)
        flow, watts = self._flow(lineup, live)
        if not flow.settled:
            return {"": Overload(inf, "the load flow does not converge", graph.origin)}
        found = {}
        for place, terminal in graph.circuit.terminals.items():
            bus, limit = terminal.bus, terminal.port.trip_current or inf
            if (amperes := abs(flow.state[circuit.terminals[place].current])) > _OF_RATING * limit:
                sentence = f"{place} would carry {amperes:.3g} A, and trips at {limit:g} A"
                found[f"current {place}"] = Overload(amperes / limit / _OF_RATING, sentence, bus)
            volts, nominal = flow.state[circuit.terminals[place].bus], graph.circuit.nominal[bus]
            if live[bus] and volts < _OF_NOMINAL_VOLTAGE * nominal:
                sign = circuit.polarity[bus]
                sentence = f"{terminal.unit.id} would have only {sign * volts:.3g} V of {sign * nominal:g} V"
                found[f"voltage {bus}"] = Overload(1 + _OF_NOMINAL_VOLTAGE - volts / nominal, sentence, bus)
        for name, given in watts.items():
            if given > _OF_RATING * (most := self._most[name]):
                sentence = f"{name} would have to give {given:.0f} W, and has {most:.0f} W"
                found[f"power {name}"] = Overload(given / most / _OF_RATING, sentence, graph.bars[name])
        return found

    def _flow(self, lineup: Lineup, live: Flags) -> tuple[Flow, dict[str, float]]:
        """Also the watts from each unit that regulates.

        A supply that reaches its limit gives just that, provided that another is left to hold the voltage.
        """
        graph, circuit = self._graph, self._network.circuit
        demand, sharers = self.loading.demand, Counter(load.location for load in circuit.consumers)
        held: dict[str, float] = {}
        while True:
            flow = load_flow(
                self._network,
                lineup.closed.astype(np.intp),
                live[list(graph.regulators.values())],
                watts={
                    index: demand[load.location] / sharers[load.location]
                    for index, load in enumerate(circuit.consumers)
                    if load.location in demand
                },
                set_points=self.loading.set_points,
                fixed=held,
                valves=live[[graph.cores[valve.place] for valve in circuit.unit_valves]],
            )
            watts = {
                unit.id: amperes * flow.state[circuit.outputs_of(unit)[0].bus]
                for unit, amperes in zip(circuit.switchable, flow.given, strict=True)
                if amperes > 0 and unit.id not in held
            }
            spent = [name for name in watts if name not in graph.inlets and watts[name] > self._most[name]]
            others = reached(graph, lineup.without(graph.regulators[name] for name in (*held, *spent)))
            if not (relieved := {name: self._most[name] for name in spent if others[graph.bars[name]]}):
                return flow, watts
            held |= relieved

    @cached_property
    def _most(self) -> dict[str, float]:
        available = self.loading.available
        return {
            unit.id: available.get(unit.id) or unit.power or inf for unit in self._graph.circuit.switchable
        }

    @cached_property
    def _network(self) -> Network:
        topology, sizes = self._graph.circuit.topology, self.loading.sizes
        lines = tuple(
            line.model_copy(
                update={"resistance": line.resistance + abs(sizes.get(("line_resistance", line.name), 0))}
            )
            for line in topology.connections
        )
        leaks = {
            line.ends[0]: Load(name=f"(leak) {line.name}", resistance=abs(ohms))
            for line in lines
            if (ohms := sizes.get(("high_impedance_short", line.name)))
        }

        def as_it_is(unit: Unit) -> Unit:
            ports = {
                name: port.model_copy(update={"load": (*port.loads, leak)})
                if (leak := leaks.get(f"{unit.id}.{name}"))
                else port
                for name, port in unit.ports.items()
            }
            efficiency = sizes.get(("converter_efficiency", unit.id))
            worn = {"efficiency": efficiency, "losses": None} if efficiency else {}
            return unit.model_copy(update={"ports": ports, **worn})

        return network_of(topology.rebuilt(units=tuple(map(as_it_is, topology.units)), connections=lines))
