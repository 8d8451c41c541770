"""Saved states of any release, brought to today's format."""

from copy import deepcopy
from typing import Any
from zlib import crc32

from buswarden.diagnosis.faults import source_degraded, type_of, unexplained
from buswarden.messages.events import Fault
from buswarden.network.rows import Rows
from buswarden.topology import Topology

VERSION = 3
_JUDGED_BY_THE_FILE = ("topology_mismatch", "limit", "battery_capacity", "battery_resistance")


def with_descriptions(ledger: dict[str, Any], topology: Topology) -> dict[str, Any]:
    """So that a restart can tell which faults an edit has touched."""
    for record in ledger["records"]:
        record["described"] = _described(record["fault"], topology)
    return ledger


def upgraded(saved: dict[str, Any], rows: Rows) -> dict[str, Any]:
    """Raises `ValueError` if it is of no use for these rows."""
    if saved.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"the saved state has version {saved.get('version')}, and the latest known is {VERSION}"
        )
    saved = deepcopy(saved)
    if saved["version"] == 1:
        saved["isolated"] = saved["cases"]["opened"]
        for record in saved["ledger"]["records"]:
            if record["key"][0] == "network":
                record["finding"]["explanations"][0]["more_rows"] = saved["cases"]["also_relax"][
                    record["key"][1]
                ]
    ledger, topology = saved["ledger"], rows.circuit.topology
    if saved["version"] < VERSION:
        # Their baseline was a minute's mean, which is learnt again in as long.
        times = [record["fault"]["vetted_at"] for record in ledger["records"]]
        ledger |= {"accepted": [], "episodes": [], "time": max(times, default=0.0)}
        for record in ledger["records"]:
            record |= {"accepted": False, "told_at": record["fault"]["vetted_at"]}
            if record["fault"]["kind"] == "sensor_intermittent":
                record["fault"]["duty"] = 1 / 2  # It was not saved, and its next spell measures it.
            record["key"][0] = source_degraded.CHECK if record["key"][0] == "fellows" else record["key"][0]
    if saved["rows"] != rows.fingerprint and saved.get("system", topology.name) != topology.name:
        raise ValueError("the saved state is of a system with other units, lines or sensors")
    circuit = rows.circuit
    places = {*topology.unit_by_id, *topology.channel_index, *circuit.terminals, *circuit.line_named}
    places |= {load.location for load in circuit.consumers}
    for record in ledger["records"]:
        explanations, fault = record["finding"]["explanations"], record["fault"]
        kept = [it for it in explanations if it["location"] in places]
        kept = kept if saved["rows"] == rows.fingerprint else [it for it in kept if _find_row(it, rows)]
        now, check = _described(fault, topology), record["key"][0]
        breakers = saved["trips"].get(record["key"][1], ()) if check == "trip" else ()
        is_whole = circuit.switch_index.keys() >= set(breakers) and (
            check != "switch" or kept == explanations
        )
        if max(explanations, key=lambda it: it["weight"]) not in kept or not is_whole:
            record["outdated"] = f"{fault['location']} is no longer in the topology as it was"
        elif record.get("described", now) != now or (
            fault["kind"] == "limit" and fault["location"] not in topology.limits
        ):
            record["outdated"] = f"what the topology says of {fault['location']} has changed"
        else:
            record["finding"]["explanations"] = kept
    return saved


def _described(fault: Fault, topology: Topology) -> int | None:
    """A digest of what the file says of the place, for a fault that only that makes one."""
    place = fault["location"]
    if fault["kind"] not in _JUDGED_BY_THE_FILE:
        return None
    if fault["kind"] == "limit":
        return crc32(repr(topology.limits.get(place)).encode())
    parts: list[object] = [it for it in topology.connections if it.name == place]
    parts += [(it.scale, it.zero, it.offset, it.gain) for it in topology.channels if it.name == place]
    if not parts and (unit := topology.unit_by_id.get(fault["unit"])):
        parts = [unit, *(it.ends for it in topology.connections if unit.id in (it.oru1, it.oru2))]
    return crc32(repr(parts).encode())


def _find_row(explanation: dict[str, Any], rows: Rows) -> bool:
    """Gives it today's number of its row. False if that row is gone."""
    if (old := explanation["row"]) is None:
        return True
    laws, vague = type_of(explanation["kind"]).breaks, explanation["kind"] == unexplained.KIND
    fitting = [
        number
        for number, row in enumerate(rows.items)
        if issubclass(row.law, laws) and (row.unit if vague else row.location) == explanation["location"]
    ]
    explanation["row"] = min(fitting, key=lambda number: abs(number - old), default=None)
    if explanation.get("more_rows"):
        # Their names were not saved, so the unit's sensors stand in for them.
        explanation["more_rows"] = [number for number in fitting if number < rows.sensor_count]
    return bool(fitting)
