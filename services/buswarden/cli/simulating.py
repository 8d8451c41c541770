"""From a scenario's run to its two files."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import numpy as np

from buswarden.cli.printing import progress_bar
from buswarden.errors import InputError
from buswarden.plant.orders import shortened
from buswarden.plant.scenario import Run, Scenario
from buswarden.recordings.writing import RecordingWriter, recording_columns
from buswarden.topology import Topology

_FAULTS_VERSION = 1


def simulate(
    topology: Topology, scenario: Scenario, recording: Path, faults: Path, inputs: Iterable[Path]
) -> Run:
    taken = {path.resolve() for path in inputs}
    for path in (recording, faults):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice, and would be overwritten")
        taken.add(path.resolve())
    run = Run(topology, scenario)
    with _replacing(faults) as truth:
        with _replacing(recording) as table, progress_bar("simulating") as show:
            writer = RecordingWriter(table, recording_columns(topology))
            for done, (time, values, unit_times) in enumerate(run):
                writer.write_array(time, np.concatenate([shortened(values), unit_times.round(6)]).tolist())
                show(done / run.frames)
        document = {
            "version": _FAULTS_VERSION,
            "site": topology.name,
            "seed": scenario.seed,
            "faults": run.truth,
        }
        truth.write(json.dumps(document, indent=2) + "\n")
    return run


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """An earlier file stays as it was unless the whole run succeeds. A device is written directly."""
    direct = path.exists() and not path.is_file()
    draft = path if direct else Path(f"{path.resolve()}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        if not direct:
            draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not direct:
            with suppress(OSError):
                draft.unlink()
