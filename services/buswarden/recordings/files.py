"""The files of one recording, each read through once to learn what it holds and in which order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from buswarden.errors import InputError
from buswarden.recordings.cells import RowBlock
from buswarden.recordings.counts import HOURS
from buswarden.recordings.held_columns import HeldColumns
from buswarden.recordings.order import RowOrder
from buswarden.recordings.packing import archive_of, is_pipe
from buswarden.recordings.request import NotATable, NothingToRead, Request
from buswarden.recordings.table import Table, open_columns
from buswarden.suggestions import listed


class RecordingFile:
    def __init__(
        self, path: Path, request: Request, *, alone: bool = False, held: HeldColumns | None = None
    ) -> None:
        self.path, self._request, self._held = path, request, held
        self.order = RowOrder(len(request.columns), request.period)
        self.table: Table | None = None
        """As first read. That is put off for a pipe, and for a lone file that is plainly in order."""
        self._reading: Table | None = None
        if not held and is_pipe(path):
            return
        if alone:
            with open_columns(path, request, held) as table:
                if table.plainly_in_order():
                    return
        deque(self.blocks(), maxlen=0)

    @property
    def names(self) -> set[str]:
        return {name for name in self._request.names if self.table and self.table.has(name)}

    def place(self, row: int) -> str:
        return self.table.place(row) if self.table else ""

    def progress(self) -> float | None:
        return self._reading.progress() if self._reading else None

    def blocks(self) -> Iterator[RowBlock]:
        with open_columns(self.path, self._request, self._held) as table:
            self.table, self._reading = self.table or table, table
            try:
                for block in table.blocks():
                    if table is self.table:
                        self.order.observe(block)
                    yield block
            finally:
                self._reading = None


def survey(
    paths: Sequence[Path], request: Request, *, alone: bool = False
) -> tuple[list[RecordingFile], list[str]]:
    """The files that hold something, and why each of the others was left out."""
    files, empty = [], []
    for path in paths:
        try:
            files.append(RecordingFile(path, request, alone=alone))
        except (NothingToRead, NotATable) as error:
            if isinstance(error, NotATable) and not archive_of(path):
                raise
            empty.append(str(error))
    if not files:
        raise InputError("\n  ".join(empty[:10]))
    # A channel that seldom changes has too few rows to show what its fellows' times count.
    if any(file.table and file.table.count is HOURS for file in files):
        hours = replace(request, options=replace(request.options, time_unit="h"))
        files = [
            RecordingFile(file.path, hours) if file.table and file.table.could_count_hours else file
            for file in files
        ]
    return files, [f"left out {cause}" for cause in empty]


def separate_runs(files: Sequence[RecordingFile]) -> list[list[Path]]:
    """Files with other channels are parts of one run. Those with mostly the same are runs of their own."""
    runs: list[list[RecordingFile]] = []
    for file in files:
        names = file.names
        lacking = [run for run in runs if all(2 * len(names & other.names) < len(names) for other in run)]
        if lacking:
            min(lacking, key=lambda run: abs(run[0].order.first - file.order.first)).append(file)
        else:
            runs.append([file])
    return [[file.path for file in run] for run in runs]


def notes_by_file(
    files: Sequence[RecordingFile], notes_of: Callable[[Table], list[str]], *, named: bool
) -> list[str]:
    """What holds for several files is said once."""
    paths: dict[str, list[str]] = {}
    for file in files:
        for note in notes_of(file.table) if file.table else ():
            paths.setdefault(note, []).append(str(file.path))
    return [f"{listed(where, 2)}: {note}" if named else note for note, where in paths.items()]


def refuse_pipes(paths: Sequence[Path]) -> None:
    for path in filter(is_pipe, paths):
        raise InputError(f"{path}: a recording is read twice, so it must be a file and not a pipe")
