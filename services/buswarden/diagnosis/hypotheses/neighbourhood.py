"""The one likelihood: the relations around a violation, scan by scan, under each hypothesis."""

from collections.abc import Set

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.history import BEFORE_ANY_SCAN
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.disturbance import Course, Disturbance, Hypothesis
from buswarden.diagnosis.health.expectation import UNIFORM, Expectation
from buswarden.diagnosis.health.surprise import SCATTER, Onset
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Flags, Floats, columns_of, entries, indices, median_of_three
from buswarden.network.circuit import VOLTS
from buswarden.network.relations import Relations

_Leaning = tuple[int, int, float]
"""A curved row, a voltage sensor behind it, and the slope of the one against the other."""


class Neighbourhood:
    """A hypothesis filter is the healthy one plus a fault state: the size of one row's error on one course.

    In two-stage form that is a regression of the whitened residuals on one column, so the whole bank is a
    matrix product. `gram` has a line for each of the `hypotheses`, and a last one for the residuals.
    """

    def __init__(
        self,
        scan: Scan,
        relations: Relations,
        suspects: Set[int],
        onset: Onset,
        earliest: int = BEFORE_ANY_SCAN,
        biased: int = -1,
    ) -> None:
        """Scans before `earliest` are no evidence. The `biased` row was off by any amount all along."""
        self.suspects, leaning = _widened(scan, relations, suspects)
        owners = relations.own[columns_of(relations.by_row, self.suspects)]
        # A bound shows only the part of an error that lies beyond it, so it cannot size another row's.
        self.owners = owners = owners[~scan.rows.is_inequality[owners] | np.isin(owners, indices(suspects))]
        self._health = health = Expectation(past := Excerpt(scan, Sums(scan.experience, relations, owners)))
        self.rows, self._weights = past.of.by_row()
        counts = health.counts[:, owners == onset.own] if onset.own in owners else health.counts
        lines = np.flatnonzero(counts.any(axis=1) & (past.scans >= earliest))
        since = lines[past.scans[lines] >= onset.scan][-priors.HISTORY_SAMPLES // (1 + onset.sudden) :]
        # The scan just before the onset may already hold a part of the change.
        before = lines[past.scans[lines] < onset.scan - 1][-priors.RECENT_SAMPLES :][
            : len(lines) * onset.sudden
        ]
        self._lines, self._after = np.append(before, since), np.arange(-len(before), len(since)) >= 0
        self._slots = past.slots[self._lines]
        self.disturbance = Disturbance(scan, relations, onset, past.slots[since], self.rows, earliest)
        self._residual = np.nan_to_num(past.sums - health.baseline(sudden=onset.sudden))[self._lines]
        self._residual *= health.held[self._lines]
        whiten = self._whitener(onset)
        self._directions = self._directions_of(leaning)
        self._directions -= self._through_levels(onset) * (self._directions != 0)
        self.hypotheses, errors = self._hypotheses(whiten, onset)
        doubts = self._doubts(onset, biased)
        columns = whiten @ np.concatenate([doubts, errors, self._residual[..., None]], axis=2)
        columns, count = columns.reshape(-1, columns.shape[2]), doubts.shape[2]
        gram = columns.T @ columns
        absorbed = np.linalg.solve(gram[:count, :count] + np.eye(count), gram[:count, count:])
        self.gram: Floats = gram[count:, count:] - gram[count:, :count] @ absorbed
        self.awaited = scan.number - past.waited.max(initial=0) < onset.scan + priors.FEWEST_SAMPLES - 1
        """Whether a late relation has yet to have its say."""
        self.samples = int(health.held[self._lines].sum())

    def moved(self) -> list[int]:
        """The sensors that any of its relations rest on, and whose readings have clearly changed."""
        seen = self.disturbance
        return seen.moved(_widened(seen.scan, seen.relations, set(self.rows.tolist()))[0])

    def moved_by(self, member: int) -> set[int]:
        """The relations in which this hypothesis shows."""
        rows = np.searchsorted(self.suspects, self.hypotheses[member].rows)
        return set(self.owners[self._directions[:, rows].any(axis=1)].tolist())

    def _whitener(self, onset: Onset) -> Floats:
        """By scan: what makes its relations' noise independent, and of one sigma."""
        health, lines, residual = self._health, self._lines, self._residual
        accuracy, past = health.excerpt.scan.accuracy, health.excerpt
        shared = self._weights @ accuracy.shared_noise[self.rows]
        loadings = np.hstack([self._weights * accuracy.own_noise[self.rows], shared])
        caution = (
            np.sqrt(health.caution[:, SCATTER]) if onset.scattered else np.median(health.caution, axis=1)
        )
        variance = (health.sigma[lines] * caution) ** 2 + (priors.MODEL_ERROR_SHARE * residual) ** 2
        if not onset.scattered:
            spikes = np.abs(residual - median_of_three(residual)) - priors.SPREAD_SIGMAS * health.noise
            variance += np.maximum(spikes, 0.0) ** 2
        # A carried value is no new evidence.
        variance *= np.maximum(len(lines) / np.maximum(past.is_new[lines].sum(axis=0), 1), 1.0)
        extra = variance - (1 - priors.MODEL_ERROR_SHARE) * health.declared_noise**2
        held = health.held[lines]
        covariance = (
            loadings @ loadings.T * held[:, None] * held[..., None] + np.eye(len(caution)) * extra[:, None]
        )
        colour = 0.0 if onset.scattered else health.colour
        penalty = np.sqrt(averaging_penalty(colour, max(self._after.sum(), 1)))
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)) * (held / penalty)[:, None])

    def _doubts(self, onset: Onset, biased: int) -> Floats:
        """The lasting errors that health allows: by scan and relation, a column for each, at one sigma."""
        health, lines, after = self._health, self._lines, self._after[:, None, None]
        scan, rows, weights = health.excerpt.scan, self.rows, self._weights
        _, slack, level = np.nan_to_num(scan.history.tables(self._slots, rows))
        slack, usual = slack * (slack < slack.dtype.type(1e6)), level.mean(axis=0) if len(level) else 0.0
        offsets, gains, wander = scan.accuracy.offset[rows], scan.accuracy.gain[rows], priors.WANDER_SHARE
        whole = np.sqrt(offsets**2 + (gains * usual) ** 2 + slack**2)[:, None]
        untried = np.where(health.is_young, 1.0, wander * (not onset.sudden))[:, None]
        # Anything with a slack may have moved within it.
        stepped = np.hypot(wander * offsets, slack * np.where(scan.rows.rated[rows], wander, 1.0))[:, None]
        by_row = (
            whole * untried,
            stepped * after,
            np.broadcast_to(gains * (level - usual), slack.shape)[:, None],
        )
        by_relation = (
            health.spread[lines] * ~health.is_young / UNIFORM,
            priors.MODEL_ERROR_SHARE * self._residual / UNIFORM,
            health.strayed * wander * self._after[:, None],
        )
        known = np.abs(self._residual).max(initial=0.0) * priors.RECENT_SAMPLES * weights[:, rows == biased]
        columns = [weights * each for each in by_row] + [
            each[..., None] * np.eye(len(weights)) for each in by_relation
        ]
        table = np.concatenate([*columns, np.broadcast_to(known, (len(lines), *known.shape))], axis=2)
        return np.asarray(UNIFORM * table[..., table.any(axis=(0, 1))])

    def _hypotheses(self, whiten: Floats, onset: Onset) -> tuple[list[Hypothesis], Floats]:
        """Each suspect on each course that could matter, and its errors by scan and relation."""
        scan, after, rows = self.disturbance.scan, self._after[:, None], indices(self.suspects)
        directions, count = whiten @ self._directions, max(int(after.sum()), 1)
        precision = (directions**2).sum(axis=1) + 1e-300
        alone = (
            np.einsum("tkr,tk->tr", directions, np.einsum("tkj,tj->tk", whiten, self._residual)) / precision
        )
        level = np.nan_to_num(scan.history.level[self._slots[:, None], rows])
        is_sensor, none = rows < scan.rows.sensor_count, np.zeros(len(rows))
        # A wrong gain's error follows both reading and truth. The larger may be nothing but that error.
        truth = level - alone * is_sensor
        truth = np.where((truth**2).sum(axis=0) < (level**2).sum(axis=0), truth, level)
        # It began before it showed.
        ramp = np.maximum(np.arange(count - len(after), count) / count + priors.ONSET_SHARE, 0.0)[
            -len(after) :
        ]
        step = np.broadcast_to(after * 1.0, level.shape)
        frozen = np.array(
            [it < scan.rows.sensor_count and self.disturbance.is_frozen(it) for it in self.suspects]
        )
        # What stands across a part that carries nothing may have been there before it grew.
        idle = np.abs(level) < priors.SPREAD_SIGMAS * scan.accuracy.near[1, scan.rows.node[rows]]
        idle &= np.array([bool(scan.rows[it].through) for it in self.suspects], dtype=bool)
        idle = idle.all(axis=0)
        standing = np.where(idle, np.where(after, *(_mean(alone, it) for it in (after, ~after))), truth)
        courses: dict[Course, tuple[Floats, Floats]] = {
            Course.STEP: (step, none),
            Course.RAMP: (ramp[: len(after), None] * np.ones(len(rows)), none),
            Course.ERRATIC: _erratic(alone, precision, step, frozen),
            Course.PROPORTIONAL: _from_its_own_onset(step * truth, alone, precision, ~is_sensor),
            Course.STANDING: (standing * onset.sudden * (not after.all()), -priors.UNSTEADY_ODDS * idle),
            Course.LOOSE: _erratic(alone * (alone * level > 0), precision, step * level * ~is_sensor, False),
            Course.SATURATED: _erratic(alone, precision, is_sensor * _at_an_end(level), True),
        }
        found, shapes = list[Hypothesis](), list[Floats]()
        to_beat = _fit(step, alone, precision)
        for course, (shape, cost) in courses.items():
            always = course is Course.STEP or (course.is_proportional and not course.is_erratic) * ~is_sensor
            least = 0.0 if course is Course.SATURATED else to_beat + 1
            wanted = shape[self._after].any(axis=0) & (
                always | (_fit(shape, alone, precision) - cost > least)
            )
            for at in np.flatnonzero(wanted).tolist():
                found.append(
                    Hypothesis((self.suspects[at],), course, shape[self._after, at], float(cost[at]))
                )
                shapes.append(shape[:, at, None] * self._directions[:, at] / found[-1].typical)
        for sensors in self.disturbance.sharing_a_reference(self.suspects):
            places = rows.searchsorted(sensors)
            if (shape := step[:, places] * level[:, places])[:, 0].any():
                found.append(Hypothesis(sensors, Course.PROPORTIONAL, shape[self._after, 0], 0.0))
                shapes.append(shape @ self._directions[:, places].T / found[-1].typical)
        return found, np.stack(shapes, axis=2) if shapes else np.zeros((*self._residual.shape, 0))

    def _directions_of(self, leaning: list[_Leaning]) -> Floats:
        directions = np.zeros((len(self.owners), len(self.suspects)))
        _, among_suspects, among_rows = np.intersect1d(self.suspects, self.rows, True, True)
        directions[:, among_suspects] = self._weights[:, among_rows]
        for row, sensor, slope in leaning:
            directions[:, self.suspects.index(sensor)] += slope * directions[:, self.suspects.index(row)]
        return directions

    def _through_levels(self, onset: Onset) -> Floats:
        """What each suspect adds to health's own prediction, by the currents in learnt resistances."""
        health, scan = self._health, self._health.excerpt.scan
        terms, slopes = health.slopes(health.excerpt.of, sudden=onset.sudden)
        levels = (scan.rows.through[terms.ravel()] @ scan.relations.solution)[:, self.suspects].toarray()
        return np.asarray(np.einsum("kp,kps->ks", slopes, levels.reshape(*terms.shape, len(self.suspects))))


