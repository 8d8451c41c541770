"""Seeded meshed grids of any size."""

from math import isqrt

import numpy as np

from buswarden import Topology

SIZES = (100, 400, 1000, 4000)
_UNITS_A_SUPPLY = 10
_RUNG_SHARE = 0.5
_SENSORS = {
    "voltage": {"noise": 0.2, "offset": 0.1, "gain": 0.002},
    "current": {"noise": 0.2, "offset": 0.05, "gain": 0.005},
}
_SUPPLIES = (
    {"kind": "battery", "voltage": 121.0, "capacity": 2500, "resistance": 0.08, "ocv": [[0, 117], [1, 123]]},
    {"kind": "source", "voltage": 124.0, "droop": 0.04, "group": "arrays", "plane": "sun"},
)
_BEHIND_SOURCES = (
    {"kind": "diode", "drop": 0.5},
    {"kind": "converter", "voltage": 123.5, "droop": 0.04, "efficiency": 0.97, "tolerance": 0.02},
)
_POWER_RANGE = [150, 1200]


def meshed_grid(units: int, seed: int = 0) -> dict:
    """The topology file of one island: a lattice of loaded bus bars, in which a unit in ten is a supply.

    Every port has a switch and all five of a switch's sensors. The supplies are modelled batteries and a
    group of solar sources behind diodes and chargers. A load in ten has a range and a wattmeter.
    """
    random = np.random.default_rng([seed, units])
    supplies = max(1, units // _UNITS_A_SUPPLY)
    bars = units - supplies - supplies // 2
    parts = [{"id": f"BAR{bar}", "kind": "switchgear", "ports": {}} for bar in range(bars)]
    for part in parts:
        part["ports"]["LOAD"] = {"switch": "closed", "load": {"power": int(random.integers(300, 900))}}
    for part in parts[::10]:
        part["ports"]["LOAD"]["load"]["power_range"] = _POWER_RANGE
        part["ports"]["LOAD"]["sensors"] = ["VIN", "VOUT", "I", "P", "STATE", "TRIP"]
    parts += [{"id": f"SUPPLY{at}", **_SUPPLIES[at % 2], "ports": {}} for at in range(supplies)]
    stretches = np.array_split(np.arange(bars), supplies)
    feeders = [(int(random.choice(stretch)), bars + at) for at, stretch in enumerate(stretches)]
    lines = [_join(parts[a], parts[b], random) for a, b in [*_lattice(bars, random), *feeders[::2]]]
    for at, (bar, source) in enumerate(feeders[1::2]):
        parts.append(between := {"id": f"FEED{at}", **_BEHIND_SOURCES[at % 2], "ports": {}})
        lines += [_join(parts[source], between, random, "IN"), _join(parts[bar], between, random, "OUT")]
    head = {"version": 1, "name": f"grid{units}", "voltage": 120, "sensors": _SENSORS}
    return head | {"units": parts, "connections": lines}


def with_one_ammeter_a_line(units: int) -> Topology:
    """A leak on a line then looks like one on another, or like a bias of the load's ammeter at its end."""
    grid = meshed_grid(units)
    ports = {unit["id"]: unit["ports"] for unit in grid["units"]}
    for line in grid["connections"]:
        ports[line["oru2"]][line["switch2"]]["sensors"] = ["VIN", "VOUT", "STATE", "TRIP"]
    return Topology.model_validate(grid)


def document(network: str | int) -> dict:
    """A shipped system by name, or a grid by its number of units."""
    if isinstance(network, int):
        return meshed_grid(network)
    return Topology.load(network).model_dump(mode="json", exclude_unset=True)


def topology(network: str | int) -> Topology:
    return Topology.model_validate(document(network))


def title(network: str | int) -> str:
    return f"{network:,} units" if isinstance(network, int) else network


def _lattice(bars, random):
    """Whole rows, joined at both sides and by half of the rungs between."""
    width = isqrt(bars)
    for bar in range(bars):
        column = bar % width
        if column < width - 1 and bar + 1 < bars:
            yield bar, bar + 1
        if bar + width < bars and (column in (0, width - 1) or random.random() < _RUNG_SHARE):
            yield bar, bar + width


def _join(first, second, random, second_port=None):
    line = {"resistance": round(random.uniform(0.02, 0.08), 3)}
    for end, part in enumerate((first, second), 1):
        port = (part is second and second_port) or f"P{len(part['ports'])}"
        part["ports"][port] = {"switch": "closed"}
        line |= {f"oru{end}": part["id"], f"switch{end}": port}
    return line
