"""The recent past of a few sums of rows, and how much of each the timing of its samples may account for."""

from functools import cached_property
from itertools import product

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.history import BEFORE_ANY_SCAN
from buswarden.diagnosis.estimation.scan import Scan, of_sensors
from buswarden.network.arrays import Flags, Floats, Ints, filled, held_over_gaps
from buswarden.network.arrays import product as times
from buswarden.network.rows import SUSPENDED

_MOST_UNSIGNED = 4


class Excerpt:
    """Tables have a line a scan, oldest first, a column a sum, and where they have a third axis, its terms.

    A sample says where its quantity was when it was taken. At any other moment the truth lay between it
    and the samples that came next. So a sum is judged only once those have come, and only once for each
    new sample of its slowest sensor.
    """

    def __init__(self, scan: Scan, of: Sums, *, latest: int | None = None, watched: int = -1) -> None:
        """A row that is `watched` need not have been in force for its past to count."""
        self.scan, self.of, history, terms = scan, of, scan.history, of.terms
        self.is_sensor = terms < scan.rows.sensor_count
        self.lateness, self.waited = self._lateness()
        reach = priors.TAIL_RATIO * (int(self.lateness.max(initial=0)) + 1)
        slots = history.slots(latest and latest + reach + scan.timebase.stride)
        self.slots, self.times, self.scans = slots, history.times[slots], history.scans[slots]
        self.values, slack, level = history.tables(slots, terms)
        self.level = filled(level)
        self.row_slack = np.where(slack < SUSPENDED, slack, 0.0)
        self.since = np.where(terms == watched, BEFORE_ANY_SCAN, scan.config.since[terms])
        self.sums: Floats = np.einsum("tkf,kf->tk", self.values, of.weights)
        self.claimed: Flags = ~np.isnan(self.sums) & (slack.max(axis=2, initial=0.0) < SUSPENDED)
        """Whether the laws said that it is zero, if they were in force."""
        self.held: Flags = self.claimed & (self.scans[:, None] >= self.since.max(axis=1))
        self.held &= self.scans[:, None] <= scan.number - self.waited
        """Whether it had to be zero, and the samples that may tell of the same moment have come."""
        age = history.ages(slots, terms)
        slowest = age[:, np.arange(len(terms)), age.sum(axis=0).argmax(axis=1)]
        self.is_new: Flags = slowest == 0
        # Another sensor may miss its turns too, and no sample of it serves more than twice.
        self.is_new[1:] &= age[1:].max(axis=2) <= slowest[:-1] + scan.timebase.stride
        self.counts: Flags = self.held & self.is_new

    def skew(self, lateness: Ints | None = None) -> Floats:
        """How much of each sum can be put down to its sensors not telling of the same instant.

        A real change moves at least two sensors of a relation at about the same time. A sensor fault
        moves one, and so earns no allowance.
        """
        # To learn lateness, a sensor that was only taken to be faulty counts as having been heard.
        switched = (self.since if lateness is None else np.where(self.is_sensor, 0, self.since)).max(axis=1)
        lateness, skew = self.lateness if lateness is None else lateness, np.zeros_like(self.sums)
        readings, noise, moved = self._movement
        switched[(switched <= 0) | (lateness == 0)] = BEFORE_ANY_SCAN
        stirred = moved + (switched > self.scans[0] - priors.TAIL_RATIO * (lateness + 1)) > 1
        for late in set(lateness[stirred].tolist()):
            at, tail = (stirred & (lateness == late)).nonzero()[0], priors.TAIL_RATIO * (late + 1)
            own = readings.T.take(at, axis=1).T
            coming = np.fmax(_range(own, 1, late + 1) - noise[at] / 2, 0.0).sum(axis=2)
            moves = np.fmax(_range(own, tail, late + 1) - noise[at], 0.0)
            # A switch that has moved is a real change too, and a sensor that was not heard may have moved.
            others = np.where(self.scans[:, None] < switched[at] + tail, np.inf, moves.sum(2) - moves.max(2))
            skew[:, at] = np.minimum(coming * (priors.LATE_MARGIN if late else 1.0), others)
        return skew

    @cached_property
    def _movement(self) -> tuple[Floats, Floats, Ints]:
        """Each sensor's part in its sum, how far noise moves that, and how many have moved further."""
        weights = self.of.magnitude * self.is_sensor
        readings = held_over_gaps(self.values) * weights
        noise = priors.MOVEMENT_SIGMAS * self.scan.accuracy.noise[self.of.terms] * weights
        return readings, noise, (np.fmax.reduce(readings) - np.fmin.reduce(readings) > noise).sum(axis=1)

    def with_other_signs(self, room: Floats) -> Flags:
        """Whether a sum would be within `room` if readings with no sign had the other one, and is not."""
        fits, unsigned = np.zeros(self.sums.shape, dtype=bool), self.scan.sampled.unsigned
        if unsigned is not None:
            turnable = of_sensors(unsigned, self.of.terms) & (self.of.weights != 0)
            for at in np.flatnonzero(turnable.any(axis=1)).tolist():
                if len(terms := np.flatnonzero(turnable[at])) <= _MOST_UNSIGNED:
                    turns = np.array(list(product((0.0, 2.0), repeat=len(terms))))
                    parts = self.values[:, at, terms] * self.of.weights[at, terms]
                    within = np.abs(self.sums[:, at, None] - parts @ turns.T) < room[:, at, None]
                    fits[:, at] = within.any(axis=1) & ~within[:, 0]
        return fits

    def _lateness(self) -> tuple[Ints, Ints]:
        """By sum, in scans: how far its samples may trail each other, and how long they are waited for."""
        scan, terms = self.scan, self.of.terms
        system = scan.circuit.system[scan.rows.node[self.of.owners]]
        declared = scan.declared_lateness(terms)
        shown = scan.experience.relations["lateness"][self.of.slots]
        shown = np.where(shown < 0, scan.experience.lateness[system], shown)
        told = ~of_sensors(~scan.sampled.timed, terms).any(axis=1)
        unknown = np.isnan(shown) & ~told
        known = np.maximum(declared.max(axis=1), filled(shown).round()).astype(np.intp)
        if not unknown.any():
            return known, known
        wide = np.maximum(known, unknown * scan.timebase.unknown_lateness)
        # Waiting delays every fault, so it needs some reason to think that the meters are not all prompt.
        doubtful = (
            scan.timebase.stride > 1 or scan.sampled.slack is not None or scan.number < priors.RECENT_SAMPLES
        )
        doubtful = doubtful or scan.experience.relations["lateness"].max() >= 1
        return wide, np.where(_is_changing(scan)[system], wide, known) if doubtful else known


