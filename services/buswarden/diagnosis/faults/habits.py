"""No fault: the truth has gone where a meter cannot follow it. That is learnt, and nothing is published."""

from collections.abc import Iterator

from buswarden.diagnosis import priors
from buswarden.diagnosis.faults.base import FaultType
from buswarden.diagnosis.faults.disturbance import Course, Disturbance
from buswarden.diagnosis.findings import Explanation, Habit
from buswarden.network.arrays import median
from buswarden.network.circuit import AMPERES
from buswarden.network.wiring import Measurement


class Saturation(FaultType):
    """A one-way meter is one whose range ends at zero."""

    kinds, breaks, courses = (), (Measurement,), (Course.SATURATED,)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        reading, (low, high) = seen.level(row, 0.0), seen.levels_seen(row)
        truth, clear = reading - error, priors.MOVEMENT_SIGMAS * seen.scan.accuracy.noise[row]
        if reading:
            # A meter that rests may rest anywhere, so it must have just come to this reading, or be noisy.
            moved, step = not abs(reading - median(seen.record_of(row)[0])) < clear, 2 * seen.scan.slack[row]
            fits = (reading >= high - step if reading > 0 else reading <= low + step) and abs(reading) > clear
            fits = fits and error * reading < 0 and (moved or (not step and seen.should_be_moving(row)))
        else:
            turned = (truth < -clear < low and high > clear) or (truth > clear > high and low < -clear)
            fits = turned and seen.rows.dimension[row] == AMPERES and sigma < 2 * clear
        is_one_sided = abs(seen.shape.sum()) > abs(seen.shape).sum() / 2
        if fits and is_one_sided and not seen.rows.channels[row].range:
            yield _habit(seen, row, error, "high" if error < 0 else "low", reading)


class Magnitude(FaultType):
    """An ammeter that reads the same way whichever way its current goes."""

    kinds, breaks, courses = (), (Measurement,), (Course.STEP, Course.PROPORTIONAL, Course.STANDING)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        reading, (low, high), unsigned = (
            seen.level(row, 0.0),
            seen.levels_seen(row),
            seen.scan.sampled.unsigned,
        )
        clear = priors.MOVEMENT_SIGMAS * seen.scan.accuracy.noise[row]
        if seen.rows.dimension[row] != AMPERES or not abs(error - 2 * reading) < abs(reading) / 2 > clear:
            return
        # A lone one that has never fitted is wired backwards, and one that has moved by its error is biased.
        has_fitted = seen.scan.experience.rows["steady"][row] < abs(reading) or unsigned is not None
        one_sign = low > -clear if reading > 0 else high < clear
        possible = seen.rows.channels[row].magnitude is None and one_sign and has_fitted
        if possible or (unsigned is not None and unsigned[row]):
            moved = not abs(reading - median(seen.record_of(row)[0])) < clear
            if moved and seen.own_record(row, error * seen.shape, sigma) < priors.OWN_JUMP_ODDS / 2:
                yield _habit(seen, row, error, "magnitude", reading)


def _habit(seen: Disturbance, row: int, error: float, habit: Habit, reading: float) -> Explanation:
    part = seen.rows[row]
    return Explanation(
        "sensor_stuck", part.location, part.unit, "", reading, priors.HABIT_ODDS, row, error, habit=habit
    )
