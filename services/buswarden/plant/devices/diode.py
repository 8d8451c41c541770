"""How a diode fails. The circuit's own valves give its conduction."""

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.effect import Effect
from buswarden.plant.injection import Injection


def _burn_open(damage: HardwareDamage, fault: Injection) -> None:
    damage.valve_open[fault.target] = True


def _fuse_short(damage: HardwareDamage, fault: Injection) -> None:
    damage.valve_short[fault.target] = True


EFFECTS = {
    "diode_open": Effect("diode", _burn_open, sizes=None, gradual=False),
    "diode_short": Effect("diode", _fuse_short, sizes=None, gradual=False),
}
