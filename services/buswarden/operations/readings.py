"""What the estimated voltages and currents say: how the system is loaded, and which ratings are exceeded."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import inf, isclose
from typing import Any, NamedTuple

from buswarden.messages.events import Fault
from buswarden.messages.state import SystemState
from buswarden.network.circuit import Circuit, Consumer
from buswarden.topology.parts import Unit

_BELOW_SET_POINT = 0.02
# A supply that is regulated to its rating must not flicker over it.
_OVERLOAD = 1.05
_SAGGING = (0.2, 0.8)
_LASTING_FRAMES = 3
_NOISE_SIGMAS = 4
# Shares by which a loading may move before advice is worked out again.
_SAME_POWER, _SAME_VOLTAGE, _SAME_SIZE = 0.05, 0.003, 0.1


class Stress(NamedTuple):
    sentence: str
    sagging: str | None = None
    """The load that is short of volts. It counts only while that load has a feed."""


class Loading(NamedTuple):
    """What a load flow must know beside the switch positions."""

    demand: dict[str, float]
    """Watts by load: its rating, or what it draws if that is more."""
    set_points: dict[str, float]
    """Volts with no current, by supply or converter, where the readings show them."""
    available: dict[str, float]
    """Watts by source that cannot hold its voltage, as an array in poor light."""
    sizes: dict[tuple[str, str], float]
    """By each fault's kind and location."""

    def is_near(self, other: "Loading") -> bool:
        def near(these: dict[Any, float], those: dict[Any, float], share: float) -> bool:
            return these.keys() == those.keys() and all(
                isclose(these[k], those[k], rel_tol=share) for k in these
            )

        return (
            near(self.demand, other.demand, _SAME_POWER)
            and near(self.set_points, other.set_points, _SAME_VOLTAGE)
            and near(self.available, other.available, _SAME_POWER)
            and near(self.sizes, other.sizes, _SAME_SIZE)
        )


