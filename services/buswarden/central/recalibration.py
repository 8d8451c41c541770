"""Calibrating central again, from the fault-free telemetry that it still has in memory."""

import asyncio
import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from buswarden.central.fault_register import RefusedError
from buswarden.central.supervision import Supervision
from buswarden.commissioning.calibration.calibrator import Calibrator
from buswarden.commissioning.calibration.health import MISMATCH, describe, spoils, vetted_faults
from buswarden.commissioning.calibration.reporting import Frame
from buswarden.errors import InputError
from buswarden.output_files import sync_folder
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration, apply, read_calibration, write_calibration

log = logging.getLogger(__name__)

FILE_NAME = "recalibration.json"
_FEWEST_FRAMES = 60


def saved_recalibration(topology: Topology, folder: Path | None) -> tuple[Topology, Calibration | None]:
    """The topology as diagnosis last had it, and what made it so."""
    try:
        if folder and (folder / FILE_NAME).exists():
            calibration = read_calibration(folder / FILE_NAME)
            tuned, warnings = apply(topology, calibration)
            for warning in warnings:
                log.warning("the saved recalibration fits only in part", extra={"cause": warning})
            return tuned, calibration
    except (InputError, OSError) as error:
        log.warning("the saved recalibration cannot be used", extra={"cause": str(error)})
    return topology, None


class Recalibration:
    """Each one is laid over the topology that central started with, and replaces the one before.

    Laid over each other, they would narrow the bounds a little further every time.
    """

    def __init__(
        self,
        topology: Topology,
        folder: Path | None,
        supervision: Supervision,
        worker: Executor,
        current: Calibration | None,
    ) -> None:
        """`worker` is the diagnosing thread."""
        self._topology, self._supervision, self._worker = topology, supervision, worker
        self._path = folder / FILE_NAME if folder else None
        self._busy, self.current = asyncio.Lock(), current

    async def run(self) -> Calibration:
        if self._busy.locked():
            raise RefusedError("a recalibration is under way")
        async with self._busy:
            loop = asyncio.get_running_loop()
            frames, taken_at = await loop.run_in_executor(self._worker, self._healthy_frames)
            calibration = await asyncio.to_thread(self._calibrate, frames)
            await loop.run_in_executor(self._worker, self._adopt, calibration, taken_at)
        log.info("recalibrated", extra={"frames": calibration.frames, "warnings": calibration.warnings})
        return calibration

    async def forget(self) -> None:
        async with self._busy:
            await asyncio.get_running_loop().run_in_executor(self._worker, self._drop)

    def _healthy_frames(self) -> tuple[list[Frame], int]:
        supervision = self._supervision
        self._refuse_if_faulty()
        recorded = supervision.fault_recorder.recent()
        recorded = recorded[max(len(recorded) - (supervision.frames - supervision.faulty_until), 0) :]
        if len(recorded) < _FEWEST_FRAMES:
            raise RefusedError(f"too few fault-free frames: {len(recorded)}, of at least {_FEWEST_FRAMES}")
        return [(frame.time, frame.samples, frame.unit_times) for frame in recorded], supervision.frames

    def _refuse_if_faulty(self) -> None:
        # A wrong topology is what a calibration is there to mend.
        if active := [it for it in self._supervision.register.having("active") if it["kind"] != MISMATCH]:
            raise RefusedError(f"a fault is active: {active[0]['kind']} at {active[0]['location']}")

    def _calibrate(self, frames: Sequence[Frame]) -> Calibration:
        calibrator = Calibrator(self._topology)
        try:
            calibrator.observe(frames)
            calibration = calibrator.result()
        except InputError as error:
            raise RefusedError(str(error)) from None
        for fault in vetted_faults(apply(self._topology, calibration).topology, frames):
            if spoils(fault, self._topology):
                raise RefusedError(f"once calibrated, the telemetry shows {describe(fault)}")
        return calibration

    def _adopt(self, calibration: Calibration, taken_at: int) -> None:
        self._refuse_if_faulty()
        if self._supervision.faulty_until > taken_at:
            raise RefusedError("a fault came and went meanwhile")
        if self._path:
            try:
                write_calibration(calibration, self._path)
            except InputError as error:
                raise RefusedError(str(error)) from None
        self._supervision.diagnostician.retune(apply(self._topology, calibration).topology)
        self.current = calibration

    def _drop(self) -> None:
        try:
            if self._path:
                self._path.unlink(missing_ok=True)
                sync_folder(self._path.parent)
        except OSError as error:
            raise RefusedError(f"cannot remove {self._path}: {error.strerror}") from None
        self._supervision.diagnostician.retune(self._topology)
        self.current = None
