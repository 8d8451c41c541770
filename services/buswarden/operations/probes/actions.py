"""What a probe can do."""

from dataclasses import dataclass

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import Explanation
from buswarden.diagnosis.meters.signals import UNKNOWN, Signals
from buswarden.messages.events import Step
from buswarden.network.arrays import Flags, Ints
from buswarden.network.circuit import Position


@dataclass(frozen=True, slots=True)
class Action:
    """Open a switch or disable a unit. A probe never closes or enables, since that could feed a fault."""

    target: str
    index: int
    """Among the circuit's switches, or its switchable units."""
    is_switch: bool

    @property
    def step(self) -> Step:
        return {"target": self.target, "action": "open" if self.is_switch else "disable"}

    def __str__(self) -> str:
        return f"{'opening' if self.is_switch else 'disabling'} {self.target}"

    def configuration(self, positions: Ints, enabled: Flags, *, done: bool = True) -> tuple[Ints, Flags]:
        positions, enabled = positions.copy(), enabled.copy()
        if self.is_switch:
            positions[self.index] = Position.OPEN if done else Position.CLOSED
        else:
            enabled[self.index] = not done
        return positions, enabled

    def channel(self, signals: Signals) -> int:
        """The one that shows whether the part is off, or -1."""
        return int((signals.state_channels if self.is_switch else signals.enabled_channels)[self.index])

    def is_done(self, signals: Signals) -> bool | None:
        """None while its signal is not heard."""
        signal = signals.state[self.index] if self.is_switch else signals.enabling[self.index]
        return None if signal == UNKNOWN else bool(signal == 0)


def actions_near(scan: Scan, explanations: list[Explanation]) -> list[Action]:
    """Those on the suspects' own ports and lines that would be seen done. Disabling comes first."""
    circuit, premises, places = scan.circuit, scan.config.premises, list[str]()
    for explanation in explanations:
        place = explanation.location
        if explanation.row is not None and explanation.row < scan.rows.sensor_count:
            place = f"{explanation.unit}.{scan.rows.channels[explanation.row].port}"
        line = circuit.line_named.get(place) or circuit.line_at.get(place)
        places += [line.first.place, line.second.place] if line else [place]
    ports = [circuit.terminals[place] for place in dict.fromkeys(places) if place in circuit.terminals]
    units = {terminal.unit.id for terminal in ports} | {explanation.unit for explanation in explanations}
    actions = [
        Action(unit, index, False) for unit, index in circuit.switchable_index.items() if unit in units
    ]
    for terminal in ports:
        index = circuit.switch_index.get(terminal.place) if terminal.port.operated else None
        if index is not None and index not in premises.stuck and premises.positions[index] == Position.CLOSED:
            actions.append(Action(terminal.place, index, True))
    return [action for action in actions if action.is_done(scan.signals) is False]
