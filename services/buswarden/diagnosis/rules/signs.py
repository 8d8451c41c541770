"""The sign of a current whose ammeter reads only its size."""

from itertools import combinations

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.network.arrays import Flags, Floats, Ints, columns_of, entries, product
from buswarden.network.circuit import AMPERES
from buswarden.network.relations import Relations
from buswarden.network.rows import Rows

# A relation that fails costs about the same however badly, so a faulty sensor turns no signs around it.
_FITS_SIGMAS, _TURN_COST, _MOST_TURNS = 3.0, 0.3, 24
_FLOWING_SIGMAS, _LOOKS_SCANS, _STEADY_SHARE = 10.0, 4, 0.7


class Signs:
    """Each is kept until turning it, alone or with a neighbour, makes the relations fit clearly better."""

    def __init__(self, rows: Rows) -> None:
        self.unsigned: Flags = np.array([bool(channel.magnitude) for channel in rows.channels], dtype=bool)
        undeclared = np.array([channel.magnitude is None for channel in rows.channels], dtype=bool)
        self._possible = (rows.dimension[: rows.sensor_count] == AMPERES) & undeclared
        drawn = dict(next(iter(load.draw.items())) for load in rows.circuit.consumers if len(load.draw) == 1)
        self._drawing = np.array([drawn.get(variable, 0.0) for variable in rows.measured.tolist()])
        """By sensor: the sign that it has while its load draws; 0 if it is no load's."""
        self._far_end = _far_ends(rows)
        self.sign, self.any_unsigned = np.ones(rows.sensor_count), bool(self.unsigned.any())

    def turn(self, sensor: int) -> None:
        self.unsigned[sensor], self.any_unsigned = True, True
        self.sign[sensor] *= -1

    def signed(self, earlier: Scan | None, readings: Floats) -> Floats:
        if not (self.any_unsigned or (earlier and earlier.suspect_rows)):
            return readings
        if earlier is None:
            return readings * self.sign
        wanted = earlier.config.wanted.copy()
        wanted[: len(readings)] &= ~np.isnan(readings)
        relations = earlier.network.relations(wanted)
        may_turn = self._drawing == 0
        if self.any_unsigned:
            start = self._with_loads_drawing(earlier, readings, self.unsigned)
            self.sign, _ = _fitted(earlier, relations, readings, start, self.unsigned & may_turn)
        if earlier.suspect_rows:
            self._learn(earlier, relations, readings, may_turn)
        return readings * self.sign

    def _with_loads_drawing(self, scan: Scan, readings: Floats, free: Flags) -> Floats:
        """The signs, turned where a load would give power. Nothing else may tell which way a group flows."""
        giving = self._drawing * readings * self.sign < -_FITS_SIGMAS * scan.accuracy.noise[: len(readings)]
        return np.where(free & giving, -self.sign, self.sign)

    def _learn(self, earlier: Scan, relations: Relations, readings: Floats, may_turn: Flags) -> None:
        """Turning ammeters that have never read both ways makes everything around them fit."""
        history, noise = earlier.history, earlier.accuracy.noise[: len(readings)]
        sensors = np.flatnonzero(self._possible & ~self.unsigned & ~np.isnan(readings))
        # Levels are the readings as they came, with no correction for a mismatch.
        past = history.level[history.slots()[:, None], sensors]
        past = np.vstack([past, readings[sensors]]) / noise[sensors]
        both_ways = (np.fmin.reduce(past) < -_FITS_SIGMAS) & (np.fmax.reduce(past) > _FITS_SIGMAS)
        self._possible[sensors[both_ways]] = False
        # One that has fitted can only have turned through zero, or by a jump.
        steady = np.fmin.reduce(np.abs(past)) > np.fmax.reduce(np.abs(past)) * _STEADY_SHARE
        has_fitted, new = earlier.experience.rows["proportional"][: len(readings)] < 1, ~self.unsigned
        may_turn[sensors[steady & has_fitted[sensors]]] = False
        # Once some are known to have no sign, any current above the noise can show that of another.
        flowing = np.abs(readings) > (1.0 if self.any_unsigned else _FLOWING_SIGMAS) * noise
        start = self._with_loads_drawing(earlier, readings, self._possible & flowing & new & ~has_fitted)
        free = (may_turn & self._possible & flowing & new) | (start != self.sign)
        if not earlier.suspect_rows.intersection(np.flatnonzero(free).tolist()):
            return
        sign, fitting = _fitted(earlier, relations, readings, start, (free | self.unsigned) & may_turn)
        turned = np.flatnonzero((sign != self.sign) & free)
        # It must also mend the scan that raised the suspicion, or it fits by chance.
        before = np.where(np.isnan(last := earlier.sampled.readings), readings, last * self.sign)
        fitting &= _fitted(earlier, relations, before, sign, self.unsigned & may_turn)[1]
        turned = turned[[fitting[entries(relations.by_row, row)[0]].all() for row in turned.tolist()]]
        # A lone one that has not moved is wired backwards, or has a faulty neighbour.
        recent = history.readings(
            history.slots(earlier.timebase.scans_for(_LOOKS_SCANS) + earlier.settling()), turned
        )
        moved = (
            np.fmax.reduce(np.abs(recent - readings[turned]), initial=0.0)
            > priors.MOVEMENT_SIGMAS * noise[turned]
        )
        if len(turned) and (len(turned) > 1 or self.any_unsigned or moved.all()):
            # The other end of its line would show that it has no sign only when the current turns.
            far = self._far_end[turned]
            self.unsigned[[*turned, *far[self._possible[far]]]], self.any_unsigned = True, True
            self.sign = np.where(self.unsigned, sign, 1.0)


