"""A supply that gives and takes."""

from collections.abc import Iterator
from itertools import pairwise

from buswarden.topology.draft import Draft, number_pair
from buswarden.topology.kinds.kind import CELL_FIELDS, REGULATOR_FIELDS, Kind
from buswarden.topology.mistakes import Mistake

_OWN_FIELDS = ("capacity", "end_of_life", "resistance", "ocv", *CELL_FIELDS, "managed", "regulated", "energy")


def _cell_mistakes(unit: Draft) -> Iterator[Mistake]:
    if unit.fields.get("cells") and unit.fields.get("ports") == {}:
        yield Mistake(unit.at("cells"), "a battery with no port has no voltage to add up to", "add a port")
    if not isinstance(curve := unit.fields.get("ocv"), list):
        return
    if len(curve) < 2:
        fix = "give two or more pairs of state of charge and volts, or leave it out to have it learnt"
        yield Mistake(unit.at("ocv"), "a curve needs two points", fix)
    points = sorted((pair[0], abs(pair[1])) for point in curve if (pair := number_pair(point)))
    for (charge, volts), (more, then) in pairwise(points):
        if more == charge or then < volts:
            cause = f"it has {volts:g} V at a charge of {charge:g}, and {then:g} V at {more:g}"
            yield Mistake(
                unit.at("ocv"), cause, "list each charge once, with volts that do not fall as it rises"
            )
            return


KIND = Kind(
    "battery",
    noun="battery",
    symbol="m-5,0h3m0,-5v10m4,-7.5v5m0,-2.5h3",
    supplies=True,
    takes_back=True,
    stores=True,
    regulates=True,
    fields=(*REGULATOR_FIELDS, *_OWN_FIELDS),
    mistakes=_cell_mistakes,
)
