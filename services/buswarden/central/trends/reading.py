"""Answering from the archive: which runs show at which times, and which steps serve a span."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

import numpy as np

from buswarden.central.trends.moments import Moment, unpack_moments
from buswarden.central.trends.recent import RecentFrames
from buswarden.central.trends.steps import (
    ESTIMATED,
    HIGH,
    LOW,
    MEASURED,
    Steps,
    rounded,
    step_numbers,
    unpack,
)
from buswarden.central.trends.store import ClockRun, TrendBlock, TrendStore
from buswarden.central.trends.thinning import stored_steps
from buswarden.messages.rest import KeptSpan, Trend, Trends

_IN_MEMORY = 0
"""The id of the block that stands for the recent frames."""


class NotKeptError(LookupError):
    pass


@dataclass
class _KeptRun:
    run: ClockRun
    blocks: list[TrendBlock] = field(default_factory=list)
    since: float = math.inf
    until: float = -math.inf
    hidden_from: float = math.inf
    """Where a later run has the same times."""

    def add(self, block: TrendBlock) -> None:
        self.blocks.append(block)
        self.since, self.until = min(self.since, block.since), max(self.until, block.until)

    def finest_from(self, time: float) -> float:
        """The shortest step that still reaches so far back."""
        return min(block.step for block in self.blocks if block.since <= max(time, self.since))


class TrendReader:
    def __init__(
        self, store: TrendStore, present: ClockRun, recent: RecentFrames | None, stored_as: int | None
    ) -> None:
        self._store, self._present, self._recent = store, present, recent
        runs = {number: _KeptRun(run) for number, run in store.runs.items()}
        for block in store.blocks:
            runs[block.run].add(block)
        if recent:
            latest = runs.setdefault(stored_as or 0, _KeptRun(present))
            latest.add(TrendBlock(_IN_MEMORY, 0, present.period, *recent.span(), 0))
        self._runs = list(reversed(runs.values()))
        """Newest first."""

    def trends(
        self,
        names: Sequence[str],
        since: float | None,
        until: float | None,
        points: int,
        restarts_ago: int = 0,
    ) -> Trends:
        symbols, shown = [self._symbol(name) for name in names], self._shown(restarts_ago)
        kept = KeptSpan(since=min((it.since for it in shown), default=None), until=None)
        kept["until"] = shown[0].until if shown else None
        ends = [end for end in (since, until, kept["since"], kept["until"]) if end is not None] or [0.0]
        since, until = min(ends) if since is None else since, max(ends) if until is None else until
        touched = [it for it in shown if it.since <= until and since <= min(it.until, it.hidden_from)]

        period = min((it.run.period for it in touched), default=self._present.period)
        wanted = (until - since) / (points - 1)
        finest = max((it.finest_from(since) for it in touched), default=period)
        source = max([finest, *(step for step in stored_steps(self._present) if step <= wanted)])
        step = float(f"{max(math.ceil(wanted / source - 1e-9), 1) * source:.12g}")
        first, last = (float(step_numbers(end, step, period)) for end in (since, until))
        numbers = first + np.arange(min(int(last - first) + 1, points) if shown else 0)

        figures = np.full((6, len(names), len(numbers)), np.nan)
        span = first * step, (last + 1) * step
        if parts := [part for it in touched for part in self._parts(it, names, source, span)]:
            thinned = Steps.joined(parts).thinned(step, period)
            places = np.rint(thinned.times / step - first).astype(int)
            inside = (places >= 0) & (places < len(numbers))
            figures[..., places[inside]] = thinned.figures[..., inside]
        channels = []
        for name, symbol, own in zip(names, symbols, figures.swapaxes(0, 1).tolist(), strict=True):
            measured, low, high, estimated = (
                [*map(rounded, own[at])] for at in (MEASURED, LOW, HIGH, ESTIMATED)
            )
            channels.append(
                Trend(name=name, unit=symbol, measured=measured, low=low, high=high, estimated=estimated)
            )
        times = [float(f"{time:.15g}") for time in (numbers * step).tolist()]
        return Trends(since=since, until=until, step=step, kept=kept, time=times, channels=channels)

    def moment(self, time: float) -> tuple[Moment, float]:
        """The one that tells of `time`, in the newest run that spans it, and the step of those data."""
        for kept in self._runs:
            if not kept.since - kept.run.period / 2 <= time <= kept.until + kept.run.period:
                continue
            step = max(kept.finest_from(time), stored_steps(kept.run)[0])
            moments = [*self._moments(kept, step, time)]
            if before := [each for each in moments if time - 2 * step < each.time <= time]:
                return max(before, key=attrgetter("time")), step
            if moments:  # The data are sparse, or diagnosis was behind and had no time for more.
                return min(moments, key=lambda each: abs(each.time - time)), step
        raise NotKeptError("nothing is kept of that time: no data came, or they have made room for newer")

    def _moments(self, kept: _KeptRun, step: float, time: float) -> Iterator[Moment]:
        """Those of the blocks nearest to `time`."""
        stored = [block for block in kept.blocks if block.id != _IN_MEMORY and block.step == step]
        for block in sorted(stored, key=lambda it: max(it.since - time, time - it.until))[:2]:
            yield from unpack_moments(self._store.read(block, "moments"))
        if self._recent and kept.blocks[-1].id == _IN_MEMORY:
            yield from self._recent.moments

    def _symbol(self, name: str) -> str:
        for run in (self._present, *(it.run for it in self._runs)):
            if name in run.channels:
                return run.channels[name]
        raise NotKeptError(f"no channel is called {name!r}")

    def _shown(self, restarts_ago: int) -> list[_KeptRun]:
        """The latest run, and of earlier ones what leads up to it."""
        runs = self._runs
        starts = [0, *(at for at, (new, old) in enumerate(pairwise(runs), 1) if new.since <= old.until)]
        if restarts_ago >= len(starts):
            raise NotKeptError(f"what is kept has {len(starts) - 1} restarts of the clock")
        shown: list[_KeptRun] = []
        for kept in runs[starts[restarts_ago] :]:
            kept.hidden_from = min((it.since for it in shown if it.until >= kept.since), default=math.inf)
            if not shown or kept.since < min(kept.hidden_from, shown[0].until):
                shown.append(kept)
        return shown

    def _parts(
        self, kept: _KeptRun, names: Sequence[str], coarsest: float, span: tuple[float, float]
    ) -> Iterator[Steps]:
        """Each frame once, from the longest step that will do."""
        index = {name: at for at, name in enumerate(kept.run.channels)}
        known = [at for at, name in enumerate(names) if name in index]
        channels, by_step = [index[names[at]] for at in known], defaultdict(list)
        for block in kept.blocks:
            if block.step <= coarsest:
                by_step[block.step, block.id != _IN_MEMORY].append(block)
        low, high = math.inf, -math.inf  # The times that longer steps have served.
        for _, blocks in sorted(by_step.items(), reverse=True):
            for block in (it for it in blocks if it.since < span[1] and span[0] <= it.until):
                if block.id == _IN_MEMORY and self._recent:
                    times, found = self._recent.steps(channels)
                    fresh = (times < low) | (times > high)
                elif block.since < low or block.until > high:
                    times, found = unpack(self._store.read(block, "figures"), channels)
                    fresh = np.ones(len(times), bool)
                else:
                    continue
                fresh &= np.maximum(times, block.since) < kept.hidden_from
                if fresh.any():
                    figures = np.zeros((6, len(names), fresh.sum()))
                    figures[: HIGH + 1], figures[:, known] = np.nan, found[..., fresh]
                    yield Steps(times[fresh], figures)
            low = min(low, *map(attrgetter("since"), blocks))
            high = max(high, *map(attrgetter("until"), blocks))
