"""A supply that only gives, such as a solar array or a rectifier."""

from collections.abc import Iterator

from buswarden.topology.draft import Draft
from buswarden.topology.kinds.kind import CELL_FIELDS, REGULATOR_FIELDS, Kind
from buswarden.topology.mistakes import Mistake


def _group_mistakes(unit: Draft) -> Iterator[Mistake]:
    names = {name for field in ("group", "fellows") if (name := unit.text(field))}
    if len(names) > 1:
        yield Mistake(unit.at("fellows"), 'it is the same field as "group", and they differ', "remove it")
    if unit.text("plane") and not names:
        fix = 'add the "group" of sources that it is judged against'
        yield Mistake(unit.at("plane"), "it means nothing outside a group", fix, harmless=True)


KIND = Kind(
    "source",
    noun="source",
    symbol="m-5,0a5,5 0 1 0 10,0a5,5 0 1 0-10,0m2.5,0h5m-2.5,-2.5v5",
    supplies=True,
    regulates=True,
    fields=(*REGULATOR_FIELDS, *CELL_FIELDS, "group", "fellows", "plane"),
    mistakes=_group_mistakes,
)
