"""One probe, from its command to its undoing."""

from dataclasses import dataclass
from typing import Literal

from buswarden.diagnosis.checks.signals import Signals
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.probes.actions import Action
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.messages.events import Fault, Step
from buswarden.network.arrays import Floats

Ending = Literal["finished", "timed_out", "aborted"]
COMMAND_FRAMES = 5
"""A command expires after this many frames, or seconds if that is longer."""
_UNDO_ATTEMPTS = 4
_SAGGING = 0.88


@dataclass(slots=True)
class Run:
    action: Action
    fault: Fault
    known_faults: frozenset[str]
    load_volts: Floats | None
    """Each load's share of its nominal voltage when the probe began."""
    deadline: float = 0.0
    done_in: int | None = None
    ending: tuple[Ending, str] | None = None
    """Set once there is nothing left but to undo it."""
    attempts: int = 0

    def read(self, model: Model, signals: Signals, faults: frozenset[str], load_volts: Floats) -> None:
        """Follow the action, and set `ending` when it has been read or has to be given up."""
        if self.done_in is None and self.action.is_done(signals):
            self.done_in = model.frame
        sagging = (
            self.load_volts is not None
            and ((self.load_volts > LIVE) & (load_volts < _SAGGING * self.load_volts)).any()
        )
        if sagging:
            self.ending = "aborted", "A load's voltage fell"
        elif faults - self.known_faults:
            self.ending = "aborted", "Another fault was vetted"
        elif (
            self.done_in is not None
            and model.frame - max(self.done_in, model.switched_at) >= FEWEST_FRAMES * model.stride
        ):
            self.ending = "finished", "The result was read"
        elif model.clock > self.deadline:
            self.ending = (
                "timed_out",
                f"{self.action.target} did not respond"
                if self.done_in is None
                else "The system did not settle",
            )

    def undo(self, model: Model, signals: Signals, patience: float) -> Step | str | None:
        """The command to send now, or how it has ended, or None while waiting."""
        if self.attempts and self.action.is_done(signals) is False:
            return f"{self.action.target} is as it was"
        if self.attempts and model.clock <= self.deadline:
            return None
        if self.attempts >= _UNDO_ATTEMPTS:
            self.ending = "timed_out", self.ending[1] if self.ending else ""
            return f"{self.action.target} was not seen to return, and needs an operator"
        self.attempts, self.deadline = self.attempts + 1, model.clock + patience
        return self.action.undoing
