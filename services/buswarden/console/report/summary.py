"""What a replay comes to, for a person. The terminal ends with it, and the report opens with it."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from buswarden.console.wear import wearing
from buswarden.console.words import heat_and_duty
from buswarden.messages.events import Event, Fault, Severity
from buswarden.messages.state import Wear
from buswarden.suggestions import abridged, counted, some
from buswarden.topology import Topology

_MOST_LINES = 20
_GAP_FRAMES = 10


class Summary:
    def __init__(self, topology: Topology, show_time: Callable[[float], str]) -> None:
        self._topology, self._show_time = topology, show_time
        self.frames, self._first, self._last = 0, 0.0, 0.0
        self._gaps, self._gap_seconds = 0, 0.0
        self._samples = np.zeros(len(topology.channels), dtype=np.int64)
        self._sensors = [channel.name for channel in topology.channels if channel.is_electrical]
        self._checked = np.zeros(len(self._sensors), dtype=bool)
        self._vetted: set[str] = set()
        self._severities: set[Severity] = set()
        self._cleared: dict[str, str] = {}
        self._active: Sequence[Fault] = ()
        self.wear: Sequence[Wear] = ()

    def add(self, time: float, samples: NDArray[np.float64], events: Iterable[Event]) -> None:
        if not self.frames:
            self._first = time
        elif (step := time - self._last) > _GAP_FRAMES * self._topology.period:
            self._gaps, self._gap_seconds = self._gaps + 1, self._gap_seconds + step
        self.frames, self._last = self.frames + 1, time
        self._samples += ~np.isnan(samples)
        for event in events:
            fault = event["fault"]
            if event["event"] in ("vetted", "revised"):
                self._severities.add(fault["severity"])
            if event["event"] == "vetted":
                self._vetted.add(fault["id"])
                self._cleared.pop(fault["id"], None)
            elif event["event"] == "cleared":
                self._cleared[fault["id"]] = f"{_line(fault)}, until {self._show_time(event['time'])}"

    def note_checked(self, sensors: NDArray[np.bool_]) -> None:
        self._checked |= sensors

    @property
    def all_checked(self) -> bool:
        return bool(self._checked.all())

    def finish(self, active: Sequence[Fault], wear: Sequence[Wear]) -> None:
        self._active, self.wear = active, wear
        self._severities.update(fault["severity"] for fault in active)
        # A faulty sensor is left out of the other checks, because it has failed one.
        faulty = {fault["location"] for fault in active if fault["kind"].startswith("sensor_")}
        self._checked |= np.array([name in faulty for name in self._sensors], dtype=bool)
        self._checked &= self.frames > 0

    def reaches(self, severity: Severity) -> bool:
        """Whether a fault so severe, or worse, was vetted in this run or is active at its end."""
        return bool(self._severities & {severity, "critical"})

    @property
    def coverage(self) -> str:
        return f"{self._checked.sum()} of {counted(len(self._checked), 'sensor')} checked"

    @property
    def headline(self) -> str:
        first, last = map(self._show_time, (self._first, self._last))
        found = f"{counted(len(self._vetted), 'fault')} vetted, {len(self._active)} still active"
        found = found if self._vetted or self._active else "no fault vetted"
        if not self.frames:
            return f"No new frame: {found}"
        return f"{counted(self.frames, 'frame')} from {first} to {last}: {found} ({self.coverage})"

    def sections(self) -> dict[str, list[str]]:
        """Lines by heading, without the headings that have none."""
        sections = {
            "New": [_line(fault) for fault in self._active if fault["id"] in self._vetted],
            "Standing from before": [
                f"{_line(fault)}, since {self._show_time(fault['vetted_at'] or 0.0)}"
                for fault in self._active
                if fault["id"] not in self._vetted
            ],
            "Cleared": abridged(list(self._cleared.values()), _MOST_LINES),
            "Wearing": abridged(list(wearing(self.wear)), _MOST_LINES),
            "Not checked": self._unchecked() if self.frames else [],
            "Data used": [self._data()] if self.frames else [],
        }
        return {heading: lines for heading, lines in sections.items() if lines}

    def _unchecked(self) -> list[str]:
        channels = zip(self._topology.channels, self._samples, strict=True)
        silent = dict.fromkeys(each.name for each, count in channels if not count and not each.optional)
        alone = [name for name, checked in zip(self._sensors, self._checked, strict=True) if not checked]
        causes = {
            "no check could run on": [name for name in alone if name not in silent],
            "no sample of": [*silent],
        }
        return [f"{cause} {some(names, most=12)}" for cause, names in causes.items() if names]

    def _data(self) -> str:
        samples, channels = int(self._samples.sum()), int(np.count_nonzero(self._samples))
        text = f"{counted(samples, 'sample')} of {counted(channels, 'channel')}"
        return text + (
            f", with {counted(self._gaps, 'gap')} of {round(self._gap_seconds, 3):,.12g} s in all"
            if self._gaps
            else ""
        )


def _line(fault: Fault) -> str:
    grades = ", ".join([fault["severity"], f"{fault['confidence']:.0%}", *heat_and_duty(fault)])
    return f"{fault['id']}  {fault['kind']} at {fault['location']} ({grades})"
