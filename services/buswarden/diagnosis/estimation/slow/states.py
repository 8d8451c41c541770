"""Every slow state of a system."""

import json
from dataclasses import dataclass, field

from buswarden.diagnosis.estimation.slow.battery import BatteryState
from buswarden.diagnosis.estimation.slow.panel import Panel, PanelPast


@dataclass
class SlowStates:
    batteries: list[BatteryState] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    batteries_at: int = -1
    panels_at: int = -1
    """The scans in which each last had something new to say."""
    look_seconds: float = 0.0
    """Between looks at the panels."""

    def save(self) -> str:
        """As text, since plain JSON has no infinity."""
        batteries = {it.unit.id: it.save() | {"rating": _rating(it)} for it in self.batteries}
        return json.dumps(
            {"batteries": batteries, "panels": {it.unit.id: vars(it.past) for it in self.panels}}
        )

    def load(self, text: str) -> None:
        saved = json.loads(text)
        for battery in self.batteries:
            state = saved["batteries"].get(battery.unit.id)
            if state and state.get("rating", _rating(battery)) == _rating(battery):
                battery.load(state)
        for panel in self.panels:
            panel.past = PanelPast(**saved["panels"].get(panel.unit.id, {}))


def _rating(battery: BatteryState) -> str:
    """One that is rated otherwise is another battery."""
    return repr((battery.unit.voltage, battery.unit.capacity, battery.unit.resistance, battery.unit.ocv))
