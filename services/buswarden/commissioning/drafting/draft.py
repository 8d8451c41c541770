"""From a recording's columns to a draft that agrees with them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from buswarden.commissioning.calibration.health import MISMATCH, spoils
from buswarden.commissioning.drafting.currents import find_branches, find_sums, pair_switches
from buswarden.commissioning.drafting.devices import DeviceWriter
from buswarden.commissioning.drafting.document import UnitWriter
from buswarden.commissioning.drafting.fitting import bound
from buswarden.commissioning.drafting.meters import ELECTRICAL, FLAGS, Meter, read_meters
from buswarden.commissioning.drafting.parts import Json, Parts, identifier
from buswarden.commissioning.drafting.sections import find_sections
from buswarden.commissioning.drafting.terminals import find_terminals
from buswarden.commissioning.drafting.voltages import Voltages
from buswarden.commissioning.drafting.wiring import wire
from buswarden.commissioning.rounding import rounded
from buswarden.errors import InputError
from buswarden.messages.events import Fault
from buswarden.recordings.contents import ColumnSamples
from buswarden.suggestions import some
from buswarden.topology import Topology
from buswarden.topology.kinds import KINDS
from buswarden.topology.loading import parse_topology

_ATTEMPTS = 5
_SLACK = 2.5
_OWN_SECTION = 0.15


@dataclass(frozen=True)
class FirstDraft:
    document: Json
    topology: Topology
    findings: list[str]
    unplaced: dict[str, list[str]]
    """Columns' names, by what they seem to be."""
    faults: list[Fault]
    """What it still vets on its own recording."""


def draft_topology(
    traces: Sequence[ColumnSamples], name: str, diagnose: Callable[[Topology], list[Fault]]
) -> FirstDraft:
    """`diagnose` replays the recording. It is healthy, so a fault shows a wrong guess to take back."""
    meters, period = read_meters(traces)
    if not any(meter.quantity in ("voltage", "current") for meter in meters):
        raise InputError(
            f"no column looks like a voltage or a current: {some([trace.name for trace in traces])}; "
            'give the headers their units, as in "battery (V)"'
        )
    empty = [trace.name for trace in traces if trace.name not in {meter.name for meter in meters}]
    doubted, managed = list[str](), set[str]()
    for attempt in range(1, _ATTEMPTS + 1):
        parts, of_devices = _write([meter for meter in meters if meter.name not in doubted], period)
        for unit in (unit for unit in parts.units if unit["id"] in managed):
            unit["managed"] = True
            parts.findings.append(f"managed: {unit['id']} went off line, which is taken as normal")
        left = [meter for meter in meters if meter not in parts.placed]
        unplaced = _by_kind(left, doubted) | ({"without numbers": empty} if empty else {})
        document = _document(name, parts, meters, unplaced) | {"period": period}
        document |= {"units": parts.units, "connections": parts.connections}
        faults = diagnose(topology := parse_topology(document))
        offline = {fault["location"] for fault in faults if fault["kind"] == "battery_offline"} - managed
        involved = {
            each: None
            for fault in faults
            if fault["location"] not in offline
            for each in _involved(fault, topology, of_devices)
            if each not in doubted and (each not in of_devices or _doubts_wiring(fault, topology))
        }
        stuck = {fault["location"] for fault in faults if fault["kind"] == "sensor_stuck"}
        resting = [it for it in meters if it.name in stuck and it.quantity in ELECTRICAL and not it.rests]
        if not (involved or resting or offline) or attempt == _ATTEMPTS:
            break
        managed |= offline
        for meter in resting:
            meter.rests = True
        # Names speak for a device's meters, so they are first given more room.
        for meter in (meter for meter in meters if meter.name in involved and meter not in resting):
            if meter.name in of_devices and meter.slack == 1:
                meter.slack = _SLACK
            else:
                doubted.append(meter.name)
    return FirstDraft(document, topology, parts.findings, unplaced, faults)