def _at_an_end(readings: Floats) -> Floats:
    """One where a reading is at zero or at its largest, and is so more than once."""
    sizes = np.abs(readings)
    ends = sizes == 0, sizes == sizes.max(axis=0, initial=0.0)
    return np.asarray(np.any([it & (it.sum(axis=0) > 1) for it in ends], axis=0) * 1.0)


def _mean(table: Floats, lines: np.ndarray) -> Floats:
    return np.asarray((table * lines).sum(axis=0) / max(lines.sum(), 1))


def _fit(shape: Floats, errors: Floats, precision: Floats) -> Floats:
    """By row: the log-likelihood that its best size on this course gains."""
    return np.asarray((shape * errors * precision).sum(0) ** 2 / ((shape**2 * precision).sum(0) + 1e-300) / 2)


def _from_its_own_onset(
    shape: Floats, errors: Floats, precision: Floats, wanted: Flags
) -> tuple[Floats, Floats]:
    """With what a later start costs. A resistance in a mesh turns its current away, so the start matters."""
    count, starts = np.cumsum(shape != 0, axis=0), np.arange(priors.FEWEST_SAMPLES)
    shapes, costs = shape * (count > starts[:, None, None]), -priors.UNSTEADY_ODDS * starts
    fits = np.array([_fit(it, errors, precision) for it in shapes]) - costs[:, None]
    enough = count.max(axis=0, initial=0) - starts[:, None] >= priors.FEWEST_SAMPLES
    best = np.where(enough & wanted, fits, -np.inf).argmax(axis=0)
    return shape * (count > best), costs[best]


