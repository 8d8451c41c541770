"""The error of an excluded row, sample by sample, as the rest of the network sees it."""

from dataclasses import dataclass, fields

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import Deviation, Expectation
from buswarden.diagnosis.health.learning import learn
from buswarden.diagnosis.health.surprise import Onset
from buswarden.network.arrays import Flags, Floats, indices
from buswarden.network.relations import Relations

_KEPT_SAMPLES = 512


@dataclass(frozen=True)
class Series:
    """Each field has an entry a sample, oldest first."""

    time: Floats
    error: Floats
    """Less what health would give."""
    sigma: Floats
    tolerance: Floats
    """How large `error` can be without a fault, noise aside."""
    reading: Floats
    drive: Floats
    """What the fault's error is proportional to."""

    def __getitem__(self, which: slice | Flags) -> "Series":
        return Series(*(each[which] for each in vars(self).values()))

    @property
    def size(self) -> int:
        return len(self.time)

    def looks_healthy(self) -> Flags:
        return np.abs(self.error) <= self.tolerance + priors.OUTLIER_SIGMAS * self.sigma


class RowError:
    def __init__(self, row: int, onset: Onset | None) -> None:
        """With an `onset`, it takes the samples since then."""
        self.row, self._onset, self._sudden = row, onset, bool(onset and onset.sudden)
        self.series = Series(*np.zeros((len(fields(Series)), 0)))
        self.noise, self.colour, self.samples = 0.0, 0.0, 0
        self.baseline = Deviation(0.0, 0.0, 0.0)
        """The row's slow state, from which its error is measured."""
        self.unmoved_at: float | None = None
        """For a fault that crept up: the last time at which its relation was as at first."""
        self._relations: Relations | None = None
        self._sums: Sums | None = None
        self._taken = self._looked = self._seen = -1
        """The scans of the latest sample, of the latest look, and of the latest that found a sample."""
        self._usual = np.nan

    @property
    def available(self) -> bool:
        """Whether the rest of the network fixes what the row should read."""
        return self._sums is not None

    def is_current(self, scan: Scan) -> bool:
        return self._seen == scan.number and self.available

    def is_due(self, scan: Scan) -> bool:
        """An error that stays as it was is read in blocks, which grow with its age."""
        if scan.relations is not self._relations:
            self._follow(scan)
        if (
            self._sums is None
            or not self.series.size
            or scan.number - self._looked > min(self.series.size // 2, priors.RECENT_SAMPLES)
        ):
            return True
        now = float(scan.values[self._sums.terms[0]] @ self._sums.weights[0])
        return not abs(now - self._usual) < priors.SPREAD_SIGMAS * self.noise

    def observe(self, scan: Scan, drive: float | None = 1.0) -> bool:
        """Take the new samples, and return whether there are any. With no `drive`, it is the level."""
        if scan.relations is not self._relations:
            self._follow(scan)
        # A new fault among the witnesses would look like a change in this one.
        if self._sums is None or self._looked == scan.number or self._is_doubted(scan, self._sums):
            return self.is_current(scan)
        past = Excerpt(scan, self._sums, latest=scan.number - self._taken + 1, watched=self.row)
        health, self._looked = Expectation(past, wary=False), scan.number
        if not len(lines := np.flatnonzero(health.counts[:, 0] & (past.scans > self._taken))):
            return False
        own, self._taken = int((self._sums.terms[0] == self.row).argmax()), int(past.scans[lines[-1]])
        columns = (
            past.sums - health.baseline(sudden=self._sudden),
            health.sigma * health.caution[:, 0],
            np.minimum(health.allowance, health.tolerance + np.abs(health.centre)),
            past.values[..., own],
            past.level[..., own] if drive is None else np.full(past.sums.shape, drive),
        )
        table = np.hstack(
            [[*vars(self.series).values()], [past.times[lines], *(it[lines, 0] for it in columns)]]
        )
        if (half := _KEPT_SAMPLES // 2) < table.shape[1] - half:
            # Evenly in time, so that a course of months keeps its start.
            times = np.linspace(table[0, 0], table[0, -half - 1], half // 2)
            kept = np.unique(table[0, :-half].searchsorted(times).clip(max=table.shape[1] - half - 1))
            table = np.hstack([table[:, kept], table[:, -half:]])
        self.series, self._seen, self.samples = Series(*table), scan.number, self.samples + len(lines)
        self.noise, self.colour = float(health.noise[0]), float(health.colour[0])
        self._usual = float(np.median(past.sums[past.claimed[:, 0], 0][-priors.WINDOW_SAMPLES[1] :]))
        if own + 1 < health.size:
            figures = health.healthy(sudden=self._sudden), health.sigmas * self._sudden, health.reference
            self.baseline = Deviation(*(float(each[0, own + 1]) for each in figures))
        crept = (health.centre - health.baseline(sudden=False))[-1, 0]
        if not self._sudden and abs(crept) > priors.ONSET_SHARE * abs(self.series.error[0]):
            self.unmoved_at = float(health.record["unmoved_at"][0]) or None
        return True

    def keep_only(self, count: int) -> None:
        """The fault has changed its course, so the earlier samples say nothing of it."""
        self.series = self.series[max(self.series.size - count, 0) :]

    def excess(self) -> float | None:
        """Sigmas by which the latest sample is beyond its tolerance."""
        if not (it := self.series).size:
            return None
        return max(float((abs(it.error[-1]) - it.tolerance[-1]) / it.sigma[-1]), 0.0)

    def is_quiet(self, count: int = priors.FEWEST_SAMPLES) -> bool:
        """Whether nothing speaks of a fault, which may only mean that it cannot show."""
        recent = self.series[-count:]
        if recent.size < count or not recent.looks_healthy().all():
            return False
        return bool(abs(recent.error.mean()) <= (recent.tolerance + 2 * recent.sigma / count**0.5).mean())

    def _is_doubted(self, scan: Scan, sums: Sums) -> bool:
        if doubted := not scan.suspect_rows.isdisjoint(sums.terms[0].tolist()):
            if self._seen == scan.number - 1:
                self.series = self.series[:-1]
            self._taken, self._seen = scan.number, -1
        return doubted

    def _follow(self, scan: Scan) -> None:
        self._relations, old = scan.relations, self._sums
        checkable = scan.relations.can_check(self.row)
        new = self._sums = Sums(scan.experience, scan.relations, indices([self.row])) if checkable else None
        if new and not (old and old.slots[0] == new.slots[0]):
            onset, self._onset, self._looked = self._onset, None, -priors.HISTORY_SAMPLES
            self._taken = (onset.scan if onset else scan.number) - 1
            self.keep_only(0)
            if onset and onset.sudden and not scan.experience.relations["samples"][new.slots[0]]:
                learn(scan, new, onset.scan - 1, self.row)
