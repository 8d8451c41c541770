"""How often something happens to each of many senders."""

from bisect import bisect
from math import ceil, log

import numpy as np

from buswarden.diagnosis import priors
from buswarden.network.arrays import Flags, Floats, column_medians

_KEPT, _FEWEST_GAPS, _SHORTEST_BEAT = 16, 3, 8
_STEADY_SHARE = 0.9
_REGULAR_SHARE, _LOSSY_SHARE, _PROMPT_SHARE, _LONGEST_WAIT = 0.65, 0.03, 0.75, 30
# Up to each age, in ticks: the ticks between conclusions. A rhythm that is known seldom changes.
_AGES, _INTERVALS = (32, 128), (1, 8, 24)


class Rhythm:
    """It keeps the latest gaps, in ticks. Only a gap that has ended counts, so an outage is never learnt."""

    def __init__(self, size: int) -> None:
        self._gaps, self._sizes = np.full((2, _KEPT, size), np.nan)
        self._written, self._last = np.zeros(size, dtype=np.intp), np.full(size, -1.0)
        self._tick, self._unwritten = -1, 0
        self.conclude()

    def tick_all(self) -> None:
        """It has happened to everyone again. This is the usual case, so the writing is put off."""
        self._unwritten += 1

    def memory(self, name: str) -> dict[str, np.ndarray]:
        return {f"{name} gaps": self._gaps, f"{name} sizes": self._sizes, f"{name} count": self._written}

    def tick(self, happened: Flags, sizes: Floats | None = None) -> bool:
        """Returns whether the conclusions are new."""
        if self._all_prompt and sizes is None and np.count_nonzero(happened) == len(happened):
            self.tick_all()
            return False
        if behind := self._unwritten:
            self._tick, self._unwritten = self._tick + max(behind - _KEPT - 1, 0), 0
            for _ in range(min(behind, _KEPT + 1)):
                self._write(np.ones(len(happened), dtype=bool), np.zeros(len(happened)))
        self._write(happened, sizes)
        interval = _INTERVALS[bisect(_AGES, self._tick)]
        if due := bool(behind) or self._tick % interval == 0:
            self.conclude()
        return due

    def waited(self) -> Floats:
        """Ticks since it last happened, or since the start."""
        return np.asarray(self._tick - self._last)

    def between_beats(self) -> tuple[Floats, Floats]:
        """A sender that reports on change also gives a sign of life when it has long been silent.

        Returns that beat, and the least size of what came sooner. Either is NaN where there is none.
        """
        gaps = self._gaps.copy()
        gaps[0, self._written <= _KEPT] = np.nan
        longest = np.fmax.reduce(gaps)
        sooner = gaps < longest - 1
        beats = ((gaps >= longest - 1).sum(axis=0) > 1) & (longest >= _SHORTEST_BEAT)
        # A poll on a link that loses messages has a few long gaps too.
        beats &= ~(self.regular & (self.usual < longest - 1))
        return np.where(beats, longest, np.nan), np.fmin.reduce(np.where(sooner, self._sizes, np.nan))

    def patience(self, periods: Floats, misses: int) -> Floats:
        """Ticks after which a sender that has missed so many of its turns counts as gone.

        `periods` are those declared, or NaN.
        """
        periods = np.where(np.isnan(periods), self.usual, periods)
        prompt = np.mean(self._written >= self._tick) >= _PROMPT_SHARE if len(periods) else True
        gaps = self.count.sum()
        late = int((self._gaps > 1.5 * periods).sum())
        if late >= _FEWEST_GAPS and late >= _LOSSY_SHARE * gaps:
            misses = min(max(misses, ceil(priors.CHANCE_OUTAGE_ODDS / log(late / (gaps + 1)))), _LONGEST_WAIT)
        unknown = np.where(prompt & (self._last < 0), misses, max(misses, priors.HISTORY_SAMPLES))
        # The median of a few gaps can hide that a sender pauses between bursts.
        longest = np.fmax.reduce(self._gaps) * (self.count < _KEPT // 2)
        early = np.where(longest > 2, priors.HISTORY_SAMPLES, 2 * longest)
        return np.asarray(np.fmax(np.where(np.isnan(periods), unknown, misses * np.ceil(periods)), early))

    def _write(self, happened: Flags, sizes: Floats | None) -> None:
        self._tick, self._all_prompt = self._tick + 1, False
        again = (happened & (self._last >= 0)).nonzero()[0]
        written = self._written[again]
        places = written % _KEPT * len(happened) + again
        self._gaps.ravel()[places] = self._tick - self._last[again]
        if sizes is not None:
            self._sizes.ravel()[places] = sizes[again]
        self._written[again] = written + 1
        np.putmask(self._last, happened, self._tick)

    def conclude(self) -> None:
        self._all_prompt = bool((self._gaps == 1).all() and (self._last == self._tick).all())
        self.count = np.minimum(self._written, _KEPT)
        self.usual: Floats = np.where(self.count >= _FEWEST_GAPS, column_medians(self._gaps), np.nan)
        """The median gap; NaN until there have been a few."""
        self.often_pauses: Flags = (self._gaps >= _SHORTEST_BEAT).sum(axis=0) >= _FEWEST_GAPS
        self.least_size = np.fmin.reduce(self._sizes)
        self.shortest: Floats = np.sort(self._gaps, axis=0)[1]
        """But for one: the first may be only a part of a period."""
        # A period that is no whole number of ticks gives gaps that differ by one.
        near = np.abs(self._gaps - self.usual) <= (self.shortest > 1)
        self.regular: Flags = (near.sum(axis=0) >= _REGULAR_SHARE * self.count) & ~np.isnan(self.usual)
        self.steady: Flags = (near.sum(axis=0) >= _STEADY_SHARE * self.count - (self.usual > 1)) & ~np.isnan(
            self.usual
        )
