"""The plant as a piece of hardware: readings out, trips and orders in."""

from collections import defaultdict

import numpy as np

from buswarden.errors import InputError
from buswarden.messages.driver import Capture, Reading
from buswarden.messages.monitors import Block
from buswarden.messages.plant import InjectedFault, Order, PlantState
from buswarden.messages.wire import Telemetry
from buswarden.plant import transient
from buswarden.plant.effects import EFFECTS
from buswarden.plant.injection import Injection
from buswarden.plant.orders import describe, obey, shortened
from buswarden.plant.plant import Plant
from buswarden.plant.units.bench import UnitBench
from buswarden.plant.units.sensors import SENSOR_KINDS
from buswarden.topology import Topology


class SimulatedHardware:
    """Its breakers trip only when they are told to."""

    def __init__(self, topology: Topology, *, seed: int, start: float) -> None:
        self.plant = Plant(topology, seed=seed, start=start, protect=False)
        # The hardware as it is wired; reading it never settles a short that is about to be cleared.
        self._grid = self.plant.grid
        self._bench = UnitBench(topology, seed)
        self._inside: dict[tuple[str, str], InjectedFault] = {}
        self._channels: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for index, channel in enumerate(topology.channels):
            self._channels[channel.unit].append((channel.name, index))

    def obey(self, order: Order) -> None:
        """The sensors inside a monitored unit are not channels, so their faults are kept here."""
        if repair := order.repair:
            gone = [
                key
                for key in self._inside
                if repair.kind in (None, key[0]) and repair.location in (None, key[1])
            ]
            for key in gone:
                del self._inside[key]
            if gone:
                self.plant.remove(repair.kind, repair.location)
                order = order.model_copy(update={"repair": None})
        fault = order.inject
        if fault and fault.kind in SENSOR_KINDS and self._bench.accepts(fault.kind, fault.location):
            if fault.profile != "abrupt" or fault.duty:
                raise InputError("a sensor inside a unit takes only the abrupt profile")
            self._inside[fault.kind, fault.location] = InjectedFault(
                **fault.model_dump(), start=self.plant.time, seen_at=fault.location
            )
            order = order.model_copy(update={"inject": None})
        obey(self.plant, order)

    def state(self) -> PlantState:
        truth = self.plant.truth
        return PlantState(
            time=self.plant.time,
            sun=truth.sun,
            faults=(*map(describe, self.plant.faults), *self._inside.values()),
            tripped=tuple(truth.tripped),
            unpowered=tuple(load for load, powered in truth.powered.items() if not powered),
        )

    def capture(self) -> Reading | None:
        """For as long as a short is fed."""
        if (currents := self.plant.transient()) is None:
            return None
        return self._reading(capture=Capture(period=transient.PERIOD, currents=currents))

    def read(self, *, with_blocks: bool) -> Reading:
        """A stale unit is left out. A missing one has no values, so its controller has nothing to send."""
        time, raw, unit_times = self.plant.sample()
        values = shortened(raw).tolist()
        faults = [fault for fault in self.plant.faults if fault.strength]
        cut = {fault.location for fault in faults if EFFECTS[fault.kind].link}
        samples = {}
        for unit, taken in zip(self.plant.topology.units, unit_times.tolist(), strict=True):
            if unit.id not in self._channels:
                continue
            if np.isnan(taken):
                samples[unit.id] = Telemetry(time=time, values={})
            elif unit.id not in cut:
                own = {name: values[i] for name, i in self._channels[unit.id] if values[i] == values[i]}
                samples[unit.id] = Telemetry.model_construct(time=round(taken, 6), values=own)
        grid = self._grid
        overloaded = np.flatnonzero(np.abs(grid.current[: len(grid.closed)]) > grid.switches.rating)
        blocks = self._blocks(faults) if with_blocks else {}
        return self._reading(
            samples=samples,
            currents={grid.circuit.port_names[port]: float(grid.current[port]) for port in overloaded},
            blocks={unit: block for unit, block in blocks.items() if unit not in cut},
        )

    def close(self) -> None:
        self._bench.close()

    def _blocks(self, faults: list[Injection]) -> dict[str, Block]:
        present = [
            (fault.kind, fault.location, None if fault.size is None else fault.amount) for fault in faults
        ]
        inside = [(fault.kind, fault.location, fault.size) for fault in self._inside.values()]
        return self._bench.blocks(self.plant.time, present + inside, self.plant.truth)

    def _reading(self, **parts: object) -> Reading:
        switches, names = self._grid.switches, self._grid.circuit.port_names
        opened, tripped = (
            {names[port] for port in np.flatnonzero(f)} for f in (~switches.intended, switches.tripped)
        )
        return Reading.model_validate(
            {"time": self.plant.time, "opened": opened, "tripped": tripped, **parts}
        )
