"""What a healthy system's sums would have read in the scans of an excerpt."""

from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import PARAMETERS, Sums
from buswarden.diagnosis.estimation.scan import Scan, of_sensors
from buswarden.network.arrays import Floats, Ints, column_medians

UNIFORM = 3**-0.5
"""The sigma of an error that may be anywhere within a bound of one."""
MEDIAN_STEP = 0.954
"""Between two samples of white noise, in its sigmas."""


class Deviation(NamedTuple):
    """A law's slow state: its error for each unit of its level, or for a rated law, of its slack."""

    now: float
    sigma: float
    reference: float


class SlowModel:
    """What holds of some sums at any operating point. Arrays have a line a sum."""

    def __init__(self, scan: Scan, of: Sums) -> None:
        accuracy, experience, terms = scan.accuracy, scan.experience, of.terms
        experience.use(of.slots)
        self.record = record = experience.relations.take(of.slots)
        self.size = size = min(terms.shape[1] + 1, PARAMETERS)
        self.unit = of.weights[:, 0]
        """The record holds each sum over this, so that it serves whichever row names the relation."""
        self.rated, self.is_young = scan.rows.rated[terms], record["samples"] == 0
        self.one_sided = scan.rows.is_inequality[terms]
        self.offsets = of.magnitude * accuracy.offset[terms]
        self.gains = np.where(self.rated, 1.0, accuracy.gain[terms]) * (of.weights != 0)
        self.gains[self.one_sided] = 0.0
        """The bound of each term's parameter. That of a rated law is its place within its slack."""
        offset = np.linalg.norm(self.offsets, axis=1) / np.abs(self.unit)
        self.bounds = np.column_stack([offset, self.gains[:, : size - 1]])
        self.is_law = np.column_stack([offset < 0, experience.is_law[terms[:, : size - 1]]])
        self.recent, self.reference = record["recent"][:, :size], record["reference"][:, :size]
        prior = np.eye(size) * (UNIFORM * self.bounds[:, None]) ** 2
        self.covariance = np.where(self.is_young[:, None, None], prior, record["covariance"][:, :size, :size])
        self.sigmas = np.sqrt(np.abs(np.einsum("kii->ki", self.covariance)))
        self.wander = self.offsets.max(axis=1)
        """A change smaller than one sensor's own offset bound is no fault."""
        # A part may move by its tolerance. Beyond that its wear is followed, but never taken for health.
        moved, seen = (
            self.recent - np.clip(self.reference, -self.bounds, self.bounds),
            experience.rows.take(terms),
        )
        most = (np.fmax(seen["high"], -seen["low"]).clip(min=0.0) * of.magnitude * ~self.rated)[:, : size - 1]
        least = self.bounds + self.wander[:, None] / (np.column_stack([offset * 0, most]) + 1e-300)
        self.wear_sigmas = self.is_law * np.fmax(np.abs(moved) - least, 0.0) / (self.sigmas + 1e-300)
        self.wear_sigmas[self.one_sided.any(axis=1)] = 0.0
        # No wear lowers a resistance. Parts that are hard to tell apart are taken back together.
        self.wear_sigmas[:, 1:] *= self.rated[:, : size - 1] | (moved[:, 1:] > 0)
        self.wear = moved * self.is_law * (self.wear_sigmas > priors.SPREAD_SIGMAS).any(axis=1, keepdims=True)
        own = ((of.weights * accuracy.own_noise[terms]) ** 2).sum(axis=1)
        shared = sum((of.weights * each[terms]).sum(axis=1) ** 2 for each in accuracy.shared_noise.T)
        self.declared_noise = np.sqrt(own + shared + 1e-24)
        self.noise = np.maximum(self.declared_noise, np.sqrt(record["variance"]) * np.abs(self.unit))
        variances = (of.weights * accuracy.noise[terms]) ** 2
        colour = (variances * accuracy.colour[terms]).sum(axis=1) / (variances.sum(axis=1) + 1e-300)
        self.colour = np.maximum(colour, record["colour"])
        self.strayed = priors.WORST_RATIO * record["wander"] * np.abs(self.unit)
        around = experience.worst[scan.circuit.system[scan.rows.node[of.owners]]]
        doubted = priors.SKEW_SHARE / (1 + record["moves"] / priors.WORST_MEMORY_BLOCKS)
        self.skew_share = np.maximum(record["skew_share"], doubted)
        """One sigma of what timing causes, for each unit of skew. It starts wide."""
        self.caution = np.maximum(priors.WORST_RATIO * np.maximum(record["worst"], around), 1.0)
        """By statistic: how many times its usual threshold a surprise must be, after what was seen."""

    def healthy(self, *, sudden: bool) -> Floats:
        """The parameters. A step shows against the recent ones, and creep against the reference."""
        if sudden:
            return np.asarray(self.recent - self.wear)
        most = np.column_stack([self.offsets.sum(axis=1) / np.abs(self.unit), self.bounds[:, 1:]])
        return np.asarray(np.clip(self.reference, -most, most))

    def slopes(self, of: Sums, *, sudden: bool) -> tuple[Ints, Floats]:
        """The terms that have a parameter, and what each adds in health for a unit of its level."""
        learnt = slice(self.size - 1)
        return of.terms[:, learnt], self.healthy(sudden=sudden)[:, 1:] * (of.weights * ~self.rated)[:, learnt]


