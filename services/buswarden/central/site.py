"""Central on the event loop: the broker on one side, the diagnosing thread on the other."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress

from buswarden.central.duty import DutyLink
from buswarden.central.fault_register import RefusedError
from buswarden.central.history.database import Database
from buswarden.central.intake.drops import Drops
from buswarden.central.neighbours import Neighbours
from buswarden.central.notifications.notifier import Notifier
from buswarden.central.options import CentralOptions
from buswarden.central.plant_remote import PlantRemote
from buswarden.central.recalibration import Recalibration, saved_recalibration
from buswarden.central.supervision import Publications, Supervision
from buswarden.messages.operators import OperatorAction, Remark, SiteEvent, SiteFault
from buswarden.topology import Topology
from buswarden.transport.inbox import Inbox, Received

log = logging.getLogger(__name__)

_BATCH = 2000
# Seconds: how often an idle site looks at its timers, and how long messages gather between turns.
_IDLE, _GATHER = 0.03, 0.004
_TO_SEE_UNDOING = 4.0  # Seconds, well within the ten that a container is given to stop.
# Time for a fresh diagnosis to vet what was wrong before its first frame.
_REFINDING_FRAMES = 20


class Site:
    """What the routes read and act on."""

    def __init__(
        self,
        topology: Topology,
        options: CentralOptions,
        link: DutyLink,
        database: Database,
        worker: Executor,
    ) -> None:
        """`worker` must have a single thread."""
        self.topology, self.options, self.link, self.database = topology, options, link, database
        tuned, calibration = saved_recalibration(topology, options.data)
        self.supervision = supervision = Supervision(tuned, options, database, link.on_duty)
        self.journal, self.fault_recorder = supervision.journal, supervision.fault_recorder
        self.trends, self.timings = supervision.trends, supervision.timings
        self.notifier = Notifier(topology.name, options.notify, options.notify_severity, self.journal)
        self.recalibration = Recalibration(topology, options.data, supervision, worker, calibration)
        self.inbox = Inbox(options.backlog_bytes)
        self.refused = Drops()
        """What never reached the diagnosing thread, which keeps its own count."""
        self.neighbours = Neighbours(topology.unit_by_id, self.trends.note_monitor)
        self.plant = PlantRemote(link, self.neighbours)
        self.faults: list[SiteFault] = supervision.register.having("active")
        self.views = supervision.views()
        self.seq = supervision.register.seq
        self.revision = self.messages = 0
        self.vetted = Counter[tuple[str, str, str]]()
        """By kind, location and unit, since the start."""
        self.shed_at: float | None = None
        self.played_out = False
        self.faults_to_refind = 0
        """How many another central held, in events that this history lacks, until they are found or gone."""
        self._predecessor, self._refind_by = link.predecessor, 0
        self._worker = worker
        self._unit_of = {f"{unit.id}.{port}": unit.id for unit in topology.units for port in unit.ports}
        link.on_loss = self.neighbours.lose_touch

        topics = link.topics
        link.subscribe(topics.status(), self.neighbours.hear_status, qos=1)
        link.subscribe(topics.monitors(), self.neighbours.hear_monitor)
        if not options.play:
            link.subscribe(topics.alarms(), self._hear_alarms, qos=1)
            # QoS 0: a broker lets few QoS 1 messages be in flight, and drops a burst queued behind them.
            for topic in supervision.intake.topics:
                link.subscribe(topic, self._hear_telemetry)
        link.retain_state(self.seq, self.faults)
        for event in supervision.unpublished():
            link.deliver(topics.events, event)

    @property
    def calibrated(self) -> Topology:
        """`topology` with any recalibration."""
        return self.supervision.diagnostician.engine.topology

    async def run(self, on_frame: Callable[[float], None] | None) -> None:
        supervision, shed, connections, had_outage = self.supervision, 0, 0, False
        while True:
            batch = await self.inbox.take(_BATCH, _IDLE)
            backlog, now = len(self.inbox), time.monotonic()
            had_outage |= self.link.trouble is not None or self.link.connections > 1
            self._watch_predecessor()
            if self.link.standing_by:
                continue
            interrupted = self.link.connections > connections and had_outage
            if self.inbox.shed > shed:
                self.refused.add_past("shed", "the oldest telemetry", count=self.inbox.shed - shed)
                self.shed_at, interrupted = now, True
            shed, connections = self.inbox.shed, self.link.connections
            if interrupted:
                self._worker.submit(supervision.intake.framer.interrupt, batch[0].at if batch else now)
            frames, data_at = supervision.frames, supervision.data_at
            outgoing = await self._work(supervision.turn, batch, None if backlog else now)
            if on_frame and supervision.frames > frames and supervision.time is not None:
                on_frame(supervision.time)
            if outgoing.events and supervision.data_at and supervision.data_at != data_at:
                self.timings.verdict.observe(time.monotonic() - supervision.data_at)
            if outgoing.events and self.link.connected.is_set():
                # The chores would compete with sending them.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE):
                        await self.link.flush()
            if supervision.has_chores:
                await self._work(supervision.chores)
            if batch and not backlog:
                await asyncio.sleep(_GATHER)

    async def stop(self) -> None:
        supervision = self.supervision
        await self._work(supervision.stop_probing)
        deadline = time.monotonic() + _TO_SEE_UNDOING
        while supervision.diagnostician.is_probing and time.monotonic() < deadline:
            await self._work(supervision.turn, await self.inbox.take(_BATCH, _IDLE), time.monotonic())
        await self._work(supervision.chores, True)

    async def act(self, action: OperatorAction, fault_id: str, remark: Remark) -> SiteFault:
        if self.link.standing_by:
            raise RefusedError("another central is in charge of this site; ask that one")
        outgoing = await self._work(self.supervision.act, action, fault_id, remark)
        return outgoing.events[-1]["fault"]

    async def _work(self, job: Callable[..., Publications], *arguments: object) -> Publications:
        """What the job stored is published, in order, even if the caller is cancelled meanwhile."""
        loop = asyncio.get_running_loop()

        def run() -> Publications:
            self.supervision.carry_on_from(self.link.seq_floor)
            outgoing = job(*arguments)
            loop.call_soon_threadsafe(self._publish, outgoing)
            return outgoing

        return await loop.run_in_executor(self._worker, run)

    def _publish(self, outgoing: Publications) -> None:
        link, topics = self.link, self.link.topics
        for event in outgoing.events:
            link.deliver(topics.events, event)
            self.notifier.tell(event)
            if event["event"] == "vetted":
                self.vetted[event["fault"]["kind"], event["fault"]["location"], event["fault"]["unit"]] += 1
            _log(event)
        if outgoing.faults is not None and outgoing.faults != self.faults:
            self.faults = outgoing.faults
            self.revision += 1
        if outgoing.events:  # After the faults, so that no reader of it then finds an older list.
            self.seq = outgoing.events[-1]["seq"]
        if outgoing.events or outgoing.faults is not None:
            link.retain_state(self.seq, self.faults)
        # A probe from an earlier run is ended even where no new one may begin.
        for command in (each for each in outgoing.commands if self.options.probe or each.ends is not None):
            link.deliver(topics.commands(self._unit_of.get(command.target, command.target)), command)
            log.info("command", extra=command.model_dump())
        if outgoing.views:
            self.views = outgoing.views
            self.revision += 1
            if link.on_duty():
                link.publish(topics.estimates, outgoing.views.estimates_json)

    def _watch_predecessor(self) -> None:
        word, frames = self.link.predecessor, self.supervision.frames
        if word is not self._predecessor and word.seq > self.seq:
            self.faults_to_refind, self._refind_by = word.faults, frames + _REFINDING_FRAMES
        self._predecessor = word
        if len(self.faults) >= self.faults_to_refind or frames >= self._refind_by:
            self.faults_to_refind = 0

    def _hear_telemetry(self, message: Received) -> None:
        if not self.link.in_charge:
            return
        self.messages += 1
        if self.supervision.intake.admits(message, self.refused):
            self.inbox.put(message)

    def _hear_alarms(self, message: Received) -> None:
        if self.link.in_charge and self.supervision.intake.admits(message, self.refused):
            self.inbox.keep(message)


def _log(event: SiteEvent) -> None:
    fault = event["fault"]
    level = logging.DEBUG if event["event"] in ("suspected", "dismissed") else logging.INFO
    where = {"fault": fault["id"], "kind": fault["kind"], "location": fault["location"]}
    log.log(level, event["event"], extra={"seq": event["seq"], "time": event["time"], **where})
