"""The units and connections of a draft, as they are written."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from buswarden.commissioning.drafting.fitting import bound
from buswarden.commissioning.drafting.meters import GAUGES, Meter
from buswarden.commissioning.drafting.naming import Part, lies_in, shared_words
from buswarden.commissioning.rounding import rounded
from buswarden.topology.kinds import KINDS

Json = dict[str, Any]
MARGIN = 1.25
"""On what the recording showed, since the next will show a little more."""


class Parts:
    def __init__(self, period: float) -> None:
        self._period = period
        self.units: list[Json] = []
        self.connections: list[Json] = []
        self.placed: set[Meter] = set()
        self.findings: list[str] = []
        self._named: dict[str, Part] = {}

    def unit(self, part: Part, kind: str, why: str) -> Json:
        usual = "BUS" if KINDS[kind].is_bus else kind.upper()
        wanted = identifier(re.sub(r"(?<=\D)_(?=\d)", "", "_".join(part)).upper()) or usual
        names = (f"{wanted}_{number}" if number > 1 else wanted for number in range(1, len(self.units) + 2))
        self._named[name := next(name for name in names if name not in self._named)] = part
        self.units.append({"id": name, "kind": kind, "description": f"Guess: {why}.", "ports": {}})
        return self.units[-1]

    def port(self, unit: Json, prefix: str) -> tuple[str, Json]:
        name = f"{prefix}{1 + sum(each.startswith(prefix) for each in unit['ports'])}"
        unit["ports"][name] = {"sensors": {}}
        return f"{unit['id']}.{name}", unit["ports"][name]

    def line(self, start: str, end: str, fitted: tuple[float, float] | None = None) -> None:
        """`fitted` are its ohms and their sigma."""
        line: Json = {"from": start, "to": end, "resistance": 0}
        if fitted and (ohms := max(fitted)):
            line |= {"resistance": rounded(ohms), "tolerance": rounded(0.2 + 4 * fitted[1] / ohms, 2)}
        self.connections.append(line | {"element": "guess"})

    def rest(self, bus: Json, kind: str = "battery") -> Json:
        why = "all the supplies and loads of this node that no ammeter shows"
        (unit := self.unit((bus["id"], "rest"), kind, why))["ports"]["OUT"] = {"sensors": []}
        self._named[unit["id"]] = ("rest",)
        self.line(f"{unit['id']}.OUT", self.port(bus, "REST")[0])
        return unit

    def sensor(self, meter: Meter, sign: int = 1, **errors: float) -> Json:
        """`errors` are its offset and gain, and perhaps a noise above its own. A gauge has none."""
        self.placed.add(meter)
        size = float(np.abs(meter.frames).max())
        sensor: Json = {"name": meter.name, "scale": sign * meter.scale}
        if errors and np.ptp(meter.frames):  # else it has shown nothing of its accuracy
            errors["noise"] = max(MARGIN * meter.noise, 1e-4 * size, errors.get("noise", 0))
            errors["noise"] *= not meter.rests
            sensor |= {name: rounded(meter.slack * error, 2) for name, error in errors.items()}
            sensor |= {"deadband": meter.deadband, "one_way": meter.one_way, "derived": meter.derived}
        sensor["resolution"] = meter.resolution
        if not errors and not meter.resolution:  # a gauge without one is taken to be stuck if it repeats
            sensor["resolution"] = rounded(np.diff(np.unique(meter.frames)).min(initial=size))
        sensor["period"] = rounded(meter.period) if meter.period > 1.5 * self._period else 0
        if meter.guessed:
            scaled = f", with a scale of {meter.scale:g}" * (meter.scale != 1)
            self.findings.append(f"from its readings: {meter.name} is a {meter.quantity}{scaled}")
        return {key: value for key, value in sensor.items() if value and (key, value) != ("scale", 1)}

    def voltmeter(self, meter: Meter, gain: float) -> Json:
        return self.sensor(meter, offset=1e-3 * bound(meter.frames), gain=gain)

    def place_gauges(self, meters: Sequence[Meter]) -> None:
        """Each on the unit that it is named after. One with no name of its own goes on a lone battery."""
        batteries = [
            unit for unit in self.units if KINDS[unit["kind"]].stores and self._named[unit["id"]] != ("rest",)
        ]
        for meter in (meter for meter in meters if meter.quantity in GAUGES):
            fits = [unit for unit in self.units if lies_in(meter.part, self._named[unit["id"]])]
            bare = all(len(word) < 2 or word.isdigit() or word == "cell" for word in meter.part)
            fits = fits or (batteries if bare and len(batteries) == 1 else [])
            if fits:
                unit = max(fits, key=lambda unit: shared_words(self._named[unit["id"]], meter.part))
                quantity = meter.quantity if unit in batteries or meter.quantity != "charge" else "other"
                unit.setdefault("gauges", []).append(self.sensor(meter) | {"quantity": quantity})
                self.findings.append(f"{meter.quantity}: {meter.name} is of {unit['id']}")

    def park(self, meters: Sequence[Meter]) -> None:
        """As gauges they are read and plotted, and tell the network nothing."""
        if meters:
            self.unit(("unplaced",), "junction", "").update(
                description="Columns that could not be placed. Move each to the port that it measures.",
                ports={"NONE": {"sensors": []}},
                gauges=[self.sensor(meter) for meter in meters],
            )


def identifier(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text.replace("+", "P")).strip("_")[:60]


def laid_out(value: Any, indent: str = "") -> str:
    """As JSON with a line for each sensor and connection, to be edited by hand."""
    flat = json.dumps(value, ensure_ascii=False)
    if len(flat) < 110 or not isinstance(value, dict | list):
        return flat
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + laid_out(each, inner) for each in value) + f"\n{indent}]"
    if not any(isinstance(each, dict | list) for each in value.values()):
        return flat
    lines = (f"{inner}{json.dumps(key)}: {laid_out(each, inner)}" for key, each in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
