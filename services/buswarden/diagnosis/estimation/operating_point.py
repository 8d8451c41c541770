"""Diagnosis's own model, as it would stand in a healthy system at one load flow."""

from collections.abc import Mapping

import numpy as np

from buswarden.diagnosis.estimation.configuration import Configuration, Premises
from buswarden.diagnosis.estimation.scan import Scanner
from buswarden.diagnosis.meters.sampling import Sampling
from buswarden.diagnosis.meters.signals import Signals
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Ints
from buswarden.network.circuit import AMPERES, Form, Mode
from buswarden.network.flow import Flow
from buswarden.network.network import Network
from buswarden.network.thevenin import Thevenin

_SETTLING_SCANS, _LONG_AGO_SECONDS = 40, 1e6
_FLOWING_SIGMAS = 4.0
_DARK_SHARE, _OVERLOAD, _LEAST_RANGE_SIGMAS = 0.01, 10.0, 1000.0


class OperatingPoint:
    def __init__(self, network: Network, positions: Ints, flow: Flow) -> None:
        rows, circuit = self.rows, self.circuit = network.rows, network.circuit
        self.flow = flow
        self.state, self.thevenin = self.flow.state, Thevenin(network, positions, self.flow)
        timebase, samples = Timebase(network.topology), np.full(len(network.topology.channels), np.nan)
        samples[rows.channel_of] = self.state[rows.measured]
        sampled, signals = Sampling(network, timebase).take(0.0, samples), Signals(circuit, timebase)
        none = np.zeros(len(positions), dtype=bool)
        modes, ways = np.full(len(circuit.valves), Mode.UNSURE), np.zeros_like(positions)
        modes[: len(circuit.unit_valves)] = np.where(self.flow.conducting, Mode.CONDUCTING, Mode.BLOCKING)
        premises = Premises(positions, none, positions, signals.enabled, sampled.silent, ways, modes, {})
        config, scanner = Configuration(network, premises, 0, None), Scanner(network, timebase)
        switches = signals.report(none, np.ones(circuit.node_count, dtype=bool))
        # Long enough for converters to start, and for sections with no supply to be known as dead.
        for step in range(_SETTLING_SCANS):
            later = sampled._replace(clock=step * _LONG_AGO_SECONDS)
            self.scan = scanner.scan(later, signals, switches, config, network.declared)
        currents, self._most_amperes = slice(circuit.node_count, None), np.zeros(circuit.node_count)
        np.fmax.at(
            self._most_amperes,
            circuit.section[circuit.node_of[currents]],
            _OVERLOAD * np.abs(self.state[currents]),
        )
        np.fmax.at(
            self._most_amperes, circuit.section, _LEAST_RANGE_SIGMAS * self.scan.accuracy.near[AMPERES]
        )

    def is_live(self, node: int) -> bool:
        lit = self.state[node] > _DARK_SHARE * self.circuit.nominal[node]
        return bool(self.scan.config.islands.supplied[node] and lit)

    def most_amperes(self, node: int) -> float:
        """A fault that takes more than this to show is, for any purpose, not seen."""
        return float(self._most_amperes[self.circuit.section[node]])

    def is_known(self, variables: list[int]) -> bool:
        """Whether the sensors fix all of these."""
        return bool(self.scan.relations.observable[variables].all())

    def value(self, form: Mapping[int, float]) -> float:
        return float(sum(weight * self.state[variable] for variable, weight in form.items()))

    def flows(self, current: Form) -> bool:
        noise = max((self.scan.accuracy.typical[variable] for variable in current), default=0.0)
        return bool(abs(self.value(current)) > _FLOWING_SIGMAS * noise)
