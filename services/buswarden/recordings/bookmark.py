"""Where a series of runs has got to, so that they give the frames of one run however the rows are cut."""

import hashlib
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from buswarden.messages.ticks import tick_of, time_of
from buswarden.recordings.order import LATE_TICKS, TimedRow
from buswarden.recordings.request import ReadOptions
from buswarden.suggestions import counted, listed

_MOST_FILES, _TELLING_FRAMES = 4096, 3


class RowHabits(BaseModel):
    """What the rows so far have shown of how frames are made up."""

    frames: int = 0
    """Counted only up to the few that it takes to show anything."""
    split: bool = False
    """A frame's channels may come in separate rows."""
    resampled: bool = False
    """A channel may come twice in a frame."""
    late: bool = False
    channels: list[str] = []


class Bookmark(BaseModel):
    """It is stored as JSON, and names its channels, so that it outlives an edit of the topology."""

    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1] = 1
    last_frame: float | None = None
    """The time of the latest that was given out."""
    last_row: float | None = None
    """The time of the newest."""
    habits: RowHabits = RowHabits()
    waiting: list[tuple[float, dict[str, float]]] = []
    """The frames that may yet get rows."""
    repeated_hours: list[float] = []
    files: list[str] = []
    """Digests of the latest that were read."""


class Continuation:
    """One run's rows, less those that were diagnosed before and those whose frames are not yet whole."""

    def __init__(self, bookmark: Bookmark, names: Sequence[str], period: float) -> None:
        self._bookmark, self._names, self._period = bookmark, names, period
        self._skipped_files: list[str] = []
        self._skipped_rows = 0

    def notes(self) -> list[str]:
        files, rows, waiting = self._skipped_files, self._skipped_rows, len(self._bookmark.waiting)
        notes = {
            f"skipped {counted(len(files), 'file')} that an earlier run has read: {listed(files, 3)}": files,
            f"skipped {counted(rows, 'row')} older than the end of the last run": rows,
            f"{counted(waiting, 'frame')} at the end may lack rows, and will wait for the next run": waiting,
        }
        return [note for note, applies in notes.items() if applies]

    def unread(self, paths: Sequence[Path], options: ReadOptions) -> list[Path]:
        """A file's times need not show that it was read: they may lack a date, or its clock may restart."""
        known, unread = dict.fromkeys(self._bookmark.files), []
        for path, digest in [(path, _digest(path, options)) for path in paths]:
            if digest in known:
                self._skipped_files.append(str(path))
            else:
                unread.append((path, digest))
        known |= dict.fromkeys(digest for _, digest in unread if digest)
        self._bookmark.files = list(known)[-_MOST_FILES:]
        return [path for path, _ in unread]

    def rows(self, rows: Iterable[TimedRow], *, split: bool) -> Iterator[TimedRow]:
        """`split` says that rows of one time may have been joined before they came here."""
        mark, habits = self._bookmark, self._bookmark.habits.model_copy()
        held = deque(self._row(*frame) for frame in mark.waiting)
        closed = -math.inf if mark.last_frame is None else tick_of(mark.last_frame, self._period)
        before = -math.inf if mark.last_row is None else mark.last_row
        newest, last_row, heard = (
            held[-1].tick if held else closed,
            -math.inf,
            np.isin(self._names, habits.channels),
        )
        in_newest = ~np.isnan(held[-1].values) if held else np.zeros_like(heard)
        for row in rows:
            if row.restarts and last_row > -math.inf:
                yield from _released(held, math.inf)
                closed = before = newest = last_row = -math.inf
            elif row.tick <= closed:
                self._skipped_rows += 1
                continue
            heard |= (sampled := ~np.isnan(row.values))
            if row.tick > newest:
                newest, in_newest, habits.frames = row.tick, sampled, min(habits.frames + 1, _TELLING_FRAMES)
            elif row.tick == newest:
                is_overlap = self._skipped_rows and row.time <= before
                habits.resampled |= bool((in_newest & sampled).any()) and not is_overlap
                in_newest, habits.split = in_newest | sampled, True
            else:
                habits.late = True
            last_row = max(last_row, row.time)
            held.append(row)
            yield from _released(held, newest - LATE_TICKS - 1)
        if last_row == -math.inf or (self._skipped_rows and last_row < before):
            return  # An older file must not overwrite the samples that wait.
        habits.split, habits.channels = habits.split or split, list(compress(self._names, heard))
        mark.habits, mark.last_row = habits, max(last_row, before)
        lacks_channels = habits.split and bool((heard & ~in_newest).any())
        is_open = lacks_channels or habits.resampled or habits.frames < _TELLING_FRAMES
        yield from self._hold_back(held, newest - (LATE_TICKS + 1 if habits.late else is_open))

    def _hold_back(self, held: Iterable[TimedRow], after: float) -> Iterator[TimedRow]:
        frames: dict[float, dict[str, float]] = {}
        for row in held:
            if row.tick <= after:
                yield row
            else:
                samples = zip(self._names, row.values.tolist(), strict=True)
                frame = frames.setdefault(time_of(int(row.tick), self._period), {})
                frame.update((name, value) for name, value in samples if math.isfinite(value))
        self._bookmark.waiting = sorted(frames.items())

    def _row(self, time: float, samples: dict[str, float]) -> TimedRow:
        values = np.array([samples.get(name, np.nan) for name in self._names])
        return TimedRow(time, tick_of(time, self._period), values)


def _released(held: deque[TimedRow], until: float) -> Iterator[TimedRow]:
    while held and held[0].tick <= until:
        yield held.popleft()


def _digest(path: Path, options: ReadOptions) -> str | None:
    """None for a pipe, a file inside an archive, or one whose trouble the reader will name."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError:
        return None
    # A file's name may be all that names its channel.
    digest.update(repr((options.sheet, path.name)).encode())
    return digest.hexdigest()[:16]