def _write(meters: Sequence[Meter], period: float) -> tuple[Parts, set[str]]:
    """First the devices that names show, then what the readings alone do. With the meters of the former."""
    parts, ammeters = Parts(period), [meter for meter in meters if meter.quantity == "current"]
    terminals, branches = find_terminals(meters), find_branches(ammeters)
    sums = find_sums(branches)
    DeviceWriter(parts, *find_sections(terminals, branches, sums))
    of_devices = {meter.name for meter in parts.placed}
    left = [meter for meter in meters if meter not in parts.placed]
    if parts.placed:
        sums = find_sums(branches := find_branches([meter for meter in ammeters if meter in left]))
    pair_switches([meter for meter in left if meter.quantity in FLAGS], branches)
    voltages = Voltages(
        [terminal.voltmeter for terminal in terminals if terminal.voltmeter and terminal.voltmeter in left],
        branches,
    )
    writer = UnitWriter(parts, *wire(voltages, branches, sums), voltages)
    for meter in left:
        if meter.quantity == "power":
            writer.place_wattmeter(meter)
    parts.place_gauges(left)
    # A unit has these channels without being given them, so they must not be named again.
    implied = {f"{unit['id']}.ENABLED" for unit in parts.units if KINDS[unit["kind"]].regulates}
    parts.placed.update(meter for meter in left if meter.name in implied)
    return parts, of_devices


def _by_kind(meters: Sequence[Meter], doubted: Collection[str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for meter in meters:
        kind = "state" if meter.quantity in FLAGS else meter.quantity
        names.setdefault(kind + " that gave a fault where it was tried" * (meter.name in doubted), []).append(
            meter.name
        )
    return names


def _document(name: str, parts: Parts, meters: Sequence[Meter], unplaced: dict[str, list[str]]) -> Json:
    """The system's voltage is that of its batteries, or else of most of its units."""
    rated = [unit for unit in parts.units if "nominal_voltage" in unit]
    stores = [unit for unit in rated if KINDS[unit["kind"]].stores]
    levels = [unit["nominal_voltage"] for unit in stores or rated] or [
        bound(meter.frames, 0.75) for meter in meters if meter.quantity == "voltage" and not meter.is_cell
    ]
    level = rounded(float(np.quantile(levels or [0], 0.5, method="lower"))) or 1.0
    for unit in rated:
        if not unit["nominal_voltage"] or abs(unit["nominal_voltage"] / level - 1) <= _OWN_SECTION:
            del unit["nominal_voltage"]
    parts.park([meter for meter in meters if meter not in parts.placed and meter.quantity not in FLAGS])
    listing = "".join(f" Not placed, {kind}: {', '.join(names)}." for kind, names in unplaced.items())
    description = f"A draft. Its kinds, wiring, signs and figures are guesses.{listing}"
    return {"version": 1, "name": identifier(name) or "site", "description": description, "voltage": level}


def _doubts_wiring(fault: Fault, topology: Topology) -> bool:
    """A weak cell, a silent device or a reading that stands still is no sign of a wrong guess."""
    kind = fault["kind"]
    return kind == MISMATCH or (spoils(fault, topology) and kind not in ("sensor_stuck", "cell_imbalance"))


def _involved(fault: Fault, topology: Topology, of_devices: Collection[str]) -> list[str]:
    """The channel that is blamed, or else the place's signals, or its meters. A device's go together."""
    location = fault["location"]
    if location in topology.channel_index:
        return [location]
    places = next((line.ends for line in topology.connections if line.name == location), (location,))
    there = [each for each in topology.channels if {each.unit, f"{each.unit}.{each.port}"} & {*places}]
    signals = [each.name for each in there if each.measure == "flag" and not each.optional]
    readings = [each.name for each in there if each.is_electrical]
    return signals + readings if any(name in of_devices for name in signals) else signals or readings
