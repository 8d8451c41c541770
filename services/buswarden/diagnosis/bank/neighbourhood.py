"""The relations around a violation, as one whitened vector, and each suspect row's direction in it."""

from bisect import bisect_left

import numpy as np

from buswarden.diagnosis.bank.scene import Scene, Witnesses
from buswarden.diagnosis.bank.violations import Violation
from buswarden.diagnosis.model.block import Block
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import column_means, column_medians, median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.filters.consistency import averaging_penalty
from buswarden.filters.covariance import diagonal, whiten
from buswarden.network.arrays import Flags, Floats, Ints, columns_in, entries
from buswarden.network.laws import Law
from buswarden.network.relations import Relations
from buswarden.network.rows import VOLTS

_LONGEST_WINDOW, _FEWEST_BEFORE = 28, 3
# Between two moments, offsets and loads use only a part of the range that they are allowed.
_OFFSET_WANDER, _SLACK_WANDER = 0.5, 0.3
_MODEL_ERROR = 0.02
_LANDMARK_SAMPLES = 32
_Leaning = tuple[int, int, float]
"""A curved row, a voltage sensor behind it, and the slope of the one against the other."""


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
        suspects: set[int],
        lead: Violation,
        earliest: int = 0,
    ) -> None:
        """Frames before `earliest` do not count as the healthy past."""
        self._model = model
        self.suspects, leaning = self._widened(relations, suspects)
        owners = relations.own.take(sorted(columns_in(relations.by_row, self.suspects))).tolist()
        block = model.block(owners, relations)
        excerpt, self.rows = Excerpt(model, block), block.columns
        frames, skew = excerpt.frames.tolist(), excerpt.skew()
        window = np.arange(bisect_left(frames, lead.onset), len(frames))[-_LONGEST_WINDOW * model.stride :]
        first = owners.index(lead.own) if lead.own in owners else None
        if first is not None and skew is not None:
            calm = window[skew[:, first][window] == 0]
            window = calm if len(calm) >= FEWEST_FRAMES else window

        recent, before, landmark = excerpt.sums.take(window, 0), excerpt, None
        places = np.arange(bisect_left(frames, earliest), bisect_left(frames, lead.onset - 1))
        if not lead.sudden:
            before = Excerpt(model, block, history=model.landmarks)
            places = _healthier_landmark(before, recent, first)
            landmark = int(model.landmarks.slots()[places[0]]) if len(places) else None
        earlier = before.sums.take(places, 0)
        counts = _present(earlier).sum(axis=0) * (1 if lead.sudden else _LANDMARK_SAMPLES)
        learnt = counts >= _FEWEST_BEFORE
        recent -= np.where(learnt, _robust_means(earlier, block.noise), 0.0)
        signs = np.ones(len(window))
        if lead.scattered and first is not None:
            signs = np.where(recent[:, first] < 0, -1.0, 1.0)
            signs *= 1 if signs.sum() >= 0 else -1
        self.scene = Scene(model, relations, witnesses, model.history.slots()[window], signs, landmark, lead)

        means = (
            column_means(recent * signs[:, None]) if lead.scattered else _robust_means(recent, block.noise)
        )
        covariance = _noise(excerpt, _present(recent), np.where(learnt, counts, np.inf))
        covariance += self._calibration(excerpt, window, before, places, learnt)
        misfit = (_MODEL_ERROR * means) ** 2
        if skew is not None:
            misfit += column_medians(skew.take(window, 0)) ** 2 / 3
        diagonal(covariance)[:] += misfit
        vectors = np.concatenate([self._directions(block, leaning), means[:, None]], 1)
        if np.count_nonzero(unsampled := np.isnan(means)):
            owners = [own for own, absent in zip(owners, unsampled, strict=True) if not absent]
            vectors, covariance = vectors[~unsampled], covariance[~unsampled][:, ~unsampled]
        self._owners, self._vectors, whitened = owners, vectors, whiten(covariance, vectors)
        self.residual: Floats = whitened[:, -1]
        self.directions: Floats = whitened[:, :-1]

    def moved_by(self, member: int) -> set[int]:
        """The relations in which an error of this suspect shows."""
        weights = self._vectors[:, member].tolist()
        return {own for own, weight in zip(self._owners, weights, strict=True) if weight}

    def _widened(self, relations: Relations, suspects: set[int]) -> tuple[list[int], list[_Leaning]]:
        """A curved row's value moves with the voltage sensors behind it, so each brings in the other."""
        model, leaning = self._model, []
        if not model.network.voltages_behind:
            return sorted(suspects), []
        # Curved rows got their values from the model as it is, even when `relations` lifts a fault.
        curved = model.curved_rows_resting_on(model.relations, np.array(list(suspects), dtype=np.intp))
        suspects = suspects.union(curved[relations.active[curved]].tolist())
        for row in sorted(suspects & model.network.voltages_behind.keys()):
            for node, slope in self._slopes(row):
                sensors, weights = entries(model.relations.solution, node)
                for sensor, weight in zip(sensors.tolist(), weights.tolist(), strict=True):
                    if sensor < model.rows.sensor_count and model.rows.dimension[sensor] == VOLTS:
                        leaning.append((row, sensor, slope * weight))
        return sorted(suspects.union(sensor for _, sensor, _ in leaning)), leaning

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

    def _directions(self, block: Block, leaning: list[_Leaning]) -> Floats:
        # A suspect that is in no relation takes the column of zeros at the end.
        place = {row: place for place, row in enumerate(block.columns.tolist())}
        padded = np.concatenate([block.weights, np.zeros((len(block.weights), 1))], 1)
        directions: Floats = padded.take([place.get(row, -1) for row in self.suspects], 1)
        for row, sensor, slope in leaning:
            directions[:, self.suspects.index(sensor)] += slope * directions[:, self.suspects.index(row)]
        return directions

    def _calibration(
        self, excerpt: Excerpt, window: Ints, before: Excerpt, places: Ints, learnt: Flags
    ) -> Floats:
        """What has been learnt cancels, except for the part that grows with a move of the operating point."""
        block = excerpt.block
        level, slack = column_means(excerpt.level.take(window, 0)), _usual_slack(excerpt, window)
        part = whole = np.sqrt(block.offsets**2 + (block.gains * level) ** 2 + slack**2)
        if len(places):
            moved = block.gains * (level - column_means(before.level.take(places, 0)))
            slack = np.maximum(slack, _usual_slack(before, places))
            wander = np.where(self._model.rows.soft[block.columns], _SLACK_WANDER, 1.0) * slack
            part = np.sqrt((_OFFSET_WANDER * block.offsets) ** 2 + moved**2 + wander**2)
        loadings = block.weights * np.where(learnt[:, None], part, whole)
        return np.asarray(loadings.dot(loadings.T) / 3)


