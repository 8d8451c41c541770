"""Live framing: reports in any order and at any speed become the frames that a recording would give."""

from bisect import bisect_right, insort
from collections import deque

import numpy as np

from buswarden.central.intake.clocks import NEAR, Clocks, is_majority
from buswarden.central.intake.drops import Drops
from buswarden.central.intake.frames import LiveFrame
from buswarden.central.intake.senders import Report, senders_of
from buswarden.messages.ticks import tick_of, time_of
from buswarden.topology import Topology

# Seconds of arrival time.
_LINGER = 0.03
_MOVED_ON = 0.5
# After an interruption: the wait for stragglers once most senders are back, and the longest wait of all.
# Data may pass through three services, each of which has to notice the outage and reconnect.
REGROUP, RECONNECT = 5.0, 15.0

_OPEN_BYTES = 32 << 20
_LONGEST_RUN = 64
_PATIENT_FRAMES = 30


class Framer:
    """Every `now` is a time of arrival, on any steady clock, so a backlog changes no frame."""

    def __init__(self, topology: Topology, drops: Drops) -> None:
        self._period, self._drops = topology.period, drops
        self._senders = senders_of(topology)
        self._names = [sender.name for sender in self._senders]
        self._shape = len(topology.channels), len(topology.units)
        self._most_open = int(np.clip(_OPEN_BYTES // (8 * self._shape[0] + 200 * len(self._names)), 16, 4096))
        self._wait = float(np.clip(1.25 * self._period, 1.0, 2.0))
        self._reporting = np.array([sender.needed for sender in self._senders])
        self._order = 0
        self._awaited: set[int] = set()
        self._reconnect_until = -np.inf
        self._regroup_until = self._swept_at = self._fresh_at = self._echo_at = self._coasted_at = -np.inf
        self.restarts = 0
        self._begin()

    def _begin(self) -> None:
        self._clocks = Clocks(self._reporting, self._period, self._wait)
        self._open: dict[float, LiveFrame] = {}
        self._ticks: list[int] = []
        self._echoes: dict[int, Report] = {}
        self._runs: dict[int, deque[tuple[int, Report]]] = {}
        self._closed = self._reached = self._last_tick = self._patient_until = -np.inf
        self._current: float = -np.inf

    @property
    def open_ticks(self) -> tuple[float, float]:
        """The oldest tick still to be diagnosed (infinity if none), and the one now being reported."""
        return self._ticks[0] if self._ticks else np.inf, self._current

    def add(self, report: Report, now: float) -> list[LiveFrame]:
        """The frames that this report shows to be over."""
        self._order += 1
        sender, clocks = report.sender, self._clocks
        tick = tick_of(report.time, self._period)
        if report.time == clocks.time[sender] and not (tick in self._open and self._open[tick].lacks(report)):
            self._echo(report)
            self._echo_at = now
            if not clocks.moving[sender]:
                self._returned(sender)
            elif now < self._regroup_until:
                # Its controller is back before its hardware, and repeats what it had before the outage.
                self._awaited.add(sender)
            return []
        self._fresh_at = now
        turned = tick != self._last_tick
        if turned:
            self._last_tick, self._reached = tick, max(self._reached, clocks.median())
        in_step = clocks.tick[sender] <= max(self._current, self._reached)
        backwards = tick < clocks.tick[sender]
        clocks.advance(sender, report.time, tick, self._order, now)
        self._echoes.pop(sender, None)

        if tick > self._closed:
            frame = self._frame(tick)
            if frame.stamps and tick < self._current and now - frame.last_at > self._wait:
                self._patient_until = tick + _PATIENT_FRAMES
            frame.take(report, now)
            clocks.absences[sender] = 0
            if in_step and tick != self._current:
                self._turn_to(tick)
            self._returned(sender)
        else:
            self._refuse(report, tick, backwards)
        if tick > self._closed and tick >= self._reached:
            self._runs.pop(sender, None)
        elif self._most_went_back(report, now):
            return self._restart(now)
        return self._close(now, before=self._current) if turned else []

    def poll(self, now: float) -> list[LiveFrame]:
        """The frames that are complete or have waited enough. Call it when no message is waiting."""
        return self._close(now, before=np.inf) or self._coast(now)

    def interrupt(self, now: float) -> None:
        """Messages were lost on the way here. No sender is to be blamed for that gap."""
        if not self._awaited or self._most_are_away():
            self._regroup_until, self._reconnect_until = now + REGROUP, now + RECONNECT
        self._awaited = set(self._clocks.regular())

    def _coast(self, now: float) -> list[LiveFrame]:
        """A lone sender's time has stopped: arrival sets the pace, or it could not be found stale.

        When several stop together, the trouble is not with any one of them.
        """
        if not self._echoes or self._awaited or self._echo_at - self._fresh_at <= self._wait:
            return []
        if np.count_nonzero(self._reporting) > 1 or now - self._coasted_at < self._period:
            return []
        if not np.isfinite(self._closed) or self._closed + 1 in self._open:
            return []
        self._coasted_at, tick = now, int(self._closed) + 1
        self._frame(tick)
        self._turn_to(tick)
        return [self._finish(tick)]

    def _frame(self, tick: int) -> LiveFrame:
        if tick not in self._open:
            self._open[tick] = LiveFrame(
                tick, time_of(tick, self._period), self._shape, self._senders, self._order
            )
            insort(self._ticks, tick)
        return self._open[tick]

    def _turn_to(self, tick: int) -> None:
        self._current = tick
        for sender in [sender for sender in self._echoes if not self._open[tick].has(sender)]:
            self._open[tick].echoes[sender] = self._echoes.pop(sender)

    def _echo(self, report: Report) -> None:
        """A duplicate, or a sender whose time has stopped: only the lack of fresh data will tell which."""
        self._drops.add("repeated", self._names[report.sender])
        frame = self._open.get(self._current)
        if frame and not frame.has(report.sender):
            frame.echoes[report.sender] = report
        else:
            self._echoes[report.sender] = report

    def _refuse(self, report: Report, tick: int, backwards: bool) -> None:
        name = self._names[report.sender]
        if report.time == 0 and tick < self._closed - NEAR:
            self._drops.add("zero_time", name)
        else:
            self._drops.add("out_of_order" if backwards else "late", name)
        if not backwards and tick > self._closed - NEAR:
            # Its link is slow: for a while, wait until the others have moved on.
            self._clocks.absences[report.sender] = 0
            self._patient_until = self._closed + _PATIENT_FRAMES

    def _returned(self, sender: int) -> None:
        if sender not in self._awaited:
            return
        self._awaited.remove(sender)
        if not self._awaited:
            self._regroup()

    def _most_are_away(self) -> bool:
        return 2 * len(self._awaited) >= len(self._clocks.regular())

    def _regroup(self) -> None:
        """Stop waiting, and give up the frames that lack a sender which has returned."""
        back, moving = set(self._clocks.regular()) - self._awaited, self._clocks.moving
        self._awaited.clear()
        for frame in [self._open[tick] for tick in self._ticks if tick < self._current]:
            if not all(sender in frame.stamps if moving[sender] else frame.has(sender) for sender in back):
                self._drops.add_past("interrupted", f"the frame at {self._remove(frame.tick).time}")

    def _most_went_back(self, report: Report, now: float) -> bool:
        run = self._runs.setdefault(report.sender, deque(maxlen=_LONGEST_RUN))
        if run and report.time < run[-1][1].time:
            run.clear()
        run.append((self._order, report))
        if report.time - run[0][1].time < (NEAR - 1.5) * self._period or len(run) < NEAR:
            return False
        behind = np.zeros(len(self._names), dtype=bool)
        behind[list(self._runs)] = True
        return is_majority(behind, self._clocks.voters(run[0][0], now))

    def _restart(self, now: float) -> list[LiveFrame]:
        """Finish the old clock's frames, and start again from the reports that showed the new one."""
        frames = [self._finish(tick) for tick in list(self._ticks) if tick <= self._reached]
        held = sorted(entry for run in self._runs.values() for entry in run)
        self.restarts += 1
        self._begin()
        for _, report in held:
            frames += self.add(report, now)
        return frames

    def _close(self, now: float, before: float) -> list[LiveFrame]:
        if self._awaited and self._most_are_away():
            self._regroup_until = min(now + REGROUP, self._reconnect_until)
        if self._awaited and (now > self._regroup_until or len(self._ticks) > self._most_open):
            self._regroup()
        frames = []
        while self._ticks and not self._awaited:
            frame = self._open[self._ticks[0]]
            crowded = len(self._ticks) > self._most_open
            if crowded and self._ticks[-1] > self._current + 2 * NEAR:
                self._discard_ahead(self._ticks[-1])
                continue
            if not crowded and not (frame.tick < before and self._is_over(frame, now)):
                break
            if self._clocks.agree_on(frame.tick, self._closed, frame.opened, np.inf if crowded else now):
                frames.append(self._finish(frame.tick))
            elif crowded:
                self._discard_ahead(self._ticks[-1])
            else:
                break
        if now - self._swept_at > _MOVED_ON and not self._awaited:
            self._sweep(now)
        return frames

    def _is_over(self, frame: LiveFrame, now: float) -> bool:
        clocks, quiet = self._clocks, now - frame.last_at
        owing = clocks.expected & (clocks.due <= frame.tick)
        # Until its time is known to have stopped, a sender's echo may be a duplicate with fresh data behind.
        owing[[sender for sender in frame.echoes if not clocks.moving[sender]]] = False
        if not owing.any():
            # One that is silent or slow may be about to speak, unless the next frame has begun.
            everybody = len(frame.stamps) >= np.count_nonzero(self._reporting)
            return bool(everybody or frame.tick < self._current or quiet >= _LINGER)
        if self._reached >= frame.tick + NEAR:
            return quiet >= _MOVED_ON
        quick = clocks.interval[owing & (clocks.tick == frame.tick)]
        patience = NEAR + 1 if frame.tick <= self._patient_until else 1
        return bool(quiet >= max(patience * self._wait, 1.25 * quick.max(initial=0.0)))

    def _finish(self, tick: int) -> LiveFrame:
        frame, clocks = self._remove(tick), self._clocks
        frame.seal()
        self._closed = tick
        absent = clocks.due <= tick
        absent[[*frame.stamps, *frame.echoes]] = False
        clocks.absences[absent] += 1
        for sender in frame.echoes.keys() - frame.stamps.keys():
            clocks.absences[sender] = 0
            clocks.moving[sender] &= clocks.tick[sender] > tick
        return frame

    def _sweep(self, now: float) -> None:
        """Give up frames far ahead, where the majority has since shown itself not to be."""
        self._swept_at = now
        for tick in self._ticks[bisect_right(self._ticks, max(self._closed, self._reached) + 2 * NEAR) :]:
            frame, clocks = self._open[tick], self._clocks
            if now - frame.last_at > self._wait and is_majority(
                (clocks.tick < tick) & (clocks.due <= tick), clocks.voters(frame.opened, np.inf)
            ):
                self._discard_ahead(tick)

    def _discard_ahead(self, tick: int) -> None:
        for sender, stamp in self._remove(tick).stamps.items():
            self._drops.add_past("ahead", self._names[sender], self._senders[sender].topic, f"time {stamp}")

    def _remove(self, tick: int) -> LiveFrame:
        self._ticks.remove(tick)
        return self._open.pop(tick)
