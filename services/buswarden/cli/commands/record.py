"""`buswarden record`"""

from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli.arguments import TopologyArgument, positive
from buswarden.cli.printing import remark, say
from buswarden.cli.service import (
    DEFAULT_BROKER,
    BrokerOption,
    LiveZoneOption,
    broker_settings,
    run_service,
    start_logging,
)
from buswarden.errors import InputError
from buswarden.suggestions import counted, some
from buswarden.topology import Topology


def command(
    topology: TopologyArgument,
    recording: Annotated[Path, typer.Argument(help="The CSV file to write. It must not exist yet.")],
    broker: BrokerOption = DEFAULT_BROKER,
    duration: Annotated[
        float | None, typer.Option(callback=positive, help="Seconds of data to save; else until Ctrl-C.")
    ] = None,
    zone: LiveZoneOption = None,
) -> None:
    """Save live telemetry as a recording."""
    from buswarden.central.recorder import TelemetryRecorder
    from buswarden.recordings.writing import recording_columns, write_recording

    start_logging("warning")
    system, settings = Topology.load(topology), broker_settings(broker)
    if recording.is_file() and recording.stat().st_size and _holds_data(recording):
        raise InputError(f"{recording} exists; choose another name, or remove it first")
    recorder = TelemetryRecorder(system, duration, zone)
    with write_recording(recording, recording_columns(system)) as writer:
        try:
            run_service(
                recorder.run(settings, writer, lambda topic: remark("recording", f"{topic}; Ctrl-C stops it"))
            )
        finally:
            say(f"{recording}: {counted(recorder.frames, 'frame')}")
            for reason, count in recorder.left_out.items():
                remark("warning", f"{count:,} left out as {reason.replace('_', ' ')}")
            if recorder.frames and (unheard := recorder.unheard):
                remark("warning", f"{counted(len(unheard), 'channel')} never heard: {some(unheard)}")


def _holds_data(path: Path) -> bool:
    """A header alone, from a run that heard nothing, is no loss."""
    try:
        with path.open("rb") as file:
            return not file.readline().startswith((b"time,", b'"time",')) or bool(file.read(1))
    except OSError:
        return False
