"""What a report needs of a replay, gathered frame by frame in bounded memory."""

import math
from collections import deque
from collections.abc import Sequence

from buswarden.central.diagnostician import Diagnostician
from buswarden.central.history.exports import channels_of, series
from buswarden.central.history.fault_recorder import DiagnosedFrame, FrameColumns
from buswarden.console.headline import Headline, headline
from buswarden.console.report.contents import FaultStory, ReportContents
from buswarden.messages.events import Event, Fault
from buswarden.messages.state import Startup
from buswarden.operations.assessor import Assessor
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.recordings.frames import RecordedFrame
from buswarden.topology import Topology

_MOST_STORIES, _MOST_EVENTS = 60, 2000
_FRAMES_BEFORE, _FRAMES_AFTER, _PLOTTED_CHANNELS = 60, 60, 4
# The whole state costs more than a frame's diagnosis, so a large system's is taken less often.
_UNITS_A_FRAME = 50


class ReplayLog:
    def __init__(self, topology: Topology, engine: ProbingEngine, site: Diagnostician | None = None) -> None:
        """With a `site`, faults have the ids that it gives them."""
        self._engine, self._faults, self._assessor = engine, site or engine, Assessor(topology)
        self._columns = FrameColumns([each.name for each in topology.channels], list(topology.unit_by_id))
        self._recent: deque[DiagnosedFrame] = deque(maxlen=_FRAMES_BEFORE)
        self._stride = math.ceil(len(topology.units) / _UNITS_A_FRAME)
        self._clips: dict[str, tuple[list[DiagnosedFrame], int]] = {}
        """By fault: the frames around its vetting so far, and how many are wanted."""
        self._cleared_critical: list[Fault] = []
        """The latest, if any. Nobody acknowledges a replay's faults, so it colours the ending."""
        empty = Headline(style="unknown", label="unknown", reason="The recording has no frames")
        self._contents = ReportContents(topology, empty, Startup(status="checking", findings=[]))

    def add(self, frame: RecordedFrame, events: Sequence[Event]) -> None:
        """The frame that the engine has just diagnosed."""
        contents, engine = self._contents, self._engine
        contents.first = min(contents.first, frame.time) if contents.frames else frame.time
        contents.last = max(contents.last, frame.time) if contents.frames else frame.time
        arrays = frame.samples.copy(), frame.unit_times, engine.estimate_values().astype("float32")
        latest = DiagnosedFrame(
            contents.frames, frame.time, self._columns, self._faults.statistics(), *arrays
        )
        for event in events:
            self._note(event)
        self._recent.append(latest)
        for fault_id, (frames, length) in list(self._clips.items()):
            frames.append(latest)
            if len(frames) == length:
                self._cut(fault_id)
        if events or contents.frames % self._stride == 0:
            self._assess([each["fault"]["id"] for each in events if each["event"] in ("vetted", "revised")])
        contents.frames += 1

    def finish(self) -> ReportContents:
        self._assess([])
        contents, state = self._contents, self._engine.state()
        contents.snapshot, contents.startup = (
            contents.snapshot or (state, self._faults.faults()),
            state["startup"],
        )
        for fault in self._faults.faults():
            if fault["id"] in contents.stories:
                contents.stories[fault["id"]].fault = fault
        for fault_id in list(self._clips):
            self._cut(fault_id)
        return contents

    def _note(self, event: Event) -> None:
        contents, fault, name = self._contents, event["fault"], event["event"]
        if name == "vetted":
            contents.vetted.add(fault["id"])
            if fault["id"] not in contents.stories and len(contents.stories) < _MOST_STORIES:
                contents.stories[fault["id"]] = FaultStory(fault)
                self._clips[fault["id"]] = list(self._recent), len(self._recent) + _FRAMES_AFTER
        elif name == "cleared" and fault["severity"] == "critical":
            self._cleared_critical = [fault]
        contents.event_count += 1
        if len(contents.events) < _MOST_EVENTS:
            contents.events.append(event)
        if (story := contents.stories.get(fault["id"])) and name in ("vetted", "revised", "cleared"):
            story.fault = fault
            if name == "cleared":
                story.spans[-1] = story.spans[-1][0], event["time"]
            elif not story.spans or story.cleared_at is not None:
                story.spans.append((event["time"], None))

    def _assess(self, judged: list[str]) -> None:
        contents, state, faults = self._contents, self._engine.state(), self._faults.faults()
        operating = self._assessor.assess(state, faults)
        if state["time"] is not None:
            contents.ending = headline(operating, state["coverage"], faults, self._cleared_critical)
            phase = headline(operating, state["coverage"], faults)
            if not contents.phases or contents.phases[-1][1]["label"] != phase["label"]:
                contents.phases.append((state["time"], phase))
        if judged:
            contents.snapshot = state, faults
        for fault_id in contents.stories.keys() & judged:
            contents.stories[fault_id].impact = operating["impacts"].get(fault_id)

    def _cut(self, fault_id: str) -> None:
        """Keep only the telling channels. It waits until now because a revision may change which they are."""
        story, topology = self._contents.stories[fault_id], self._engine.topology  # With any recalibration.
        names = channels_of(story.fault, topology)[:_PLOTTED_CHANNELS]
        frames, length = self._clips.pop(fault_id)
        story.series = series(frames, topology, names, fault_id, length)
