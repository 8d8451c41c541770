"""The mains: it takes as much as it can give, by day and by night."""

from buswarden.plant.netlist import Floats, Indices
from buswarden.plant.supplies import Device, SimulatedSupplies


class SimulatedMains(Device):
    def __init__(self, supplies: SimulatedSupplies, members: Indices, draws: Floats) -> None:
        super().__init__(supplies, members, draws)
        supplies.most_taken[members] = supplies.most_given[members]
