"""Running the component layer."""

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

from pydantic import ValidationError

from buswarden.component.controllers import Controllers
from buswarden.component.monitoring import UnitMonitors
from buswarden.component.switch_rules import PERSISTENCE
from buswarden.errors import InputError
from buswarden.messages.monitors import Block
from buswarden.messages.topics import Topics
from buswarden.messages.wire import Alarm, Alarms, Telemetry
from buswarden.topology import Topology
from buswarden.transport.inbox import Inbox, Received
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings

log = logging.getLogger(__name__)

_BATCH = 200
_FIRST_REPEAT = 1.5  # Frames of the wall clock without any sample.
_LEAST_PATIENCE = 0.5
_LATEST_TIME = 1e15
_MOST_FILTERS = 100  # Past this many units, one wildcard serves better than a subscription each.
_REPORT_EVERY = 5.0


@dataclass(frozen=True, kw_only=True)
class Options:
    units: Sequence[str] | None = None
    """None for all."""
    name: str = "component"
    """Its status topic's last level."""
    wall_clock: bool = True
    """Whether to keep ticking by the wall clock while no unit sends samples."""


async def serve(topology: Topology, broker: BrokerSettings, options: Options) -> None:
    """Runs until cancelled."""
    link = Link(broker, Topics(topology.name), options.name)
    units = options.units or list(topology.unit_by_id)
    with closing(UnitMonitors(topology, units)) as monitors:
        service = _ComponentService(topology, link, Controllers(topology, units), monitors)
        async with link:
            await service.run(wall_clock=options.wall_clock)


class _ComponentService:
    def __init__(
        self, topology: Topology, link: Link, controllers: Controllers, monitors: UnitMonitors
    ) -> None:
        self._link, self._controllers, self._monitors = link, controllers, monitors
        self._period = topology.period
        self._inbox = Inbox()
        self._announced: dict[str, tuple[Alarm, ...]] = {}
        self._refused, self._reported_at, self._reported = 0, -_REPORT_EVERY, (-1, -1)
        topics, units = link.topics, controllers.by_unit
        self._sample_topics = {topics.samples(unit) for unit in units}
        self._block_topics = {topics.blocks(unit) for unit in monitors.units}
        wildcard = len(units) == len(topology.units) or len(units) > _MOST_FILTERS
        for topic in sorted(({topics.samples()} if wildcard else self._sample_topics) | self._block_topics):
            link.subscribe(topic, self._hear)
        self._report()

    async def run(self, *, wall_clock: bool) -> None:
        patience = max(_FIRST_REPEAT * self._period, _LEAST_PATIENCE)
        repeat_at = time.monotonic() + patience
        while True:
            batch = await self._inbox.take(_BATCH, max(repeat_at - time.monotonic(), 0.0))
            fresh = sum(self._handle(message) for message in batch)
            now = time.monotonic()
            if fresh or not self._link.connected.is_set():
                repeat_at = now + patience
            elif now >= repeat_at:
                repeat_at = now + self._period
                if wall_clock:
                    self._send(self._controllers.repeats(self._controllers.by_unit))
            self._report()

    def _hear(self, message: Received) -> None:
        if not message.retained and (
            message.topic in self._sample_topics or message.topic in self._block_topics
        ):
            self._inbox.put(message)

    def _handle(self, message: Received) -> bool:
        """Returns whether it was a new sample."""
        try:
            if message.topic in self._sample_topics:
                return self._take_sample(message.leaf, Telemetry.model_validate_json(message.payload))
            self._take_block(message.leaf, Block.model_validate_json(message.payload))
        except (ValidationError, InputError) as error:
            self._refused += 1
            # The 1st, 2nd, 4th…, so that a flood stays readable.
            if self._refused.bit_count() == 1:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
                log.warning("refused", extra={"topic": message.topic, "cause": cause, "count": self._refused})
        return False

    def _take_sample(self, unit: str, sample: Telemetry) -> bool:
        if not abs(sample.time) < _LATEST_TIME:
            raise InputError("its time is not a usable number")
        fresh = self._controllers.by_unit[unit].is_new(sample.time)
        self._send(self._controllers.take(unit, sample))
        self._announce(unit, sample.time)
        return fresh

    def _take_block(self, unit: str, block: Block) -> None:
        if channels := self._monitors.process(unit, block):
            self._link.publish(self._link.topics.monitors(unit), channels)
            self._announce(unit, block.time)

    def _send(self, messages: list[tuple[str, Telemetry]]) -> None:
        for unit, telemetry in messages:
            self._link.publish(self._link.topics.telemetry(unit), telemetry)

    def _announce(self, unit: str, now: float) -> None:
        controller = self._controllers.by_unit[unit]
        alarms = controller.alarms + self._monitors.alarms(unit)
        # What an earlier run left standing is withdrawn only when the rules have had time to find it again.
        if alarms != self._announced.get(unit) and (alarms or controller.samples >= PERSISTENCE):
            self._announced[unit] = alarms
            self._link.retain(self._link.topics.alarms(unit), Alarms(time=now, alarms=alarms))

    def _report(self) -> None:
        losses, now = (self._refused, self._inbox.shed), time.monotonic()
        if losses != self._reported and now - self._reported_at >= _REPORT_EVERY:
            self._reported, self._reported_at = losses, now
            self._link.describe(units=len(self._controllers.by_unit), refused=losses[0], shed=losses[1])
