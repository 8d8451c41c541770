"""Each kind of equipment's own physics and faults. A bus has none: it is a node of the circuit."""

from buswarden.plant.devices import battery, cells, converter, diode, load, mains, source
from buswarden.plant.supplies import Device

DEVICES: dict[str, type[Device]] = {
    "source": source.SimulatedSources,
    "battery": battery.SimulatedBatteries,
    "mains": mains.SimulatedMains,
    "converter": converter.SimulatedConverters,
}
DEVICE_EFFECTS = (
    battery.EFFECTS | cells.EFFECTS | source.EFFECTS | converter.EFFECTS | diode.EFFECTS | load.EFFECTS
)
