"""Alarms from the component layer, checked and put in step with the frames."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from math import isfinite

from pydantic import ValidationError

from buswarden.central.intake.drops import Drops
from buswarden.messages.ticks import tick_of
from buswarden.messages.wire import Alarm, Alarms
from buswarden.topology import Topology

_MOST_WAITING = 10_000


class AlarmQueue:
    """Holds an alarm back while frames from before it are still to be diagnosed."""

    def __init__(self, topology: Topology, drops: Drops) -> None:
        self._period, self._drops = topology.period, drops
        self._owners = _owners(topology)
        self._waiting: deque[tuple[float, str, Sequence[Alarm]]] = deque()

    def add(self, unit: str, payload: bytes, current_tick: float) -> None:
        if not payload:  # How a retained message is deleted.
            self._waiting.append((current_tick, unit, ()))
            return
        try:
            message = Alarms.model_validate_json(payload)
        except ValidationError:
            self._drops.add("bad_alarm", unit)
            return
        alarms = [alarm for alarm in message.alarms if self._accept(unit, alarm)]
        tick = tick_of(message.time, self._period) if abs(message.time) < 1e14 else current_tick
        self._waiting.append((min(tick, current_tick), unit, alarms))

    def release(self, next_tick: float) -> Iterator[tuple[str, Sequence[Alarm]]]:
        while self._waiting and (self._waiting[0][0] <= next_tick or len(self._waiting) > _MOST_WAITING):
            _, unit, alarms = self._waiting.popleft()
            yield unit, alarms

    def _accept(self, unit: str, alarm: Alarm) -> bool:
        if not (isfinite(alarm.since) and isfinite(alarm.size or 0.0)):
            self._drops.add("bad_alarm", unit)
            return False
        # A monitor's virtual channel is in no list: it is UNIT.ESTIMATE.
        owners = self._owners.get(alarm.location) or self._owners.get(alarm.location.rpartition(".")[0])
        if owners and unit not in owners:
            self._drops.add("foreign_alarm", f"{unit}: {alarm.location}")
            return False
        return True


def _owners(topology: Topology) -> dict[str, set[str]]:
    """By fault location, the units that may speak of it."""
    owners: dict[str, set[str]] = defaultdict(set)
    for channel in topology.channels:
        owners[channel.name].add(channel.unit)
    for connection in topology.connections:
        owners[connection.name] |= {connection.oru1, connection.oru2}
    for unit in topology.units:
        loads = [load.name for port in unit.ports.values() for load in port.loads if load.name]
        for location in (unit.id, *(f"{unit.id}.{port}" for port in unit.ports), *loads):
            owners[location].add(unit.id)
    return owners
