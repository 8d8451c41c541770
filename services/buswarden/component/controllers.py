"""The controllers of the units that one service looks after."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from buswarden.component.controller import Controller
from buswarden.errors import InputError
from buswarden.messages.wire import Telemetry
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology

_SILENT_SHARE = 0.75  # Of a frame.


class Controllers:
    """A controller that hears nothing from its hardware sends its last telemetry again, with the old time."""

    def __init__(self, topology: Topology, units: Iterable[str]) -> None:
        channels = defaultdict(list)
        for channel in topology.channels:
            channels[channel.unit].append(channel)
        self.by_unit = {
            unit: Controller(topology, topology.unit_by_id[unit], channels[unit]) for unit in units
        }
        self._silence = _SILENT_SHARE * topology.period
        self._count = 0
        self._heard = dict.fromkeys(self.by_unit, (0, 0))
        """By unit, the count of all samples at its last but one, and at its last."""
        self._swept: int | None = None

    def take(self, unit: str, sample: Telemetry) -> list[tuple[str, Telemetry]]:
        """What to send, by unit. The others' ticks are a silent unit's clock."""
        controller = self.by_unit[unit]
        if not controller.is_new(sample.time):
            return []
        self._count += 1
        before_last, last = self._heard[unit]
        self._heard[unit] = last, self._count
        if (telemetry := controller.take(sample)) is None:
            return []
        if controller.tick == self._swept:
            return [(unit, telemetry)]
        self._swept = controller.tick
        # Silence is judged by order of arrival too, so that one wrong clock cannot make the rest seem silent.
        silent = [
            name
            for name, other in self.by_unit.items()
            if self._heard[name][1] < before_last and abs(sample.time - other.time) > self._silence
        ]
        return [(unit, telemetry), *self.repeats(silent)]

    def repeats(self, units: Iterable[str]) -> list[tuple[str, Telemetry]]:
        return [(unit, sent) for unit in units if (sent := self.by_unit[unit].sent)]


def choose_units(topology: Topology, named: Sequence[str], share: str | None) -> list[str]:
    """The named units, or all; then, for a `share` of K/N, every Nth of them from the Kth."""
    for unit in named:
        if unit not in topology.unit_by_id:
            raise InputError(f"there is no unit {quote(unit)}; {did_you_mean(unit, topology.unit_by_id)}")
    units = list(dict.fromkeys(named or topology.unit_by_id))
    if share is None:
        return units
    try:
        which, among = map(int, share.split("/"))
    except ValueError:
        which = among = 0
    if not 1 <= which <= among <= len(units):
        raise InputError(f"a share is K/N, with 1 <= K <= N <= {len(units)} (the units), not {quote(share)}")
    return units[which - 1 :: among]
