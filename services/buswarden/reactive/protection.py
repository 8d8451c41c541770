"""Which breakers open, and why. It works on captures; on real hardware this belongs in the breakers."""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from buswarden.messages.driver import Capture, Reading
from buswarden.reactive.zones import Breaker, Node, Zones
from buswarden.topology import Topology

Element = Literal["di/dt", "over-current", "overload"]

_INSTANT_MULTIPLE = 4.0
_LARGEST_LOOP = 2e-3  # Henries. A healthy load's current rises more slowly than through this.
_CONFIRMING_SAMPLES = 3
_FEEDING_SHARE = 0.02
_FAILED_AMPERES = 1.0
_HEAT_TO_TRIP = 1.0  # Seconds of ((current / rating)² − 1).
_LONGEST_INTERVAL = 1.0  # A gap in the readings is not time spent overloaded.


class Trip(NamedTuple):
    ports: tuple[str, ...]
    element: Element


class Protection:
    """Every breaker on the way to a short picks up. Those of the zone that the current ends in open."""

    def __init__(self, topology: Topology) -> None:
        self._zones = Zones(topology)
        self._heat: dict[str, float] = {}
        self._time: float | None = None

    def judge(self, reading: Reading) -> Trip | None:
        return self._short(reading, reading.capture) if reading.capture else self._overload(reading)

    def _short(self, reading: Reading, capture: Capture) -> Trip | None:
        breakers = self._zones.breakers
        waves = {port: wave for port, wave in capture.currents.items() if port in breakers and wave}
        failed = {
            port for port in waves if port in reading.tripped and abs(waves[port][-1]) > _FAILED_AMPERES
        }
        zone_of = self._zones.of_nodes(reading.opened, failed)
        inflow: dict[Node, dict[str, float]] = defaultdict(dict)
        for port, wave in waves.items():
            bus, line = zone_of[breakers[port].bus], zone_of[breakers[port].line]
            if bus != line:
                inflow[line][port], inflow[bus][port] = wave[-1], -wave[-1]

        picked = {port: _pick_up(wave, capture.period, breakers[port]) for port, wave in waves.items()}
        suspects = [
            (sum(flows.values()), amperes, zone, element)
            for zone, flows in inflow.items()
            for port, amperes in flows.items()
            if (element := picked[port]) and sum(flows.values()) > amperes / 2 > 0
        ]
        if not suspects:
            return None
        total, _, zone, element = max(suspects)
        feeding = {port for port, amperes in inflow[zone].items() if amperes > _FEEDING_SHARE * total}
        on_bar = {
            port
            for port, breaker in breakers.items()
            if zone_of[breaker.bus] == zone != zone_of[breaker.line] and port not in reading.opened
        }
        ports = (feeding | on_bar) - reading.tripped
        return Trip(tuple(sorted(ports)), element) if ports else None

    def _overload(self, reading: Reading) -> Trip | None:
        """An inverse-time curve. The breaker furthest over its rating goes, and the rest start afresh."""
        elapsed = 0.0 if self._time is None else min(max(reading.time - self._time, 0.0), _LONGEST_INTERVAL)
        self._time = reading.time
        heat = {}
        for port in sorted((self._heat.keys() | reading.currents.keys()) - reading.tripped):
            breaker = self._zones.breakers.get(port)
            if breaker and breaker.rating:
                stress = (reading.currents.get(port, 0.0) / breaker.rating) ** 2
                heat[port] = self._heat.get(port, 0.0) + (stress - 1) * elapsed
        self._heat = {port: value for port, value in heat.items() if value > 0}
        if max(self._heat.values(), default=0.0) < _HEAT_TO_TRIP:
            return None
        hottest = max(self._heat, key=self._heat.__getitem__)
        self._heat = {}
        return Trip((hottest,), "overload")


def _pick_up(wave: list[float], period: float, breaker: Breaker) -> Element | None:
    """In either direction. A steep rise counts only if it leads past the rating; a lone spike never does."""
    current = np.array(wave)
    current *= np.sign(current[-1])
    rating = breaker.rating or 0.0
    if len(current) <= _CONFIRMING_SAMPLES or not current[-_CONFIRMING_SAMPLES:].min() > rating:
        return None
    if (
        np.diff(current).max() / period > breaker.voltage / _LARGEST_LOOP
        and current[-1] - current[0] > rating / 2
    ):
        return "di/dt"
    return "over-current" if rating and current[-1] > _INSTANT_MULTIPLE * rating else None
