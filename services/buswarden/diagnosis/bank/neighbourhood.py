"""The relations around a violation, as one whitened vector, and each suspect row's direction in it."""

import numpy as np
from scipy.linalg import solve_triangular

from buswarden.diagnosis.bank.scene import Scene, Witnesses
from buswarden.diagnosis.bank.violations import Violation
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import column_means, column_medians, median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.filters.consistency import averaging_penalty
from buswarden.filters.covariance import square_root
from buswarden.network.arrays import Flags, Floats, Ints, columns_of, entries
from buswarden.network.laws import Law
from buswarden.network.relations import Relations

_LONGEST_WINDOW, _FEWEST_BEFORE = 28, 3
# Between two moments, offsets and loads use only a part of the range that they are allowed.
_OFFSET_WANDER, _SLACK_WANDER = 0.5, 0.3
_MODEL_ERROR = 0.02
_LANDMARK_SAMPLES = 32


class Neighbourhood:
    """A hypothesis filter is the nominal filter plus one fault state.

    In two-stage form that is a regression of `residual` on one column of `directions`, so the whole
    bank is a matrix product.
    """

    def __init__(
        self,
        model: Model,
        relations: Relations,
        witnesses: Witnesses,
        suspects: Ints,
        lead: Violation,
        earliest: int = 0,
    ) -> None:
        """Frames before `earliest` do not count as the healthy past."""
        self._model = model
        # Curved rows got their values from the model as it is, even when `relations` lifts a fault.
        curved = model.curved_rows_resting_on(model.relations, suspects)
        suspects = np.union1d(suspects, curved[relations.active[curved]])
        leaning = self._sensors_behind(suspects)
        self.suspects: Ints = np.union1d(suspects, [sensor for _, sensor, _ in leaning]).astype(np.intp)
        which = columns_of(relations.by_row, self.suspects)
        excerpt = Excerpt(model, relations.matrix, which)
        self.rows: Ints = excerpt.columns
        window = np.flatnonzero(excerpt.frames >= lead.onset)[-_LONGEST_WINDOW * model.stride :]
        matches = np.flatnonzero(relations.own[which] == lead.own)
        first = int(matches[0]) if len(matches) else None
        if first is not None and len(calm := window[excerpt.skew[window, first] == 0]) >= FEWEST_FRAMES:
            window = calm

        before, places, landmark = (
            excerpt,
            np.flatnonzero((excerpt.frames >= earliest) & (excerpt.frames < lead.onset - 1)),
            None,
        )
        if not lead.sudden:
            before = Excerpt(model, relations.matrix, which, history=model.landmarks)
            places = _healthier_landmark(before, excerpt.sums[window], first)
            landmark = int(model.landmarks.slots()[places[0]]) if len(places) else None
        earlier = before.sums[places]
        counts = (~np.isnan(earlier)).sum(axis=0) * (1 if lead.sudden else _LANDMARK_SAMPLES)
        learnt = counts >= _FEWEST_BEFORE
        recent = excerpt.sums[window] - np.where(learnt, _robust_means(earlier, excerpt.noise), 0.0)
        signs = np.ones(len(window))
        if lead.scattered and first is not None:
            signs = np.where(recent[:, first] < 0, -1.0, 1.0)
            signs *= 1 if signs.sum() >= 0 else -1
        self.scene = Scene(model, relations, witnesses, model.history.slots()[window], signs, landmark, lead)

        means = (
            column_means(recent * signs[:, None]) if lead.scattered else _robust_means(recent, excerpt.noise)
        )
        used = ~np.isnan(means)
        covariance = self._noise(excerpt, ~np.isnan(recent), np.where(learnt, counts, np.inf))
        covariance += self._calibration(excerpt, window, before, places, learnt)
        misfit = column_medians(excerpt.skew[window]) ** 2 / 3 + (_MODEL_ERROR * means) ** 2
        covariance[np.diag_indices(len(means))] += misfit
        directions = self._directions(excerpt, leaning)
        self.own: Ints = relations.own[which][used]
        self.raw_directions: Floats = directions[used]
        whitened = _whiten(
            covariance[np.ix_(used, used)], np.column_stack([means[used], self.raw_directions])
        )
        self.residual: Floats = whitened[:, 0]
        self.directions: Floats = whitened[:, 1:]

    def _sensors_behind(self, suspects: Ints) -> list[tuple[int, int, float]]:
        """A curved row's value moves with the voltage sensors behind it: (row, sensor, slope)."""
        model, found = self._model, []
        for row in suspects[model.network.curved[suspects]].tolist():
            for node, slope in self._slopes(row):
                sensors, weights = entries(model.relations.solution, node)
                for sensor, weight in zip(sensors.tolist(), weights.tolist(), strict=True):
                    if (
                        sensor < model.rows.sensor_count
                        and model.rows.measured[sensor] < model.circuit.node_count
                    ):
                        found.append((row, sensor, slope * weight))
        return found

    def _slopes(self, row: int) -> list[tuple[int, float]]:
        model = self._model
        nodes = model.network.voltages_behind[row]
        nominal = model.circuit.nominal[nodes].tolist()
        if model.rows[row].law == Law.LOAD:
            regulating = model.state[nodes[0]] > LIVE * nominal[0]
            return [(nodes[0], 2 * model.rows[row].form.get(nodes[0], 0.0))] if regulating else []
        unit = model.circuit.topology.unit_by_id[model.rows[row].unit]
        output = model.circuit.outputs_of(unit)[0].current
        taken = model.rows[row].form[output] * float(np.nan_to_num(model.state[output]))
        return [(nodes[0], taken / nominal[0]), (nodes[1], -taken / nominal[1])]

    def _directions(self, excerpt: Excerpt, leaning: list[tuple[int, int, float]]) -> Floats:
        directions = np.zeros((len(excerpt.block), len(self.suspects)))
        _, ours, theirs = np.intersect1d(
            self.suspects, excerpt.columns, assume_unique=True, return_indices=True
        )
        directions[:, ours] = excerpt.block[:, theirs]
        for row, sensor, slope in leaning:
            source, target = np.searchsorted(self.suspects, [row, sensor])
            directions[:, target] += slope * directions[:, source]
        return directions

    @staticmethod
    def _noise(excerpt: Excerpt, present: Flags, counts_before: Floats) -> Floats:
        shares = present / np.maximum(present.sum(axis=0), 1)
        colour = float(excerpt.colour.max(initial=0.0))
        overlap = shares.T @ shares * averaging_penalty(colour, len(present))
        inverse = averaging_penalty(colour, np.minimum(counts_before, 1e6)) / counts_before
        overlap += np.minimum.outer(inverse, inverse)
        # Clipping each relation by itself loosens their exact correlation a little.
        overlap[np.diag_indices(len(overlap))] *= 1.1
        return np.asarray(excerpt.noise_loadings @ excerpt.noise_loadings.T * overlap)

    def _calibration(
        self, excerpt: Excerpt, window: Ints, before: Excerpt, places: Ints, learnt: Flags
    ) -> Floats:
        """What has been learnt cancels, except for the part that grows with a move of the operating point."""
        rows, columns = self._model.rows, excerpt.columns
        level, slack = excerpt.level[window].mean(axis=0), _usual_slack(excerpt.row_slack[window])
        whole = np.sqrt(rows.offset[columns] ** 2 + (rows.gain[columns] * level) ** 2 + slack**2)
        part = whole
        if len(places):
            moved = rows.gain[columns] * (level - before.level[places].mean(axis=0))
            slack = np.maximum(slack, _usual_slack(before.row_slack[places]))
            wander = np.where(rows.soft[columns], _SLACK_WANDER, 1.0) * slack
            part = np.sqrt((_OFFSET_WANDER * rows.offset[columns]) ** 2 + moved**2 + wander**2)
        loadings = excerpt.block * np.where(learnt[:, None], part, whole)
        return np.asarray(loadings @ loadings.T / 3)


def _usual_slack(slack: Floats) -> Floats:
    return np.nan_to_num(column_means(np.where(slack < 1e8, slack, np.nan)))


def _robust_means(table: Floats, noise: Floats) -> Floats:
    centre = column_medians(table)
    return column_means(np.clip(table, centre - 2.5 * noise, centre + 2.5 * noise))


def _healthier_landmark(landmarks: Excerpt, recent: Floats, lead: int | None) -> Ints:
    """The latest long mean from before a creeping fault, if there is one."""
    if lead is None or not len(landmarks.sums):
        return np.zeros(0, dtype=np.intp)
    now = median(recent[:, lead])
    growth = np.nan_to_num(np.sign(now) * (now - landmarks.sums[:, lead]))
    enough = max(0.8 * growth.max(), 0.4 * abs(now), float(landmarks.noise[lead]))
    return np.flatnonzero(growth >= enough)[-1:]


def _whiten(covariance: Floats, vectors: Floats) -> Floats:
    if not len(covariance):
        return vectors
    scale = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    factor = square_root(correlation)
    return np.asarray(solve_triangular(factor, vectors / scale[:, None], lower=True, check_finite=False))
