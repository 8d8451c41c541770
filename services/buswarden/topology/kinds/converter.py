"""An isolated converter that regulates its output: a DC/DC converter, a charger or an inverter."""

from collections.abc import Iterator
from itertools import pairwise

from buswarden.topology.draft import Draft, number_pair
from buswarden.topology.kinds.kind import REGULATOR_FIELDS, Kind
from buswarden.topology.mistakes import Mistake

_LOSS_FIELDS = ("efficiency", "losses", "loss_tolerance", "power_factor")


def _mistakes(unit: Draft) -> Iterator[Mistake]:
    if (ends := number_pair(unit.fields.get("voltage_range"))) and abs(ends[0]) > abs(ends[1]):
        yield Mistake(
            unit.at("voltage_range"), f"{ends[0]:g} V is more than {ends[1]:g} V", "put the low end first"
        )
    output = unit.members("ports").get("OUT")
    sensors = output.fields.get("sensors") if output else None
    if "power_factor" in unit.fields and isinstance(sensors, list | dict) and "P" in sensors:
        yield Mistake(unit.at("power_factor"), "the wattmeter at OUT reads true power already", "remove it")
    curve = unit.fields.get("losses")
    bounds = unit.fields.get("loss_tolerance")
    if isinstance(bounds, list) and not (isinstance(curve, list) and len(curve) == len(bounds)):
        fix = "give one number, or one for each point"
        yield Mistake(unit.at("loss_tolerance"), 'the list is not as long as "losses"', fix)
    if not isinstance(curve, list):
        return
    if not curve:
        yield Mistake(unit.at("losses"), "it is empty", "give pairs of output watts and watts lost")
    powers = [pair[0] for point in curve if (pair := number_pair(point))]
    if step := next(((low, high) for low, high in pairwise(powers) if low >= high), None):
        cause = f"the curve is not sorted: {step[1]} W follows {step[0]} W"
        yield Mistake(unit.at("losses"), cause, "list each output power once, in rising order")


KIND = Kind(
    "converter",
    noun="converter",
    symbol="m-4.5,-4.5h9v9h-9zm0,9l9,-9",
    through=("IN", "OUT"),
    isolates=True,
    regulates=True,
    fields=(
        *REGULATOR_FIELDS,
        *_LOSS_FIELDS,
        "start_delay",
        "voltage_tolerance",
        "voltage_range",
        "bidirectional",
        "command",
    ),
    mistakes=_mistakes,
)
