"""The yes-or-no signals of switches and supplies, held between samples."""

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.circuit import Circuit

UNKNOWN = -1
_QUANTITIES = ("STATE", "CMD", "TRIP")


class Signals:
    """Each array holds 1, 0 or UNKNOWN, and follows `Circuit.switches` or, for `enabling`, `switchable`."""

    def __init__(self, circuit: Circuit) -> None:
        topology = circuit.topology
        flags = [
            (index, channel) for index, channel in enumerate(topology.channels) if channel.measure == "flag"
        ]
        self._channels = np.array([index for index, _ in flags], dtype=np.intp)
        where = {(c.unit, c.port, c.quantity): place for place, (_, c) in enumerate(flags)}
        absent = len(flags)
        ports = [
            (unit.id, port_id)
            for unit in topology.units
            for port_id, port in unit.ports.items()
            if port.switch
        ]
        self._places = {
            q: np.array([where.get((*port, q), absent) for port in ports], dtype=np.intp) for q in _QUANTITIES
        }
        self._enabled = np.array(
            [where[unit.id, None, "ENABLED"] for unit in circuit.switchable], dtype=np.intp
        )
        self._names = [channel.name for _, channel in flags]
        self._patience = np.array(
            [2 * max(np.ceil((c.period or 0) / topology.period), 1) for _, c in flags], dtype=float
        )
        # These are often sent only when they change.
        self._patience[[c.quantity in ("CMD", "ENABLED") for _, c in flags]] = np.inf
        self._held: Ints = np.full(absent + 1, UNKNOWN, dtype=np.intp)
        self._read_in = np.full(absent, -(10**9), dtype=np.intp)
        self._last, self._frame, self._steady = b"", 0, False
        self._present: Flags = np.zeros(absent, dtype=bool)
        self.has_state: Flags = self._places["STATE"] != absent
        self.has_command: Flags = self._places["CMD"] != absent
        self._unpack()

    def update(self, frame: int, samples: Floats) -> bool:
        """Returns whether any signal has changed."""
        values = samples[self._channels]
        key = values.tobytes()
        if key == self._last and self._steady:
            self._frame = frame
            return False
        self._read_in[self._present] = self._frame
        self._last, self._frame, self._present = key, frame, ~np.isnan(values)
        self._read_in[self._present] = frame
        fading = ~self._present & (frame - self._read_in < self._patience)
        held = np.where(self._present, values > 0.5, np.where(fading, self._held[:-1], UNKNOWN))
        self._steady = not (fading & np.isfinite(self._patience)).any()
        changed = bool((held != self._held[:-1]).any())
        if changed:
            self._held[:-1] = held
            self._unpack()
        return changed

    def name(self, switch: int, quantity: str) -> str:
        return self._names[int(self._places[quantity][switch])]

    def state_read_since(self, switch: int, frame: int) -> bool:
        place = int(self._places["STATE"][switch])
        return self.state[switch] == UNKNOWN or bool(self._present[place] or self._read_in[place] >= frame)

    def _unpack(self) -> None:
        self.state, self.command, self.trip = (self._held[self._places[quantity]] for quantity in _QUANTITIES)
        self.enabling: Ints = self._held[self._enabled]
        self.enabled: Flags = self.enabling != 0