class Readings:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, topology = circuit, circuit.topology
        self._regulators = [unit for unit in circuit.switchable if unit.ports]

        self._feeds = {load.location: self._feeding_ports(load) for load in circuit.consumers}
        self._sharers = Counter(load.node for load in circuit.consumers)
        currents = [channel for channel in topology.channels if channel.measure == "current"]
        floors = {each.unit: each.offset + each.deadband + _NOISE_SIGMAS * each.noise for each in currents}
        usual = max(floors.values(), default=0.0)
        self._no_current = {unit.id: floors.get(unit.id, usual) for unit in topology.units}
        self._since: dict[str, float] = {}

    def dark_supplies(self, state: SystemState) -> frozenset[str]:
        """They give nothing though their terminals are low, as an array in eclipse or a dead battery."""
        return frozenset(
            unit.id
            for unit, volts, amperes in self._outputs(state)
            if unit.traits.supplies
            and state["enabled"][unit.id]
            and amperes <= self._no_current[unit.id]
            and (_falls_short(unit, volts) or volts < _SAGGING[0] * unit.set_point)
        )

    def supplies(self, state: SystemState) -> tuple[dict[str, tuple[float, float]], dict[str, float]]:
        """The volts and amperes of each metered supply, and the watts of those that can give no more."""
        given, limited = dict[str, tuple[float, float]](), dict[str, float]()
        for unit, volts, amperes in self._outputs(state):
            if unit.is_supply:
                flowing = amperes if abs(amperes) > self._no_current[unit.id] else 0.0
                given[unit.id] = volts, flowing
                if _falls_short(unit, volts + unit.droop * flowing):
                    limited[unit.id] = max(volts * flowing, 0.0)
        return given, limited

    def loading(self, state: SystemState, faults: Sequence[Fault]) -> Loading:
        sizes: dict[tuple[str, str], float] = {
            (fault["kind"], fault["location"]): size for fault in faults if (size := fault["size"])
        }
        loading = Loading({}, {}, dict.fromkeys(self.dark_supplies(state), 0.0), sizes)
        for load in self._circuit.consumers:
            ports = [state["ports"][place] for place in self._feeds[load.location]]
            volts, amperes = (
                abs(ports[0]["line_voltage"] or 0.0),
                abs(sum(port["current"] or 0.0 for port in ports)),
            )
            spec, nominal = load.spec, float(self._circuit.nominal[load.node])
            rated = nominal**2 / spec.resistance if spec.resistance else spec.usual_power or 0.0
            drawn = volts * amperes / self._sharers[load.node]
            beyond_noise = drawn - rated > nominal * self._no_current[load.unit]
            watts = drawn if beyond_noise else rated
            loading.demand[load.location] = loading.demand.get(load.location, 0.0) + watts
        for unit, volts, amperes in self._outputs(state):
            behind, giving = (
                volts + (unit.droop or unit.resistance or 0.0) * amperes,
                amperes > self._no_current[unit.id],
            )
            at_rating = volts * amperes * _OVERLOAD > (unit.power or inf)
            if giving and not at_rating and _falls_short(unit, behind):
                loading.available[unit.id] = volts * amperes
            elif (giving or unit.traits.takes_back) and not at_rating and state["enabled"][unit.id] and volts:
                loading.set_points[unit.id] = behind
        return loading

    def stresses(self, state: SystemState) -> list[Stress]:
        """Those that have lasted: one frame of inrush is no emergency."""
        now, found = state["time"] or 0.0, dict(self._stresses(state))
        self._since = {key: min(self._since.get(key, now), now) for key in found}
        lasting = (_LASTING_FRAMES - 1.5) * self._circuit.topology.period
        return [stress for key, stress in found.items() if now - self._since[key] > lasting]

    def _stresses(self, state: SystemState) -> Iterator[tuple[str, Stress]]:
        ports = state["ports"]
        for place, terminal in self._circuit.terminals.items():
            rating = terminal.port.trip_current
            if rating and (current := abs(ports[place]["current"] or 0.0)) > rating:
                yield (
                    f"current {place}",
                    Stress(f"{place} carries {current:.3g} A, over its rating of {rating:g} A"),
                )
        for unit, volts, amperes in self._outputs(state):
            if unit.power and volts * amperes > _OVERLOAD * unit.power:
                sentence = f"{unit.id} gives {volts * amperes:.0f} W, over its rating of {unit.power:g} W"
                yield f"power {unit.id}", Stress(sentence)
        for load, (place, *_) in self._feeds.items():
            nominal, volts = (
                self._circuit.topology.nominal_voltages[place],
                abs(ports[place]["line_voltage"] or 0.0),
            )
            if _SAGGING[0] < volts / nominal < _SAGGING[1]:
                sign = self._circuit.topology.sections[place].polarity
                yield (
                    f"sag {load}",
                    Stress(f"{load} has only {sign * volts:.3g} V of {sign * nominal:g} V", load),
                )

    def _outputs(self, state: SystemState) -> Iterator[tuple[Unit, float, float]]:
        """Each supply and converter with the volts and amperes that it gives, if both are known."""
        for unit in self._regulators:
            ports = [state["ports"][terminal.place] for terminal in self._circuit.outputs_of(unit)]
            currents = [port["current"] for port in ports if port["current"] is not None]
            if len(currents) == len(ports) and (volts := ports[0]["bus_voltage"]) is not None:
                yield unit, abs(volts), sum(currents)

    def _feeding_ports(self, load: Consumer) -> list[str]:
        """What a load draws is the sum of their currents."""
        circuit = self._circuit
        ports = circuit.ports_of(circuit.topology.unit_by_id[load.unit])
        if load.location == load.unit:
            return [port.place for port in ports]
        place = next(port.place for port in ports if port.line == load.node and load.spec in port.port.loads)
        line = circuit.line_at.get(place)
        return list(dict.fromkeys([place, *(line.connection.ends if line else ())]))


def _falls_short(unit: Unit, volts: float) -> bool:
    """Whether it is a source whose voltage is clearly below its set point."""
    only_gives = unit.traits.supplies and not unit.traits.takes_back
    return bool(
        only_gives
        and unit.voltage
        and volts < unit.set_point * (1 - _BELOW_SET_POINT - (unit.tolerance or 0))
    )