def _is_changing(scan: Scan) -> Flags:
    """By system: whether several readings have just moved, as in a real change."""
    count, scans = scan.rows.sensor_count, scan.timebase.unknown_lateness + scan.timebase.scans_to_vet
    readings = scan.history.values[scan.history.slots(scans), :count]
    steps = np.fmax.reduce(np.abs(np.diff(readings, axis=0)), initial=0.0)
    moved = steps > 2 * priors.MOVEMENT_SIGMAS * scan.accuracy.noise[:count]
    return np.bincount(scan.circuit.system[scan.rows.node[:count]], moved, scan.circuit.node_count) > 1


def _range(table: Floats, back: int, ahead: int) -> Floats:
    """Of each value over so many scans before and after."""
    size, span = back + ahead + 1, 1
    high = low = np.full((len(table) + size - 1, *table.shape[1:]), np.nan, order="F")
    high[back:-ahead] = table
    while step := min(span, size - span):
        high, low, span = np.fmax(high[step:], high[:-step]), np.fmin(low[step:], low[:-step]), span + step
    return np.asarray(high - low)


def past_of_relations(scan: Scan, which: Ints, scans: int, most_slack: float) -> Floats:
    """The sums of a whole network, with NaN where they did not have to be zero. `which` are their places."""
    matrix, slots = scan.relations.matrix[which], scan.history.slots(scans)
    values, slack = scan.history.values[slots], scan.history.slack[slots]
    values[(scan.history.scans[slots, None] < scan.config.since) | (slack > most_slack)] = np.nan
    return times(matrix, values.T).T


def spread_of_relations(scan: Scan, most: int) -> Ints:
    """The places of at most so many from each system, evenly spaced."""
    system = scan.circuit.system[scan.rows.node[scan.relations.own]]
    order, counts = system.argsort(kind="stable"), np.bincount(system)
    place = np.arange(len(order)) - (counts.cumsum() - counts)[system[order]]
    return np.asarray(order[place % (counts[system[order]] // most + 1) == 0])