class Expectation(SlowModel):
    """Its tables are as the excerpt's."""

    def __init__(self, excerpt: Excerpt, *, wary: bool = True) -> None:
        """While `wary`, a sum whose noise is neither declared nor learnt counts as noisy as it is rough."""
        super().__init__(excerpt.scan, of := excerpt.of)
        self.excerpt, slack = excerpt, excerpt.row_slack * of.magnitude
        levels = np.where(self.rated, excerpt.row_slack, excerpt.level) * of.weights
        self.features = features = np.empty((*levels.shape[:2], self.size), order="F")
        features[..., 0], features[..., 1:] = self.unit, levels[..., : self.size - 1]
        self.centre: Floats = self.predicted(self.recent - self.wear)
        unlearnt = ((UNIFORM * self.gains * levels)[..., self.size - 1 :] ** 2).sum(axis=2)
        by_sum = features.transpose(1, 2, 0)
        doubt = (self.covariance @ by_sum * by_sum).sum(axis=1).T
        self.spread: Floats = np.sqrt(np.abs(doubt) + unlearnt)
        """One sigma of the centre. It grows by itself at an operating point that has not been seen."""

        # Many readings that rest are not all at the same edge of their steps.
        resting = slack * excerpt.is_sensor
        self.resting: Floats = np.minimum(
            resting.sum(2), priors.RESTING_RATIO * np.linalg.norm(resting, axis=2)
        )
        self.slack: Floats = (slack - resting).sum(axis=2) + self.resting
        self.unclaimed: Floats = self.resting + (slack * self.one_sided).sum(axis=2)
        """So much of a residual says nothing of its noise."""
        gains = excerpt.scan.accuracy.gain[of.terms] * of.magnitude
        self.tolerance: Floats = self.offsets.sum(1) + (gains * np.abs(excerpt.level)).sum(2) + self.slack
        """The most that the file allows each sum to be."""
        # Anything with a slack may swing right across it, but not several loads in the same moment.
        alone = slack * excerpt.scan.rows.varies_alone[of.terms]
        swing = 2 * (self.slack - self.resting - alone.sum(axis=2) + alone.max(axis=2)) + self.resting
        self.allowance: Floats = (
            np.maximum(self.wander, self.strayed) + priors.SPREAD_SIGMAS * self.spread + swing
        )
        """How far from its centre it may be, noise aside."""

        guessed = of_sensors(excerpt.scan.rows.noise_assumed, of.terms).any(axis=1)
        if wary and (unsure := guessed & (self.record["samples"] < priors.RECENT_SAMPLES)).any():
            steps = np.abs(np.diff(np.where(excerpt.held, excerpt.sums, np.nan), axis=0))
            rough = column_medians(steps) / MEDIAN_STEP * (excerpt.counts.sum(axis=0) > priors.FEWEST_SAMPLES)
            self.noise = np.fmax(self.noise, rough * unsure)
        self.skew = excerpt.skew()
        self.sigma: Floats = np.hypot(self.noise, self.skew_share * self.skew)
        """Of each sample."""
        turned = excerpt.with_other_signs(self.tolerance + self.skew + priors.OUTLIER_SIGMAS * self.noise)
        self.held, self.counts = excerpt.held & ~turned, excerpt.counts & ~turned

    def predicted(self, parameters: Floats) -> Floats:
        return np.asarray(np.einsum("tkp,kp->tk", self.features, parameters))

    def baseline(self, *, sudden: bool) -> Floats:
        return self.centre if sudden else self.predicted(self.healthy(sudden=False))
