"""Calibrating from recordings, which are then diagnosed to see that they were healthy."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from buswarden.commissioning.calibration.calibrator import Calibrator
from buswarden.commissioning.calibration.health import describe, faults_found, spoils, with_declared_bounds
from buswarden.commissioning.calibration.reporting import Frame
from buswarden.commissioning.calibration.visibility import Smallest, blinded, smallest_faults
from buswarden.diagnosis.engine import Engine
from buswarden.errors import InputError
from buswarden.messages.events import Fault
from buswarden.recordings.files import refuse_pipes
from buswarden.suggestions import printable
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration, apply

_MOST_SHOWN = 20


def calibrate_from_files(
    topology: Topology, paths: Sequence[Path], frames: Callable[[Path, bool], Iterable[Frame]], *, force: bool
) -> tuple[Calibration, dict[str, list[Smallest]]]:
    """`frames` reads a file, and is told whether it does so for the second time."""
    refuse_pipes(paths)
    calibrator, seen = Calibrator(topology), set[Path]()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, which would make the result seem surer than it is")
        seen.add(path.resolve())
        calibrator.observe(frames(path, False))
    calibration = calibrator.result()

    def diagnosed(system: Topology) -> tuple[dict[str, Fault], dict[str, str] | None]:
        """Each fault by its description, and the experience that the files give as one life."""
        found = {}
        for path in paths:
            engine = Engine(system)
            found |= {f"{path}: {describe(it)}": it for it in faults_found(engine, frames(path, True))}
            system = system.rebuilt(engine.experience())
        return found, system.experience

    faults, experience = diagnosed(apply(topology, calibration).topology)
    if doubts := [fault for fault in faults.values() if spoils(fault, topology)]:
        # What the topology as written allows is healthy, however seldom the hardware does it.
        spoilers = [printable(text) for text, it in diagnosed(topology)[0].items() if spoils(it, topology)]
        if spoilers and not force:
            advice = "Use --until to stop before the first, or --force if you know that these are no faults."
            heading = f"the data are not healthy, so nothing was written. {advice}"
            raise InputError("\n  ".join([heading, *spoilers[:_MOST_SHOWN]]))
        if not spoilers and (cautious := with_declared_bounds(calibration, doubts)) is not calibration:
            calibration = cautious
            faults, experience = diagnosed(apply(topology, cautious).topology)
    smallest = smallest_faults(topology, apply(topology, calibration).topology)
    warnings = (
        *calibration.warnings,
        *blinded(smallest),
        *(f"a fault was vetted in {text}" for text in faults),
    )
    return calibration.model_copy(update={"warnings": warnings, "experience": experience}), smallest
