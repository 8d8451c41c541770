"""Taking frames in. Diagnosis only leaves them in a queue; the archive's own thread does the rest."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from buswarden.central.measuring import measuring
from buswarden.central.trends.channels import SIGMA, trended_channels
from buswarden.central.trends.moments import Moment, pack_moments, state_json
from buswarden.central.trends.reading import TrendReader
from buswarden.central.trends.recent import RecentFrames, frames_held
from buswarden.central.trends.steps import Floats, groups, pack
from buswarden.central.trends.store import ArchiveError, ClockRun, TrendStore
from buswarden.central.trends.thinning import age, stored_steps
from buswarden.errors import InputError
from buswarden.messages.monitors import VirtualChannels
from buswarden.messages.state import Estimate, SystemState
from buswarden.topology import Topology

log = logging.getLogger(__name__)

_MOST_IN_MEMORY = 32 << 20
# Seconds between saves: after a change or a failure, and otherwise.
_SAVE_SOON, _SAVE_ROUTINE = 15.0, 300.0
_LOOK_SECONDS, _LOOK_FRAMES = 5.0, 20
# A clock that leaps so far has been set. Were that the same run, it would hide all that it leapt over.
_LEAP_SECONDS, _LEAP_FRAMES = 86400.0, 100


class TrendArchive:
    """It saves while it is entered. One thread may `append` and `note`; any may be `reading`."""

    def __init__(
        self, topology: Topology, folder: Path | None, limit: int, *, deferred: bool = False
    ) -> None:
        """`limit` is the most bytes to store. One that is `deferred` is not entered, but committed."""
        self.trouble: str | None = None
        """Why the latest save failed."""
        self._run = ClockRun(topology.period, trended_channels(topology))
        self._step = stored_steps(self._run)[0]
        self._limit = limit if folder else min(limit, _MOST_IN_MEMORY)
        self._store = TrendStore(folder if limit else None, deferred=deferred)
        with suppress(ArchiveError), self._store.transaction():  # Refuses a newer file.
            pass
        self._recent: RecentFrames | None = None
        self._stored_as: int | None = None
        """The number of the present run in the store."""
        self._places = {
            name: at for at, name in enumerate(list(self._run.channels)[len(topology.channels) :])
        }
        self._slow = np.full(len(self._places), np.nan)
        self._monitored: dict[str, VirtualChannels] = {}
        """By unit: its monitor's report since the latest frame."""
        self._calibrated, self._measure = topology, measuring(topology.channels)
        # Behind a disk that hangs, the oldest frames are given up.
        self._waiting: deque[Callable[[], None]] = deque(maxlen=2 * frames_held(len(self._run.channels)))
        self._noted: tuple[object, ...] = ()
        self._saved_at, self._closing = time.monotonic(), False
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep, name="trends")

    def __enter__(self) -> "TrendArchive":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join()
        self.commit()
        self.close()

    def commit(self) -> None:
        """See `trouble` for the outcome."""
        with self._lock:
            self._take_waiting()
            self._save()
            if self._store.deferred and not self.trouble:
                self._store.deferred = False
                with self._reporting(), self._store.transaction():
                    pass

    def close(self) -> None:
        with self._lock:
            self._store.close()

    def append(self, time: float, samples: Floats, estimates: Floats, calibrated: Topology) -> None:
        """The arrays are read later, so they must not change."""
        monitored, self._monitored = self._monitored, {}
        self._waiting.append(partial(self._take_frame, time, samples, estimates, calibrated, monitored))
        if self._store.deferred:
            self._take_waiting()
        elif len(self._waiting) >= _LOOK_FRAMES:
            self._wake.set()

    def note_monitor(self, unit: str, report: VirtualChannels) -> None:
        """Any thread may. It goes with the next frame alone, so a silent monitor leaves a gap."""
        self._monitored = self._monitored | {unit: report}

    def note_estimates(self, estimates: Mapping[str, Estimate]) -> None:
        """Those that no sensor reads. They stand until the next are noted."""
        self._waiting.append(partial(self._take_estimates, estimates))

    def lacks_moment(self, time: float, seq: int) -> bool:
        return (time // self._step, seq) != self._noted[:2]

    def note(self, state: SystemState, seq: int, faults: Sequence[str]) -> None:
        """The state after the latest frame. It is kept once a step, and whenever something has changed."""
        if (now := state["time"]) is None:
            return
        switches = [(port["position"], port["tripped"]) for port in state["ports"].values()]
        noted = now // self._step, seq, switches, state["enabled"]
        if noted != self._noted:
            changed, self._noted = noted[1:] != self._noted[1:], noted
            self._waiting.append(partial(self._take_state, state, Moment(now, changed, seq, [*faults], "")))

    @contextmanager
    def reading(self) -> Iterator[TrendReader]:
        """Everything up to the latest frame, or `ArchiveError`. Keep it off the event loop."""
        with self._lock:
            self._take_waiting()
            if self.trouble:  # The file may not even open, and the latest frames are still worth having.
                try:
                    with self._store.transaction():
                        pass
                except ArchiveError:
                    yield TrendReader(self._store, self._run, self._recent, None)
                    return
            with self._store.transaction():
                yield TrendReader(self._store, self._run, self._recent, self._stored_run)

    @property
    def _stored_run(self) -> int | None:
        return self._stored_as if self._stored_as in self._store.runs else None

    def _keep(self) -> None:
        while not self._closing:
            self._wake.wait(_LOOK_SECONDS)
            self._wake.clear()
            with self._lock:
                self._take_waiting()
                soon = self.trouble or (self._recent and any(each.is_change for each in self._recent.moments))
                if time.monotonic() - self._saved_at > (_SAVE_SOON if soon else _SAVE_ROUTINE):
                    self._save()

    def _take_waiting(self) -> None:
        for _ in range(len(self._waiting)):
            self._waiting.popleft()()

    def _take_frame(
        self,
        time: float,
        samples: Floats,
        estimates: Floats,
        calibrated: Topology,
        monitored: Mapping[str, VirtualChannels],
    ) -> None:
        if recent := self._recent:
            restarted = not self._follows(time, recent.span()[1])
            if restarted or (recent.is_full and not self.trouble):
                self._save()
            if restarted:
                recent = self._stored_as = None
        else:
            self._stored_as = self._run_left_off(time)
        if calibrated is not self._calibrated:
            self._calibrated, self._measure = calibrated, measuring(calibrated.channels)
        measured = np.full(len(self._run.channels), np.nan)
        measured[: len(samples)] = self._measure(samples)
        slow = self._slow.copy()
        for unit, report in monitored.items():
            for name in (name for name in report.values if name.rpartition(".")[0] == unit):
                self._put(slow, name, report.values[name], report.sigmas.get(name))
        self._recent = recent or RecentFrames(self._run)
        self._recent.append(time, measured, np.concatenate([estimates, slow]))

    def _follows(self, time: float, earlier: float) -> bool:
        return 0 < time - earlier < max(_LEAP_SECONDS, _LEAP_FRAMES * self._run.period)

    def _run_left_off(self, time: float) -> int | None:
        """The last process's run, if this one goes on from it. Short runs would never be summed up."""
        if not (runs := self._store.runs):
            return None
        period, channels = runs[number := max(runs)]
        until = max((block.until for block in self._store.blocks if block.run == number), default=time)
        is_alike = period == self._run.period and [*channels.items()] == [*self._run.channels.items()]
        return number if is_alike and self._follows(time, until) else None

    def _take_estimates(self, estimates: Mapping[str, Estimate]) -> None:
        self._slow = np.full(len(self._places), np.nan)
        for name in self._places.keys() & estimates.keys():
            self._put(self._slow, name, estimates[name]["value"], estimates[name]["sigma"])

    def _put(self, slow: Floats, name: str, value: float | None, sigma: float | None) -> None:
        for channel, figure in ((name, value), (name + SIGMA, sigma)):
            if figure is not None and channel in self._places:
                slow[self._places[channel]] = figure

    def _take_state(self, state: SystemState, moment: Moment) -> None:
        if self._recent:
            self._recent.note(moment._replace(state_json=state_json(state)))

    def _save(self) -> None:
        recent, store, self._saved_at = self._recent, self._store, time.monotonic()
        if not (recent and recent.unsaved):
            return
        parts = [
            recent.steps(group, recent.unsaved).thinned(self._step, self._run.period)
            for group in groups(len(self._run.channels))
        ]
        with self._reporting():
            with store.transaction():
                run = self._stored_run or store.add_run(self._run)
                store.add(
                    run, self._step, recent.span(recent.unsaved), pack(parts), pack_moments(recent.moments)
                )
                age(store, run, self._limit)
            self.trouble, self._stored_as, recent.unsaved, recent.moments = None, run, 0, []

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (ArchiveError, InputError) as error:
            if not self.trouble:
                log.error("the trends cannot be written", extra={"cause": str(error)})
            self.trouble = str(error)
