"""The parts of a system, sorted as the experiments need them."""

from collections.abc import Callable

from buswarden.equipment.battery import is_followed, is_regulated
from buswarden.equipment.source import is_solar
from buswarden.topology import Topology
from buswarden.topology.channels import CELL, UNRATED_AMPERES, Channel
from buswarden.topology.sections import Section


class Places:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        ports = {
            f"{unit.id}.{name}": (unit, name, port)
            for unit in topology.units
            for name, port in unit.ports.items()
        }
        self.line_end = {line.name: line.ends[0] for line in topology.connections}
        wired = {end for line in topology.connections for end in line.ends}
        self.switches = [place for place, (_, _, port) in ports.items() if port.switch]
        self.breakers = [place for place, (_, _, port) in ports.items() if port.is_breaker]
        self._load_switches = {p for p in self.switches if ports[p][2].loads and p not in wired}
        self.load_switches = [place for place in self.switches if place in self._load_switches]
        self.distribution_switches = [place for place in self.switches if place not in self._load_switches]
        self._inlets = {
            place for place, (unit, name, _) in ports.items() if unit.traits.draws or name == unit.inlet
        }
        self.bar_port = {
            unit.id: place
            for place, (unit, _, _) in ports.items()
            if unit.traits.is_bus and unit.traits.has_controller
        }
        self.supplies = [unit.id for unit in topology.units if unit.is_supply]
        self.solar_sources = [unit.id for unit in topology.units if is_solar(unit)]
        self.bare_batteries = [u.id for u in topology.units if is_followed(u) and not is_regulated(u)]
        self.converters = [u.id for u in topology.units if u.traits.regulates and not u.is_supply]
        self.valves = {u.id: f"{u.id}.{u.outlets[0]}" for u in topology.units if u.traits.rectifies}
        """The output of each."""
        self.reporting_units = list(dict.fromkeys(c.unit for c in topology.channels if not c.optional))
        self.loads = {unit.id: unit.tolerance for unit in topology.units if unit.traits.draws}
        """The tolerance of each."""
        for place, (_, _, port) in ports.items():
            self.loads |= {load.name or place: load.tolerance for load in port.loads}
        self.unit_of = {place: unit.id for place, (unit, _, _) in ports.items()}
        """The unit inside which a port or channel lies."""
        self.unit_of |= {channel.name: channel.unit for channel in topology.channels}

    def section(self, location: str) -> Section:
        """Of a port, a line or a port's channel. One with no rated load is given a usual current."""
        if (index := self.topology.channel_index.get(location)) is not None:
            channel = self.topology.channels[index]
            location = f"{channel.unit}.{channel.port}"
        section = self.topology.sections[self.line_end.get(location, location)]
        return section._replace(current=section.current or UNRATED_AMPERES)

    def promised_loads(self) -> list[str]:
        return [name for name, tolerance in self.loads.items() if tolerance is not None]

    def sensors(self, *measures: str, inputs: bool | None = None) -> list[str]:
        """Outside the load switches. An input is a switch's bus side, or the way into a load or converter."""
        return self._channels(
            lambda channel, port: (
                channel.measure in measures
                and port not in self._load_switches
                and inputs in (None, channel.quantity == "VIN" or port in self._inlets)
            )
        )

    def load_switch_sensors(self, measure: str) -> list[str]:
        return self._channels(lambda c, port: c.measure == measure and port in self._load_switches)

    def cells(self) -> list[str]:
        return self._channels(lambda channel, _: channel.quantity == CELL)

    def gauges(self) -> list[str]:
        return self._channels(lambda channel, _: channel.measure == "gauge")

    def position_sensors(self) -> list[str]:
        """Only beside a command: without one, what the sensor reads is by definition what was intended."""
        commanded = {f"{c.unit}.{c.port}" for c in self.topology.channels if c.quantity == "CMD"}
        return self._channels(lambda channel, port: channel.quantity == "STATE" and port in commanded)

    def _channels(self, wanted: Callable[[Channel, str], bool]) -> list[str]:
        return [c.name for c in self.topology.channels if wanted(c, f"{c.unit}.{c.port}")]
