"""From the true state to what healthy sensors read."""

import numpy as np

from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.netlist import Floats, Indices, indices
from buswarden.topology import Topology


class Taps:
    """Where in the grid each channel is connected."""

    def __init__(self, topology: Topology, grid: SimulatedGrid) -> None:
        circuit = grid.circuit
        ports = len(circuit.ports)
        start = {"V": 0, "VOUT": 0} | {
            quantity: circuit.size + block * ports
            for block, quantity in enumerate(
                ("I", "P", "STATE", "TRIP", "CMD", "STATE_OUT", "STATE_IN", "ENABLED")
            )
        }
        next_gauge = start["ENABLED"] + 2 * len(grid.supplies.names)
        # Without a channel for its command, a converter's ENABLED is its enable input and not its status.
        units = grid.supplies.units
        self._reports_stop = np.array([unit.is_supply or bool(unit.command) for unit in units], dtype=bool)
        self._hard_wired = np.array([not port.switch for port in circuit.ports], dtype=bool)
        places = []
        for channel in topology.channels:
            if channel.gauge is not None:
                places.append(next_gauge)
                next_gauge += 1
            elif channel.port is None:
                told = len(units) * (channel.quantity == "CMD")
                places.append(start["ENABLED"] + told + grid.supplies.index[channel.unit])
            else:
                port = circuit.port_index[f"{channel.unit}.{channel.port}"]
                on_bus = channel.quantity == "VIN"
                places.append(int(circuit.port_bus[port]) if on_bus else start[channel.quantity] + port)
        self.places: Indices = indices(places)
        """For a voltage channel, its node."""
        self._signs = np.sign([channel.factor for channel in topology.channels])

    def read(self, grid: SimulatedGrid, gauges: Floats) -> Floats:
        switches = grid.switches
        enabled = grid.supplies.enabled & ~(grid.locked_out & self._reports_stop)
        current = grid.current[: len(switches.tripped)]
        voltage = grid.voltage
        if len(hidden := np.flatnonzero(grid.damage.offline & self._hard_wired)):
            # A pack's own voltmeter is on the cells' side of a switch that the file leaves out.
            voltage = voltage.copy()
            voltage[hidden] = voltage[grid.circuit.port_bus[hidden]]
        blocks = (
            voltage,
            current,
            current * grid.voltage[: len(current)],
            switches.intended,
            switches.tripped,
            switches.commanded,
            *grid.lets,
            enabled,
            grid.supplies.enabled,
        )
        return np.concatenate([*blocks, gauges], dtype=np.float64)[self.places] * self._signs


class Instruments:
    """Calibration error, noise and quantisation."""

    def __init__(
        self, topology: Topology, random: np.random.Generator, period: Floats, *, ideal: bool
    ) -> None:
        """`period` is the seconds between two samples of each channel."""
        channels = topology.channels

        def column(field: str) -> Floats:
            return np.array([getattr(channel, field) or 0.0 for channel in channels], dtype=np.float64)

        flaws = np.array([channel.measure != "flag" and not ideal for channel in channels], dtype=bool)
        self._random = random
        self._gain = 1 + column("gain") * flaws * random.uniform(-1, 1, len(channels))
        self._offset = column("offset") * flaws * random.uniform(-1, 1, len(channels))
        self.noise = column("noise") * flaws
        self._deadband = column("deadband") * flaws
        self._any_deadband = bool(self._deadband.any())
        self._scale, self._zero = column("scale"), column("zero")
        self._stepped = np.flatnonzero(column("resolution") * flaws)
        self._resolution = column("resolution")[self._stepped]

        self._period = period
        self._colour, self._shared = column("colour"), column("shared")
        self._coloured, self._any_shared = bool(self._colour.any()), bool(self._shared.any())
        quantities = [c.quantity if c.measure == "gauge" else c.measure for c in channels]
        names, self._group = np.unique(np.array(quantities, dtype=str), return_inverse=True)
        self._groups = len(names)
        self._state, self._time = self._draw(), -np.inf

    def _draw(self) -> Floats:
        own = self._random.standard_normal(len(self.noise))
        if not self._any_shared:
            return own
        common = self._random.standard_normal(self._groups)[self._group]
        return np.sqrt(1 - self._shared) * own + np.sqrt(self._shared) * common

    def sense(self, truth: Floats, time: float) -> Floats:
        """In physical units, before quantisation."""
        noise = self._draw()
        if self._coloured:
            # `colour` holds from one frame to the next, however often the plant is sampled between.
            kept = self._colour ** (max(time - self._time, 1e-9) / self._period)
            noise = self._state = kept * self._state + np.sqrt(1 - kept**2) * noise
            self._time = time
        readings: Floats = truth * self._gain + self._offset + self.noise * noise
        if self._any_deadband:
            readings[np.abs(truth) < self._deadband] = 0.0
        return readings

    def encode(self, readings: Floats) -> Floats:
        """As they are sent: in steps, with `zero` and `scale` undone."""
        raw: Floats = readings + self._zero
        if self._stepped.size:
            raw[self._stepped] = np.round(raw[self._stepped] / self._resolution) * self._resolution
        return raw / self._scale
