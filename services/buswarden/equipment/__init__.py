"""The laws of each kind of equipment, one module each, and the network that they make together."""

from buswarden.equipment import battery, bus, converter, diode, load, source
from buswarden.equipment.base import Equipment
from buswarden.network import wiring
from buswarden.network.circuit import Circuit
from buswarden.network.network import Network
from buswarden.network.rows import Rows
from buswarden.topology import Topology

EQUIPMENT: dict[str, Equipment] = {
    "switchgear": bus.Bus(),
    "junction": bus.Bus(),
    "source": source.Source(),
    "battery": battery.Battery(),
    "mains": source.Source(),
    "load": Equipment(),
    "converter": converter.Converter(),
    "diode": diode.Diode(),
}


def network_of(topology: Topology) -> Network:
    circuit = Circuit(topology)
    rows = [*wiring.sensor_rows(circuit), *wiring.line_rows(circuit)]
    for unit in topology.units:
        for terminal in circuit.ports_of(unit):
            rows += wiring.port_rows(circuit, terminal)
        if unit.ports:
            rows += EQUIPMENT[unit.kind].rows(circuit, unit)
    rows += [*load.rows(circuit), *wiring.dead_rows(circuit)]
    stamps = [EQUIPMENT[unit.kind].stamp(circuit, unit) for unit in circuit.switchable]
    return Network(Rows(circuit, rows), stamps)
