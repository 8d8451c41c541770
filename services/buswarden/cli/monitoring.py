"""Running a unit monitor over a recording."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from buswarden.cli.event_table import EventTable, show_time
from buswarden.cli.files import is_same_file
from buswarden.cli.monitor_plot import FORMATS, Plot
from buswarden.cli.printing import progress_bar, remark, say
from buswarden.errors import InputError
from buswarden.filters.covariance import Array
from buswarden.monitors.base import Monitor
from buswarden.monitors.events import EventLog
from buswarden.monitors.intake import Intake
from buswarden.monitors.registry import build_monitor
from buswarden.recordings.cells import Block
from buswarden.recordings.table import Table
from buswarden.recordings.writing import write_recording
from buswarden.topology.monitors import Spec


def check_outputs(inputs: Sequence[Path], estimates: Path | None, plot: Path | None) -> None:
    """Refuse now what would lose a file, or fail only after the work."""
    if plot is not None and plot.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {plot}: its name should end in one of {', '.join(FORMATS)}")
    taken = list(inputs)
    for output in filter(None, (estimates, plot)):
        for other in taken:
            if is_same_file(output, other) or output.resolve() == other.resolve():
                raise InputError(f"writing {output} would overwrite {other}; choose another name")
        if not output.parent.is_dir():
            raise InputError(f"cannot write {output}: there is no folder {output.parent}")
        taken.append(output)


def watch_recording(
    spec: Spec, table: Table, *, as_json: bool, estimates: Path | None, plot: Path | None
) -> None:
    blocks = _checked_blocks(spec, table)
    monitor, log, events = build_monitor(spec), EventLog(spec.type), EventTable()
    drawing = Plot(spec, monitor.estimates) if plot else None
    columns = [*monitor.estimates, *(f"{name}_sigma" for name in monitor.estimates)]
    with ExitStack() as stack:
        writer = stack.enter_context(write_recording(estimates, columns)) if estimates else None
        show_progress = stack.enter_context(progress_bar(table.path.name))
        for block in blocks:
            output = monitor.process(block.times, block.values)
            happened = [event for change in output.changes for event in log.follow(*change)]
            for event in happened:
                if as_json:
                    print(json.dumps(event), flush=True)
                else:
                    events.add(event)
            if writer:
                rows = np.hstack([output.values, output.sigmas]).tolist()
                for time, row in zip(block.times.tolist(), rows, strict=True):
                    writer.write_array(time, row)
            if drawing:
                drawing.add(block.times, block.values, output, happened)
            show_progress(table.progress())
    if not monitor.intake.used:
        raise InputError(f"{table.path}: no row can be used: {monitor.intake.summary()}")
    for note in [*table.notes(), monitor.intake.summary(), *monitor.notes()]:
        remark("note", note)
    if not as_json:
        _conclude(monitor, float(block.times[-1]), output.values[-1], output.sigmas[-1])
    if drawing and plot:
        drawing.save(plot)


def _checked_blocks(spec: Spec, table: Table) -> Iterator[Block]:
    """Look at the first block before anything is compiled or written."""
    blocks = table.blocks()
    first = next(blocks)
    steps = np.diff(first.times)
    if len(steps) > 4:
        # Gaps lengthen some steps; the shorter ones show the period, even where times are rounded.
        step = float(steps[steps <= np.quantile(steps, 0.25) + 0.75 * spec.period].mean())
        if abs(step / spec.period - 1) > 0.2:
            raise InputError(
                f"{table.path}: its rows are {step:.3g} s apart, but the period is {spec.period:g} s"
            )
    intake = Intake(spec)
    intake.admit(first.times, first.values)
    if not intake.used and np.isfinite(first.values).all():
        hint = "; DUTY runs from 0 to 1" if "DUTY" in intake.bad_cells else ""
        raise InputError(f"{table.path}: its rows cannot be used: {intake.summary()}{hint}")
    return chain([first], blocks)


def _conclude(monitor: Monitor[Spec], time: float, values: Array, sigmas: Array) -> None:
    standing = [f"{f.kind} at {f.column}" for f in monitor.findings.values() if f.certain]
    say(f"At the end, {show_time(time)}: {', '.join(standing) or 'no fault'}", bold=True)
    for name, value, sigma in zip(monitor.estimates, values, sigmas, strict=True):
        if np.isfinite(value):
            say(f"  {name:20} {value:>11.5g} ± {sigma:.2g}")
    for name, value in monitor.status().items():
        if not np.isnan(value):
            say(f"  {name:20} {value:>11.3g}")
