"""Running the reactive layer."""

import asyncio
import logging
import math
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from buswarden.messages.events import Step
from buswarden.messages.topics import Topics
from buswarden.messages.wire import Command
from buswarden.reactive.commands import CommandGuard
from buswarden.reactive.driver import Driver
from buswarden.reactive.leases import Leases
from buswarden.reactive.memory import Memory, MemoryFile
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
_GOODBYE = 3.0


async def serve(
    topology: Topology, broker: BrokerSettings, driver: Driver | None = None, data: Path | None = None
) -> None:
    """Runs until cancelled. With a driver of its own it protects the hardware even without a broker.

    Leases and the ids obeyed outlast it in the folder `data`.
    """
    link = Link(broker, Topics(topology.name), "reactive")
    driver = driver or SimulatedDriver(link)
    try:
        service = _ReactiveService(topology, link, driver, MemoryFile(data, topology.name))
        async with link:
            try:
                while True:
                    await service.turn()
            finally:
                await service.stop()
    finally:
        await driver.close()


class _ReactiveService:
    def __init__(self, topology: Topology, link: Link, driver: Driver, file: MemoryFile) -> None:
        self._link, self._driver, self._units, self._file = link, driver, topology.unit_by_id, file
        memory = file.read()
        self._protection, self._guard = Protection(topology), CommandGuard(topology, memory.seen)
        self._leases = Leases(topology, memory.leases)
        self._commands = Inbox(1 << 20)
        self._counts = Counter({"trips": 0, "commands": 0, "refused": 0, "undone": 0})
        self._trouble: str | None = None
        self._time, self._stopping = -math.inf, False
        link.subscribe(link.topics.commands(), self._commands.put, qos=1)
        self._describe()

    async def turn(self) -> None:
        trouble = None
        # A lease runs out even while the hardware cannot be read.
        for job in (self._read, self._undo):
            try:
                await job()
            except Exception as error:
                trouble = trouble or f"{type(error).__name__}: {error}"[:300]
        if trouble != self._trouble:
            self._trouble = trouble
            self._describe()
            if trouble:
                log.error("the driver failed", extra={"cause": trouble})
        # Also lets the link work under a driver that never waits.
        await asyncio.sleep(_AFTER_FAILURE if trouble else 0)

    async def stop(self) -> None:
        """Nobody would be left to undo a lease, so each ends now."""
        self._stopping = True
        self._leases.cut_short()
        with suppress(TimeoutError):
            async with asyncio.timeout(_GOODBYE):
                with suppress(Exception):  # The turns try again, and report it.
                    await self._undo()
                while self._leases.any_held:
                    await self.turn()

    async def _read(self) -> None:
        reading = await self._driver.read()
        self._time = reading.time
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
        self._leases.observe(reading, tripped, time.time())
        steps: list[Step] = []
        while not self._stopping and (message := self._commands.pop()):
            if command := self._admit(message, reading.time, tripped):
                steps.append({"target": command.target, "action": command.action})
                if command.action == "reset":
                    tripped -= {command.target}
                log.info("command", extra=command.model_dump(exclude_none=True))
        if steps:
            self._remember()  # First, so that a crash can neither repeat a command nor forget its lease.
            await self._carry_out(steps, "commands")

    async def _undo(self) -> None:
        steps = self._leases.due(time.time())
        if self._leases.changed:
            self._remember()
        for step in steps:
            log.warning("a lease has run out; undoing it", extra=step)
        await self._carry_out(steps, "undone")

    async def _carry_out(self, steps: list[Step], counted_as: str) -> None:
        """One that fails does not hold up the rest."""
        failures = []
        for step in steps:
            try:
                await self._driver.command(step["target"], step["action"])
            except Exception as error:
                failures.append(error)
            else:
                self._count(counted_as)
        if failures:
            raise failures[0]

    def _remember(self) -> None:
        self._file.write(Memory(seen=self._guard.unexpired(self._time), leases=self._leases.by_target))
        self._leases.changed = False
        self._describe()

    def _admit(self, message: Received, now: float, tripped: frozenset[str]) -> Command | None:
        try:
            command = Command.model_validate_json(message.payload[:_LARGEST_COMMAND])
        except ValidationError:
            refusal: str | None = "it is not a command"
        else:
            if message.retained:
                refusal = "it is a retained message"
            elif time.monotonic() - message.at > _LONGEST_WAIT:
                refusal = "it waited too long for the hardware"
            else:
                refusal = self._guard.refusal(message.leaf, command, now, tripped)
            if not (refusal := refusal or self._leases.admit(command, now, time.time())):
                return command
        log.warning("a command was refused", extra={"topic": message.topic, "cause": refusal})
        self._count("refused")
        return None

    def _count(self, what: str) -> None:
        self._counts[what] += 1
        self._describe()

    def _describe(self) -> None:
        troubles = {"driver_trouble": self._trouble, "memory_trouble": self._file.trouble}
        self._link.describe(**self._counts, switched=self._leases.switched, **troubles)
