"""What the switches' signals and the gauges tell the filter bank."""

from buswarden.diagnosis.checks.gauges import Gauges
from buswarden.diagnosis.checks.switches import Switches


class Testimony:
    def __init__(self, switches: Switches, gauges: Gauges) -> None:
        self._switches, self._gauges = switches, gauges

    def reports_position(self, switch: int) -> bool:
        return self._switches.reports_position(switch)

    def position_read_since(self, switch: int, frame: int) -> bool:
        return self._switches.position_read_since(switch, frame)

    def gauges_against(self, location: str, seconds: float) -> int:
        return self._gauges.gauges_against(location, seconds)
