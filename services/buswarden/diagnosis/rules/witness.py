"""What the rest of the network says of some readings, before they are let into a scan."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.network.arrays import Floats, Ints, filled, product


def errors_of(earlier: Scan, readings: Floats, sensors: Ints, without: Ints) -> tuple[Floats, Floats]:
    """By how much each sensor reads more than the others allow, and the most that a healthy one would.

    The error is NaN where they cannot say. Neither these sensors nor the rows `without` are witnesses.
    """
    wanted, values, count = earlier.config.wanted.copy(), earlier.values.copy(), earlier.rows.sensor_count
    wanted[:count] &= ~np.isnan(readings)
    wanted[sensors] = wanted[without] = False
    values[:count], relations = readings, earlier.network.relations(wanted)
    accuracy, level, (sizes, squares) = earlier.accuracy, earlier.level.copy(), relations.error_sizes
    level[:count] = readings
    bound = product(sizes, accuracy.offset + accuracy.gain * np.abs(filled(level)) + earlier.slack)[sensors]
    errors = np.where(relations.fixed[sensors], product(relations.errors, filled(values))[sensors], np.nan)
    return errors, bound + priors.CONTRADICTED_SIGMAS * np.sqrt(product(squares, accuracy.noise**2)[sensors])