def _erratic(
    errors: Floats, precision: Floats, drive: Floats, frozen: np.ndarray | bool
) -> tuple[Floats, Floats]:
    """An error drawn anew in each scan, in proportion to `drive`: its likeliest course, and what that costs.

    A frozen reading leaves nothing to chance, since its error is what the truth has done.
    """
    weights = drive**2 * precision
    variance = (weights * errors**2 * precision).sum(axis=0) / ((weights**2).sum(axis=0) + 1e-300)
    ratios = variance * weights
    costs = np.where(
        frozen, 1.0 * (drive != 0), np.log1p(ratios) + errors**2 * precision * ratios / (1 + ratios) ** 2
    )
    return errors * ratios / (1 + ratios), costs.sum(axis=0) / 2


def _widened(scan: Scan, relations: Relations, suspects: Set[int]) -> tuple[list[int], list[_Leaning]]:
    """A curved row's value moves with the voltage sensors behind it, so each brings in the other."""
    rows, leaning = scan.rows, []
    # Curved rows got their values from the scan's own relations, even when `relations` lifts a fault.
    curved = scan.network.curved_rows_resting_on(scan.relations, indices(suspects))
    widened = {*suspects, *curved[relations.active[curved]].tolist()}
    for row in sorted(widened & rows.voltages_behind.keys()):
        for node, slope in rows.slopes(row, scan.state).items():
            sensors, weights = entries(scan.relations.solution, node)
            for sensor, weight in zip(sensors.tolist(), weights.tolist(), strict=True):
                if slope and sensor < rows.sensor_count and rows.dimension[sensor] == VOLTS:
                    leaning.append((row, sensor, slope * weight))
    return sorted(widened.union(sensor for _, sensor, _ in leaning)), leaning
