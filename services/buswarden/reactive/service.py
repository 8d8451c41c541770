"""Running the reactive layer."""

import asyncio
import logging
import time
from collections import Counter

from pydantic import ValidationError

from buswarden.messages.driver import Reading
from buswarden.messages.topics import Topics
from buswarden.messages.wire import Command
from buswarden.reactive.commands import CommandGuard
from buswarden.reactive.driver import Driver
from buswarden.reactive.protection import Protection
from buswarden.reactive.simulated import SimulatedDriver
from buswarden.topology import Topology
from buswarden.transport.inbox import Inbox, Received
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings

log = logging.getLogger(__name__)

_AFTER_FAILURE = 0.2
_LARGEST_COMMAND = 4096
# The data's clock stops with the hardware, so a command that waits for it is aged on the wall's.
_LONGEST_WAIT = 10.0


async def serve(topology: Topology, broker: BrokerSettings, driver: Driver | None = None) -> None:
    """Runs until cancelled. With a driver of its own it protects the hardware even without a broker."""
    link = Link(broker, Topics(topology.name), "reactive")
    driver = driver or SimulatedDriver(link)
    service = _Service(topology, link, driver)
    try:
        async with link:
            await service.run()
    finally:
        await driver.close()


class _Service:
    def __init__(self, topology: Topology, link: Link, driver: Driver) -> None:
        self._link, self._driver, self._units = link, driver, topology.unit_by_id
        self._protection, self._guard = Protection(topology), CommandGuard(topology)
        self._commands = Inbox(1 << 20)
        self._counts = Counter({"trips": 0, "commands": 0, "refused": 0})
        self._trouble: str | None = None
        link.subscribe(link.topics.commands(), self._commands.put, qos=1)
        self._describe()

    async def run(self) -> None:
        while True:
            trouble = None
            try:
                await self._handle(await self._driver.read())
            except Exception as error:
                trouble = f"{type(error).__name__}: {error}"[:300]
            if trouble != self._trouble:
                self._trouble = trouble
                self._describe()
                if trouble:
                    log.error("the driver failed", extra={"cause": trouble})
            # Also lets the link work under a driver that never waits.
            await asyncio.sleep(_AFTER_FAILURE if trouble else 0)

    async def _handle(self, reading: Reading) -> None:
        link, tripped = self._link, reading.tripped
        if trip := self._protection.judge(reading):
            await self._driver.trip(trip.ports)
            tripped |= set(trip.ports)
            log.warning(
                "tripped", extra={"ports": list(trip.ports), "element": trip.element, "time": reading.time}
            )
            self._count("trips")
        for unit, sample in reading.samples.items():
            if unit in self._units:
                link.publish(link.topics.samples(unit), sample)
        for unit, block in reading.blocks.items():
            if unit in self._units:
                link.publish(link.topics.blocks(unit), block)
        while message := self._commands.pop():
            if command := self._admit(message, reading.time, tripped):
                await self._driver.command(command.target, command.action)
                if command.action == "reset":
                    tripped -= {command.target}
                log.info("command", extra=command.model_dump())
                self._count("commands")

    def _admit(self, message: Received, now: float, tripped: frozenset[str]) -> Command | None:
        try:
            command = Command.model_validate_json(message.payload[:_LARGEST_COMMAND])
        except ValidationError:
            refusal: str | None = "it is not a command"
        else:
            if message.retained or time.monotonic() - message.at > _LONGEST_WAIT:
                refusal = "it was kept from earlier"
            elif not (refusal := self._guard.refusal(message.leaf, command, now, tripped)):
                return command
        log.warning("a command was refused", extra={"topic": message.topic, "cause": refusal})
        self._count("refused")
        return None

    def _count(self, what: str) -> None:
        self._counts[what] += 1
        self._describe()

    def _describe(self) -> None:
        self._link.describe(**self._counts, driver_trouble=self._trouble)
