"""The public face of diagnosis."""

import logging
from collections.abc import Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, Self

from buswarden.errors import InputError
from buswarden.messages.events import Event, Fault
from buswarden.messages.state import Estimate, SystemState, Wear
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.recordings.frames import Recording
from buswarden.recordings.held_columns import HeldColumns
from buswarden.recordings.request import ReadOptions
from buswarden.saving.state_file import read_state, write_state
from buswarden.topology import Topology

_log = logging.getLogger(__name__)


class Supervisor:
    """Diagnoses one system, a frame at a time. Everything that it returns is plain JSON data."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._engine = topology, ProbingEngine(topology)

    def step(self, time: float, values: Mapping[str, float | None]) -> list[Event]:
        """Take one frame and return its events.

        `values` holds samples by channel name, as they arrive, and `UNIT.TIME` where that is known.
        A channel that is absent, None or not finite has no sample; other keys are ignored.
        """
        return self._engine.step(time, values)

    def run(self, table: Any) -> list[Event]:
        """Take a DataFrame or a mapping of columns, and return its events. It goes on from the last frame.

        The table is read as a recording is. Its times, numbers or dates, are a column or else its index.
        What was left out or assumed is logged as a warning.
        """
        if not (columns := HeldColumns(table)).length:
            return []
        with closing(Recording(self._topology, columns, ReadOptions())) as recording:
            events = [event for frame in recording.frames() for event in self._engine.step_array(*frame)]
            for note in recording.notes():
                _log.warning("%s", note)
        return events

    def accept(self, fault_id: str) -> list[Event]:
        """Call an active fault normal here, and return its events. Only a worse one is raised again."""
        if all(fault["id"] != fault_id for fault in self.faults()):
            raise InputError(f"no active fault has the id {fault_id!r}")
        self._engine.accept(fault_id)
        return self._engine.take_events()

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that it knows as JSON. An earlier file is replaced only by a complete one."""
        write_state(self._engine, Path(path))

    @classmethod
    def load(cls, topology: Topology, path: str | PathLike[str]) -> Self:
        """One that goes on exactly as the saved one would have.

        After an upgrade or an edit it keeps the faults, experience and wear, and logs a warning.
        """
        supervisor = cls(topology)
        supervisor._engine = read_state(topology, Path(path))
        return supervisor

    def faults(self) -> list[Fault]:
        """The vetted faults now active, oldest first."""
        return self._engine.faults()

    def estimates(self) -> dict[str, Estimate]:
        """Every channel's best value, with its sigma and quality."""
        return self._engine.estimates()

    def wear(self) -> list[Wear]:
        """The estimates that tell of wear, worst first."""
        return self._engine.wear()

    def state(self) -> SystemState:
        """Switch positions, flows, islands, the start-up check, and what cannot be checked."""
        return self._engine.state()
