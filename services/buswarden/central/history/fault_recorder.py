"""Telemetry around each fault: recent frames wait in memory, and an event makes them worth keeping."""

import hashlib
import json
import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buswarden.central.history.database import Database, TableRows
from buswarden.topology import Topology

log = logging.getLogger(__name__)

_BEFORE, _AFTER = 600, 60
_MEMORY = 24 << 20
_PAGE = 1 << 20


class FrameColumns(NamedTuple):
    channels: list[str]
    units: list[str]


class DiagnosedFrame(NamedTuple):
    """A frame, and what diagnosis made of it."""

    number: int
    time: float
    columns: FrameColumns
    statistics: Mapping[str, Sequence[float | None]]
    """By fault: its test statistic and threshold."""
    samples: NDArray[np.float64]
    unit_times: NDArray[np.float64]
    estimates: NDArray[np.float32]


class FaultRecorder:
    """One thread writes; any may read."""

    def __init__(self, database: Database, topology: Topology, limit: int) -> None:
        """`limit` is the most bytes of frames to store."""
        self._database = database
        self._columns = FrameColumns(
            [each.name for each in topology.channels], [unit.id for unit in topology.units]
        )
        self._names = json.dumps(self._columns._asdict())
        self._columns_id = hashlib.sha256(self._names.encode()).hexdigest()[:16]
        # A row wastes up to its own size, or a page, to fit SQLite's pages.
        size = 12 * len(self._columns.channels) + 8 * len(self._columns.units) + 200
        self._stored_size = size + min(size, 4096)
        self._most_stored = limit // self._stored_size
        self._recent: deque[DiagnosedFrame] = deque(maxlen=int(np.clip(_MEMORY // size, 30, _BEFORE)))
        self._unsaved: list[DiagnosedFrame] = []
        self._clips: dict[str, tuple[int, int]] = {}
        # A clip that a crash cut short still owns its numbers, and frames outlive an expired clip.
        highest = (
            "SELECT max(last + 0) FROM {clips}",
            "SELECT number FROM {frames} ORDER BY number DESC LIMIT 1",
        )
        numbers = [int(number or 0) for sql in highest for (number,) in database.query(sql)]
        self._number = self._keep_until = self._kept = max(numbers)

    def append(
        self,
        time: float,
        samples: NDArray[np.float64],
        unit_times: NDArray[np.float64],
        estimates: NDArray[np.float64],
        statistics: Mapping[str, Sequence[float | None]],
    ) -> None:
        if self._recent and time <= self._recent[-1].time:
            self._recent.clear()
        self._number += 1
        with np.errstate(over="ignore"):
            frame = DiagnosedFrame(
                self._number, time, self._columns, statistics, samples, unit_times, estimates.astype("<f4")
            )
        self._recent.append(frame)
        if frame.number <= self._keep_until:
            self._keep([frame])

    def mark(self, fault_id: str) -> None:
        """Keep what led up to the latest frame, and what follows it."""
        first, _ = self._clips.get(fault_id) or self._clip(fault_id) or (self._recent[0].number, 0)
        self._keep_until = self._number + _AFTER
        self._clips[fault_id] = first, self._keep_until
        self._keep([frame for frame in self._recent if frame.number > self._kept])

    def flush(self) -> None:
        database = self._database
        if not (self._unsaved or self._clips or "layouts" in database.held):
            return
        surplus = max(len(self._unsaved) - self._most_stored, 0)
        rows: TableRows = {
            "layouts": [(self._columns_id, self._names)],
            "clips": [(fault_id, *clip) for fault_id, clip in self._clips.items()],
            "frames": [self._row(frame) for frame in self._unsaved[surplus:]],
        }
        # Make room first, so that the file never outgrows the limit.
        room = self._most_stored - len(rows["frames"])
        database.keep_newest("frames", in_memory=room, on_disk=room)
        self._clips, self._unsaved = {}, []
        if not database.write(rows):
            database.keep_newest("frames", in_memory=2 * _MEMORY // self._stored_size)

    def trim(self) -> None:
        """For frames whose writing was deferred, since no room was made for them."""
        self._database.keep_newest("frames", in_memory=self._most_stored, on_disk=self._most_stored)

    def recent(self) -> list[DiagnosedFrame]:
        return list(self._recent)

    def around(self, fault_id: str) -> Iterator[DiagnosedFrame]:
        """The stored frames of a fault, as far as they are of one topology and one run of the clock."""
        try:
            yield from self._stored(*self._clip(fault_id) or (1, 0))
        except (ValueError, TypeError) as error:
            log.error("a stored frame cannot be read", extra={"fault": fault_id, "cause": str(error)})

    def _stored(self, first: int, last: int) -> Iterator[DiagnosedFrame]:
        sql = "SELECT * FROM {frames} WHERE number BETWEEN ? AND ? ORDER BY number LIMIT ?"
        columns, wanted, previous = None, None, -np.inf
        while rows := self._database.query(sql, (first, last, _PAGE // self._stored_size + 1)):
            for number, time, columns_id, statistics, samples, unit_times, estimates in rows:
                if columns is None:
                    [(names,)] = self._database.query(
                        "SELECT names FROM {layouts} WHERE id = ?", (columns_id,)
                    )
                    columns, wanted = FrameColumns(**json.loads(names)), columns_id
                if columns_id != wanted or time <= previous:
                    return
                first, previous = number + 1, time
                tests = {name: (test, limit) for name, (test, limit) in dict(json.loads(statistics)).items()}
                channels, units = map(len, columns)
                arrays = np.frombuffer(samples, "<f8", channels), np.frombuffer(unit_times, "<f8", units)
                yield DiagnosedFrame(
                    number, time, columns, tests, *arrays, np.frombuffer(estimates, "<f4", channels)
                )

    def _keep(self, frames: list[DiagnosedFrame]) -> None:
        self._unsaved += frames
        self._kept = self._number

    def _clip(self, fault_id: str) -> tuple[int, int] | None:
        rows = self._database.query("SELECT first + 0, last + 0 FROM {clips} WHERE fault_id = ?", (fault_id,))
        return rows[0] if rows else None

    def _row(self, frame: DiagnosedFrame) -> tuple[object, ...]:
        arrays = frame.samples.astype("<f8"), frame.unit_times.astype("<f8"), frame.estimates
        statistics = json.dumps(frame.statistics, default=float)
        return frame.number, frame.time, self._columns_id, statistics, *(each.tobytes() for each in arrays)