def _noise(excerpt: Excerpt, present: Floats, counts_before: Floats) -> Floats:
    shares = present / np.maximum(present.sum(axis=0), 1.0)
    overlap, inverse = shares.T.dot(shares), 1 / counts_before
    if colour := max(excerpt.block.colour, default=0.0):
        overlap *= averaging_penalty(colour, max(len(present), 1))
        inverse *= averaging_penalty(colour, np.minimum(counts_before, 1e6))
    overlap += np.minimum(inverse[:, None], inverse)
    # Clipping each relation by itself loosens their exact correlation a little.
    diagonal(overlap)[:] *= 1.1
    return np.asarray(excerpt.block.covariance * overlap)


def _present(table: Floats) -> Floats:
    return np.where(np.isnan(table), 0.0, 1.0)


def _usual_slack(excerpt: Excerpt, frames: Ints) -> Floats:
    if not excerpt.has_slack:
        return np.zeros(len(excerpt.block.columns))
    slack = excerpt.row_slack.take(frames, 0)
    return np.fmax(column_means(np.where(slack < 1e8, slack, np.nan)), 0.0)


def _robust_means(table: Floats, noise: Floats) -> Floats:
    centre, reach = column_medians(table), 2.5 * noise
    return column_means(np.minimum(np.maximum(table, centre - reach), centre + reach))


def _healthier_landmark(landmarks: Excerpt, recent: Floats, lead: int | None) -> Ints:
    """The latest long mean from before a creeping fault, if there is one."""
    if lead is None or not len(landmarks.sums):
        return np.zeros(0, dtype=np.intp)
    now = median(recent[:, lead])
    growth = np.nan_to_num(np.sign(now) * (now - landmarks.sums[:, lead]))
    enough = max(0.8 * growth.max(), 0.4 * abs(now), float(landmarks.block.noise[lead]))
    return np.flatnonzero(growth >= enough)[-1:]
