"""Whether a system's batteries would take more, which tells a weak source from a curtailed one."""

from enum import IntEnum
from math import isnan

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.terminals import Terminals
from buswarden.network.network import Network

_IDLE_SIGMAS, _SMOOTHING_SAMPLES = 4.0, 4
# Shares of the highest voltage and charging current seen: at a charger's limit, and floating below it.
_LIMIT_VOLTS_SHARE, _LIMIT_AMPERES_SHARE = 0.997, 0.85
_FLOAT_VOLTS_SHARE, _FLOAT_AMPERES_SHARE = 0.93, 0.3
_ROOM_SHARE = 0.85


class Acceptance(IntEnum):
    FULL = 0
    TAPERING = 1
    """As much as ever, but at its highest voltage yet."""
    BULK = 2


class Storage:
    def __init__(self, network: Network) -> None:
        stores = [unit for unit in network.circuit.switchable if unit.traits.stores and unit.ports]
        self._terminals = {unit.id: Terminals(network, unit) for unit in stores}
        self._seen: dict[str, tuple[float, float, float]] = {}
        """Its smoothed voltage, the highest of that, and the most that it has taken."""

    def acceptances(self, scan: Scan) -> dict[int, Acceptance]:
        """By system: that of the battery that would take most. Absent where none is metered."""
        found, charges = dict[int, Acceptance](), {it.unit.id: it.charge() for it in scan.slow.batteries}
        for unit, meters in self._terminals.items():
            volts, *currents = scan.state[meters.variables].tolist()
            if isnan(volts + (taken := -sum(currents))):
                continue
            smooth, top, most = self._seen.get(unit, (volts, volts, 0.0))
            smooth += (volts - smooth) / _SMOOTHING_SAMPLES
            self._seen[unit] = _, top, most = smooth, max(top, smooth), max(most, taken)
            idle, charge = meters.ammeter.offset + _IDLE_SIGMAS * meters.ammeter.noise, charges.get(unit)
            at_limit = volts > _LIMIT_VOLTS_SHARE * top - _IDLE_SIGMAS * meters.voltmeter.noise
            floating = volts > _FLOAT_VOLTS_SHARE * top and taken < _FLOAT_AMPERES_SHARE * most
            if taken < -idle or (
                taken > idle and charge and charge[0] + 2 * charge[1] < _ROOM_SHARE and not at_limit
            ):
                acceptance = Acceptance.BULK
            elif taken < idle or floating or (at_limit and taken < _LIMIT_AMPERES_SHARE * most):
                acceptance = Acceptance.FULL
            else:
                acceptance = Acceptance.TAPERING if at_limit else Acceptance.BULK
            system = int(scan.circuit.system[meters.variables[0]])
            found[system] = max(found.get(system, acceptance), acceptance)
        return found
