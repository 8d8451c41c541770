"""Calibrating from files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from buswarden.cli.files import is_same_file
from buswarden.cli.printing import progress_bar, remark, say
from buswarden.diagnosis.calibration.calibrator import Calibrator
from buswarden.diagnosis.calibration.health import describe, spoils, vetted_faults
from buswarden.errors import InputError
from buswarden.recordings.frames import Frame, open_recording
from buswarden.recordings.request import ReadOptions
from buswarden.suggestions import counted, printable, some
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration, Measured, apply

_FRAMES_PER_UPDATE, _MOST_SHOWN = 20, 20


@dataclass(frozen=True)
class Sources:
    topology: Topology
    paths: Sequence[Path]
    options: ReadOptions
    until: float | None

    def frames(self, path: Path, doing: str, *, notes: bool = False) -> Iterator[Frame]:
        with open_recording(path, self.topology, self.options) as recording, progress_bar(doing) as show:
            count = 0
            for frame in recording.frames():
                if self.until is not None and not frame.time < self.until:
                    break
                if (count := count + 1) % _FRAMES_PER_UPDATE == 0:
                    show(recording.progress())
                yield frame
            if notes:
                for note in recording.notes() if count else ["no frame of it was used"]:
                    remark("note", f"{path}: {note}")


def check_output(output: Path, inputs: Sequence[Path]) -> None:
    """Before the work, which may be long."""
    try:
        if not output.parent.is_dir() or (output.exists() and not output.is_file()):
            raise InputError(f"cannot write {output}: it is not a file in a folder that exists")
        if any(is_same_file(output, each) for each in inputs):
            raise InputError(f"{output} is one of the inputs; choose another file to write")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None


def calibrate(topology: Topology, sources: Sources, *, force: bool) -> Calibration:
    calibrator, seen = Calibrator(topology), set[Path]()
    for path in sources.paths:
        if path.is_fifo() or path.is_char_device():
            raise InputError(f"{path}: a recording is read twice, so it must be a file and not a pipe")
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, which would make the result seem surer than it is")
        seen.add(path.resolve())
        calibrator.observe(sources.frames(path, "Reading", notes=True))
    calibration = calibrator.result()
    calibrated = apply(topology, calibration).topology
    found = [
        (f"{path}: {describe(fault)}", spoils(fault, topology))
        for path in sources.paths
        for fault in vetted_faults(calibrated, sources.frames(path, "Checking"))
    ]
    if not force and (spoilers := [printable(text) for text, harmful in found if harmful]):
        advice = "Use --until to stop before the first, or --force if you know that these are no faults."
        heading = f"the data are not healthy, so nothing was written. {advice}"
        raise InputError("\n  ".join([heading, *spoilers[:_MOST_SHOWN]]))
    warnings = (*calibration.warnings, *(f"a fault was vetted in {text}" for text, _ in found))
    return calibration.model_copy(update={"warnings": warnings})


def print_summary(topology: Topology, calibration: Calibration, output: Path) -> None:
    for warning in calibration.warnings[:_MOST_SHOWN]:
        remark("warning", warning)
    if (more := len(calibration.warnings) - _MOST_SHOWN) > 0:
        remark("warning", f"and {more:,} more, in {output}")
    say(f"{'':24}{'fixed':>16}{'least':>11}{'median':>11}{'most':>11}{'sigma':>11}", bold=True)
    open_questions = []
    for title, figures in _groups(topology, calibration):
        fixed = [figure for figure in figures.values() if figure and figure.fixed]
        values, cells = [figure.value for figure in fixed], ""
        if fixed:
            spread = min(values), median(values), max(values), median(figure.sigma for figure in fixed)
            cells = "".join(f"{number:11.3g}" for number in spread)
        say(f"{title:24}{f'{len(fixed):,} of {len(figures):,}':>16}{cells}")
        if left := [name for name, figure in figures.items() if not (figure and figure.fixed)]:
            open_questions.append(f"  {title}: {some(left, most=3) if fixed else 'all'}")
    say()
    say("Not fixed by these data:", bold=True)
    for line in (*open_questions, "  any error that all the voltage sensors of an island have in common"):
        say(line)
    say()
    say(f"{output}: from {counted(calibration.frames, 'frame')}. Use it with --calibration.")


def _groups(topology: Topology, calibration: Calibration) -> Iterator[tuple[str, dict[str, Measured | None]]]:
    if calibration.lines:
        yield "line resistance (ohm)", {n: e.measured["resistance"] for n, e in calibration.lines.items()}
    for measure, unit in (("voltage", "V"), ("current", "A")):
        names = [channel.name for channel in topology.channels if channel.measure == measure]
        for figure in ("offset", "gain", "noise", "colour", "shared") if names else ():
            title = f"{measure} {figure}" + f" ({unit})" * (figure in ("offset", "noise"))
            yield title, {name: calibration.sensors[name].measured.get(figure) for name in names}
