"""Values that are each allowed but make no sense together."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args

from buswarden.suggestions import some
from buswarden.topology.parts import UnitKind
from buswarden.topology.validation.mistakes import Mistake
from buswarden.topology.validation.outline import GIVERS, Entry, Outline

_KINDS_BY_FIELD = {
    "voltage": GIVERS,
    "droop": GIVERS,
    "power": (*GIVERS, "load"),
    "tolerance": (*GIVERS, "load"),
    "resistance": ("load",),
    "efficiency": ("converter",),
    "losses": ("converter",),
    "loss_tolerance": ("converter",),
    "start_delay": ("converter",),
    "voltage_tolerance": ("converter",),
    "energy": ("battery",),
    "fellows": ("source",),
}
_INSTEAD = {
    "voltage": 'the voltage of its section is "nominal_voltage"',
    "resistance": "a supply's own resistance is \"droop\", and a switch's belongs on its port",
    "power": 'hang a "load" on one of its ports',
    "voltage_tolerance": 'the bound on a supply\'s voltage is "tolerance"',
}
# Ignoring these loses nothing that the user could have meant.
_HARMLESS = ("voltage", "tolerance")


def sense_mistakes(outline: Outline) -> Iterator[Mistake]:
    for unit in outline.units:
        yield from _kind_mistakes(unit)
        yield from _converter_mistakes(unit) if unit.text("kind") == "converter" else ()
    groups = Counter(unit.text("fellows") for unit in outline.units)
    for unit in outline.units:
        if (group := unit.text("fellows")) and groups[group] == 1:
            yield Mistake(
                unit.at("fellows"), "no other unit is in this group", "is it misspelt?", harmless=True
            )
    for _, load in outline.loads + outline.load_units:
        if "power" in load.fields and "resistance" in load.fields:
            yield Mistake(load.path, 'it has both "power" and "resistance"', "keep the one that is constant")
        elif "tolerance" in load.fields and not load.fields.keys() & {"power", "resistance"}:
            yield Mistake(load.at("tolerance"), "it bounds nothing", "add power or resistance", harmless=True)
    sensors = [sensor for _, port in outline.ports for sensor in port.members("sensors").values()]
    for sensor in sensors + outline.gauges:
        if sensor.number("scale") == 0:
            yield Mistake(sensor.at("scale"), "0 would wipe out every reading", "leave it out for 1")
    for _, port in outline.ports:
        if "trip_current" in port.fields and "switch" not in port.fields:
            fix = 'add "switch": "closed"'
            yield Mistake(port.at("trip_current"), "a hard-wired port cannot trip", fix, harmless=True)
    for gauge in outline.gauges:
        for field in ("on", "off", "range"):
            if (pair := _pair(gauge.fields.get(field))) and pair[0] > pair[1]:
                yield Mistake(gauge.at(field), "the range is inverted", f"write [{pair[1]}, {pair[0]}]")
    for limit in outline.top.members("limits").values():
        yield from _limit_mistakes(limit)


def _kind_mistakes(unit: Entry) -> Iterator[Mistake]:
    kind = unit.text("kind")
    for field, kinds in _KINDS_BY_FIELD.items() if kind in get_args(UnitKind) else ():
        if unit.fields.get(field) and kind not in kinds:
            fix = f"remove it; {_INSTEAD[field]}" if field in _INSTEAD else "remove it, or change the kind"
            cause = f"it means nothing for a {kind}, only for a {' or '.join(kinds)}"
            yield Mistake(unit.at(field), cause, fix, harmless=field in _HARMLESS)
    if kind in ("source", "battery") and "tolerance" in unit.fields and "voltage" not in unit.fields:
        yield Mistake(unit.at("tolerance"), "it bounds nothing", "add voltage", harmless=True)


def _converter_mistakes(unit: Entry) -> Iterator[Mistake]:
    ports = unit.fields.get("ports")
    if isinstance(ports, dict) and ports.keys() != {"IN", "OUT"}:
        cause = f"a converter has exactly the ports IN and OUT, and this has {some(list(ports)) or 'none'}"
        yield Mistake(unit.at("ports"), cause, "rename them; for more outputs, wire OUT to a junction")
    curve = unit.fields.get("losses")
    bounds = unit.fields.get("loss_tolerance")
    if isinstance(bounds, list) and not (isinstance(curve, list) and len(curve) == len(bounds)):
        fix = "give one number, or one for each point"
        yield Mistake(unit.at("loss_tolerance"), 'the list is not as long as "losses"', fix)
    if not isinstance(curve, list):
        return
    if not curve:
        yield Mistake(unit.at("losses"), "it is empty", "give pairs of output watts and watts lost")
    powers = [pair[0] for point in curve if (pair := _pair(point))]
    if step := next(((low, high) for low, high in pairwise(powers) if low >= high), None):
        cause = f"the curve is not sorted: {step[1]} W follows {step[0]} W"
        yield Mistake(unit.at("losses"), cause, "list each output power once, in rising order")


def _limit_mistakes(limit: Entry) -> Iterator[Mistake]:
    if (persistence := limit.number("persistence")) is not None and persistence < 1:
        yield Mistake(limit.at("persistence"), f"{persistence} is too small", "it must be 1 or more")
    for band in limit.entries("warning") + limit.entries("critical"):
        low, high = band.number("low"), band.number("high")
        if low is not None and high is not None and low > high:
            yield Mistake(band.path, f"the range is inverted: low {low} is above high {high}", "swap them")


def _pair(value: Any) -> list[float] | None:
    fits = (
        isinstance(value, list) and len(value) == 2 and all(isinstance(each, int | float) for each in value)
    )
    return value if fits else None
