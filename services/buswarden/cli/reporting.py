"""`replay --report`"""

import os
from collections.abc import Sequence
from pathlib import Path

from buswarden.central.console.report.document import document
from buswarden.central.console.report.findings import Findings
from buswarden.cli.files import is_same_file
from buswarden.cli.printing import remark
from buswarden.diagnosis.engine import Engine
from buswarden.errors import InputError
from buswarden.messages.events import Event
from buswarden.recordings.frames import Frame, Recording
from buswarden.topology import Topology


class Report:
    """Watches a replay. A path that cannot be written is refused before the replay, not after it."""

    def __init__(self, path: Path, topology: Topology, recording: Recording, inputs: Sequence[Path]) -> None:
        """`inputs` are the files being read, the recording first."""
        if any(is_same_file(path, each) for each in inputs):
            raise InputError(f"--report {path}: that file is being read; the report would overwrite it")
        if os.path.isdir(path):
            raise InputError(f"--report {path}: it is a folder; name a file")
        if not os.path.isdir(path.parent):
            raise InputError(f"--report {path}: there is no folder {path.parent}")
        if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
            raise InputError(f"--report {path}: permission denied")
        self._path, self._recording, self._name = path, recording, inputs[0].name
        self._findings = Findings(topology)

    def see(self, frame: Frame, events: Sequence[Event], engine: Engine) -> None:
        self._findings.see(frame, events, engine)

    def finish(self, engine: Engine) -> None:
        self._findings.finish(engine)
        page = document(self._findings, self._name, self._recording.notes())
        try:
            self._path.write_text(page, encoding="utf-8")
        except OSError as error:
            raise InputError(f"--report {self._path}: {error.strerror}") from None
        remark("report", str(self._path))
