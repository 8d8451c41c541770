"""The kinds of equipment, one module each."""

from buswarden.topology.kinds import battery, converter, diode, junction, load, mains, source, switchgear
from buswarden.topology.kinds.kind import Kind

__all__ = ["KINDS", "Kind"]

KINDS: dict[str, Kind] = {
    module.KIND.name: module.KIND
    for module in (switchgear, junction, source, battery, mains, load, converter, diode)
}
