"""What is trended, each with its unit of measure."""

from buswarden.console.wear import symbol_of_wear
from buswarden.monitors.estimates import MAIN_ESTIMATES
from buswarden.topology import Topology
from buswarden.topology.channels import SYMBOLS

SIGMA = "_sigma"
"""Ends the name of an estimate's sigma."""


def trended_channels(topology: Topology) -> dict[str, str]:
    """The sensors' first. One that has an estimate's name keeps it."""
    sensed = {each.name: SYMBOLS.get(each.measure, "") for each in topology.channels}
    estimated = _estimates(topology)
    estimated |= {name + SIGMA: symbol for name, symbol in estimated.items()}
    return sensed | {name: symbol for name, symbol in estimated.items() if name not in sensed}


def _estimates(topology: Topology) -> dict[str, str]:
    slow = [f"{line.name}.RESISTANCE" for line in topology.connections]
    monitored: dict[str, str] = {}
    for unit in topology.units:
        if unit.traits.stores:
            slow += [f"{unit.id}.{ending}" for ending in ("SOC", "RESISTANCE", "CAPACITY")]
        elif unit.traits.regulates:
            slow.append(f"{unit.id}.YIELD" if unit.is_supply else f"{unit.id}.EFFICIENCY")
        if unit.monitor:
            monitored |= {
                f"{unit.id}.{name}": sign for name, sign in MAIN_ESTIMATES[unit.monitor["type"]].items()
            }
    return {name: symbol_of_wear(name) for name in slow} | monitored
