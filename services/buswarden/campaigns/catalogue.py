"""The faults that experiments insert, and when the plant's true state makes each possible."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from buswarden.campaigns.places import Places
from buswarden.plant.injection import Injection
from buswarden.plant.plant import Plant

_FLOWING, _WEAK_SHARE = 2.0, 0.1
_BIAS, _SMALL_BIAS, _SLOPE, _LEAK = 6.0, 1.0, 0.1, 20.0
# Faults that suit a system of any size go by a section's voltage, and by the current of its largest load.
_VOLTAGE_SHARE, _LOADED_SHARE = 0.05, 0.25
RAMP_FRAMES, CYCLE_FRAMES, _DUTY = 300.0, 20.0, 0.3

Condition = Callable[[Plant, Places, str], bool]


def _always(plant: Plant, places: Places, location: str) -> bool:
    return True


def _closed_and_live(plant: Plant, places: Places, switch: str) -> bool:
    port = plant.truth.port(switch)
    return port.closed and port.intended and port.bus_live


def _carrying(plant: Plant, places: Places, switch: str) -> bool:
    return _closed_and_live(plant, places, switch) and abs(plant.truth.port(switch).current) > _FLOWING


def _open_on_live_bus(plant: Plant, places: Places, switch: str) -> bool:
    port = plant.truth.port(switch)
    return not (port.closed or port.intended or port.tripped) and port.bus_live


def _line_live(plant: Plant, places: Places, line: str) -> bool:
    return plant.truth.port(places.line_end[line]).line_live


def _line_carrying(plant: Plant, places: Places, line: str) -> bool:
    return abs(plant.truth.port(places.line_end[line]).current) > _FLOWING


def _loaded(plant: Plant, places: Places, location: str) -> bool:
    """Of a line or a port."""
    port = plant.truth.port(places.line_end.get(location, location))
    return abs(port.current) > _LOADED_SHARE * _amperes(places, location)


def _volts(places: Places, location: str) -> float:
    return _VOLTAGE_SHARE * places.section(location).voltage


def _amperes(places: Places, location: str) -> float:
    return places.section(location).current


def _leak_ohms(places: Places, line: str) -> float:
    return places.section(line).voltage / _amperes(places, line)


def _series_ohms(places: Places, line: str) -> float:
    return _volts(places, line) / _amperes(places, line)


def _bar_live(plant: Plant, places: Places, unit: str) -> bool:
    return plant.truth.port(places.bar_port[unit]).bus_live


def _reads_something(plant: Plant, places: Places, channel: str) -> bool:
    return bool(abs(plant.true_values[plant.topology.channel_index[channel]]) > _FLOWING)


def _giving(plant: Plant, places: Places, unit: str) -> bool:
    return plant.truth.output[unit] > 0


def _conducting(plant: Plant, places: Places, valve: str) -> bool:
    return plant.truth.port(places.valves[valve]).current > _FLOWING


def _cathode_live(plant: Plant, places: Places, valve: str) -> bool:
    return plant.truth.port(places.valves[valve]).bus_live


def _missed_when_weak(plant: Plant, places: Places, unit: str) -> bool:
    """An array that could still meet the demand loses nothing."""
    supplies = plant.grid.supplies
    return bool(plant.truth.output[unit] > 2 * _WEAK_SHARE * supplies.most_given[supplies.index[unit]])


def _powered(plant: Plant, places: Places, load: str) -> bool:
    return plant.truth.powered[load]


@dataclass(frozen=True)
class FaultRecipe:
    """One row of the results."""

    name: str
    kind: str
    where: Callable[[Places], list[str]]
    possible: Condition = _always
    size: float | Callable[[Places, str], float] | None = None
    bare_trip: bool = False
    """One switch trips with no short behind it."""
    ramp: float | None = None
    """Frames that it takes to reach its size."""
    cycle: float | None = None
    """Frames from one burst to the next, if it comes and goes."""

    def size_at(self, places: Places, location: str) -> float | None:
        return self.size(places, location) if callable(self.size) else self.size

    def inject(self, plant: Plant, places: Places, location: str, pace: float = 1.0) -> Injection:
        """`pace` is the seconds that count as a frame."""
        kind, size = self.kind, self.size_at(places, location)
        if self.bare_trip:
            return plant.trip(location)
        if self.ramp:
            return plant.inject(kind, location, size, "incipient", ramp=self.ramp * pace)
        if self.cycle:
            return plant.inject(kind, location, size, cycle=self.cycle * pace, duty=_DUTY)
        return plant.inject(kind, location, size)

    def locations(self, plant: Plant, places: Places) -> list[str]:
        """Where it is possible now and does not stand already."""
        standing = {fault.location for fault in plant.faults if fault.kind == self.kind}
        return [at for at in self.where(places) if at not in standing and self.possible(plant, places, at)]


def _bias(name: str, measure: str, *, inputs: bool) -> FaultRecipe:
    return FaultRecipe(name, "sensor_bias", lambda p: p.sensors(measure, inputs=inputs), size=_BIAS)


def _electrical(places: Places) -> list[str]:
    return places.sensors("voltage", "current")


def _lines(places: Places) -> list[str]:
    return list(places.line_end)


_BIASES = (
    _bias("input voltage bias", "voltage", inputs=True),
    _bias("output voltage bias", "voltage", inputs=False),
    _bias("input current bias", "current", inputs=True),
    _bias("output current bias", "current", inputs=False),
)
SEQUENCE = (
    FaultRecipe("trip", "short_circuit", lambda p: p.breakers, _closed_and_live, bare_trip=True),
    FaultRecipe("stuck open", "switch_stuck_open", lambda p: p.distribution_switches, _carrying),
    *_BIASES,
    FaultRecipe("stale unit", "stale_data", lambda p: p.reporting_units),
)
SINGLE = (
    *SEQUENCE,
    FaultRecipe("stuck closed", "switch_stuck_closed", lambda p: p.switches, _open_on_live_bus),
    FaultRecipe("20 ohm short", "high_impedance_short", _lines, _line_live, _LEAK),
)
DRIFT = (FaultRecipe("voltage drift", "sensor_drift", lambda p: p.sensors("voltage"), size=_SLOPE),)
SMALL_BIAS = tuple(replace(bias, name=f"small {bias.name}", size=_SMALL_BIAS) for bias in _BIASES)
LOAD_SWITCHES = (
    FaultRecipe(
        "load switch voltage bias", "sensor_bias", lambda p: p.load_switch_sensors("voltage"), size=_BIAS
    ),
    FaultRecipe(
        "load switch current bias", "sensor_bias", lambda p: p.load_switch_sensors("current"), size=_BIAS
    ),
    FaultRecipe("load switch stuck open", "switch_stuck_open", lambda p: p.load_switches, _closed_and_live),
)
OTHER = (
    FaultRecipe("negative bias", "sensor_bias", _electrical, size=-_BIAS),
    FaultRecipe("current drift", "sensor_drift", lambda p: p.sensors("current"), size=_SLOPE),
    FaultRecipe("scale error", "sensor_scale", _electrical, _reads_something, 0.2),
    FaultRecipe("noisy sensor", "sensor_noise", _electrical, size=3.0),
    FaultRecipe("stuck sensor", "sensor_stuck", _electrical),
    FaultRecipe("intermittent bias", "sensor_intermittent", _electrical, size=_BIAS),
    FaultRecipe("stuck position sensor", "sensor_stuck", Places.position_sensors),
    FaultRecipe("gauge at half scale", "sensor_scale", Places.gauges, _reads_something, -0.5),
    FaultRecipe("short on a line", "short_circuit", _lines, _line_live),
    FaultRecipe("short on a bus bar", "short_circuit", lambda p: list(p.bar_port), _bar_live),
    FaultRecipe("line resistance", "line_resistance", _lines, _line_carrying, 0.5),
    FaultRecipe("missing unit", "missing_data", lambda p: p.reporting_units),
    FaultRecipe("source failure", "source_failure", lambda p: p.supplies, _giving),
    FaultRecipe("converter failure", "converter_failure", lambda p: p.converters, _giving),
    FaultRecipe("converter efficiency", "converter_efficiency", lambda p: p.converters, _giving, 0.8),
    FaultRecipe("open diode", "diode_open", lambda p: list(p.valves), _conducting),
    FaultRecipe("shorted diode", "diode_short", lambda p: list(p.valves), _cathode_live),
    FaultRecipe("load failure", "load_failure", lambda p: list(p.loads), _powered),
    # On a load with no tolerance, a change is just one more healthy step.
    FaultRecipe("load change", "load_change", Places.promised_loads, _powered, 0.5),
)
WEAR = (
    FaultRecipe("weak array", "source_degraded", lambda p: p.solar_sources, _missed_when_weak, _WEAK_SHARE),
    FaultRecipe("cell imbalance", "cell_imbalance", Places.cells),
    FaultRecipe("doubled resistance", "battery_resistance", lambda p: p.bare_batteries, _giving),
    FaultRecipe("lost capacity", "battery_capacity", lambda p: p.bare_batteries, _giving),
    FaultRecipe("resistive cell", "cell_resistance", Places.cells),
    FaultRecipe("pack offline", "battery_offline", lambda p: p.bare_batteries),
)
_SCALED = (
    FaultRecipe("voltage bias", "sensor_bias", lambda p: p.sensors("voltage"), size=_volts),
    FaultRecipe("current bias", "sensor_bias", lambda p: p.sensors("current"), size=_amperes),
    FaultRecipe("leak", "high_impedance_short", _lines, _line_live, _leak_ohms),
    FaultRecipe("line resistance", "line_resistance", _lines, _loaded, _series_ohms),
    FaultRecipe("converter efficiency", "converter_efficiency", lambda p: p.converters, _giving, 0.7),
    FaultRecipe("load change", "load_change", Places.promised_loads, _powered, 0.5),
)
_SIZELESS = (
    FaultRecipe("stuck open", "switch_stuck_open", lambda p: p.distribution_switches, _loaded),
    FaultRecipe("converter failure", "converter_failure", lambda p: p.converters, _giving),
    FaultRecipe("missing unit", "missing_data", lambda p: p.reporting_units),
)
RAMPED = tuple(replace(fault, name=f"ramped {fault.name}", ramp=RAMP_FRAMES) for fault in _SCALED)
INTERMITTENT = tuple(
    replace(fault, name=f"{fault.name} in bursts", cycle=CYCLE_FRAMES) for fault in (*_SCALED, *_SIZELESS)
)
TYPES = {
    fault.name: fault
    for fault in (*SINGLE, *DRIFT, *SMALL_BIAS, *LOAD_SWITCHES, *OTHER, *WEAR, *RAMPED, *INTERMITTENT)
}