def _far_ends(rows: Rows) -> Ints:
    """By sensor: the ammeter across its line, or itself."""
    far = np.arange(rows.sensor_count)
    reading = dict(zip(rows.measured.tolist(), far.tolist(), strict=True))
    for line in rows.circuit.line_at.values():
        if line.first.current in reading and line.second.current in reading:
            ends = [reading[line.first.current], reading[line.second.current]]
            far[ends] = ends[::-1]
    return far


def _fitted(
    scan: Scan, relations: Relations, readings: Floats, sign: Floats, free: Flags
) -> tuple[Floats, Flags]:
    """The signs that a greedy search finds best, and which relations then fit."""
    values, sign, accuracy = np.nan_to_num(scan.values), sign.copy(), scan.accuracy
    values[: len(readings)] = np.nan_to_num(readings * sign)
    level = np.abs(np.nan_to_num(scan.level))
    spread = accuracy.noise**2 + (accuracy.offset**2 + (accuracy.gain * level) ** 2 + scan.slack**2) / 3
    sigma = np.sqrt(product(relations.matrix.power(2), spread))
    misfit = product(relations.matrix, values) / sigma
    for _ in range(_MOST_TURNS):
        failing = columns_of(relations.matrix, np.flatnonzero(np.abs(misfit) > _FITS_SIGMAS).tolist())
        gain, best = 0.0, None
        for group in _groups(relations, failing[np.isin(failing, np.flatnonzero(free))], free):
            trial = misfit.copy()
            for row in group:
                places, weights = entries(relations.by_row, row)
                trial[places] -= 2 * values[row] * weights / sigma[places]
            changed = trial != misfit
            if (saved := _cost(misfit[changed]) - _cost(trial[changed]) - _TURN_COST * len(group)) > gain:
                gain, best = saved, (list(group), trial)
        if best is None:
            break
        misfit = best[1]
        values[best[0]] *= -1
        sign[best[0]] *= -1
    return sign, np.abs(misfit) < _FITS_SIGMAS


def _groups(relations: Relations, rows: Ints, free: Flags) -> set[tuple[int, ...]]:
    """Each row, and each pair that shares a relation with it, as the two ends of a line do."""
    groups: set[tuple[int, ...]] = {(row,) for row in rows.tolist()}
    for relation in columns_of(relations.by_row, rows.tolist()).tolist():
        members = [
            row for row in entries(relations.matrix, relation)[0].tolist() if row < len(free) and free[row]
        ]
        groups.update(combinations(members, 2))
    return groups


def _cost(misfit: Floats) -> float:
    return float(np.log1p((misfit / _FITS_SIGMAS) ** 2).sum())
