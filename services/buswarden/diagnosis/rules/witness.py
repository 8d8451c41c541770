"""What the rest of the network says of some readings, before they are let into a scan."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.network.arrays import Floats, Ints, product


def errors_of(earlier: Scan, readings: Floats, sensors: Ints, without: Ints) -> tuple[Floats, Floats]:
    """By how much each sensor reads more than the others allow, and the most that a healthy one would.

    The error is NaN where they cannot say. Neither these sensors nor the rows `without` are witnesses.
    """
    wanted, values, count = earlier.config.wanted.copy(), earlier.values.copy(), earlier.rows.sensor_count
    wanted[:count] &= ~np.isnan(readings)
    wanted[sensors] = wanted[without] = False
    values[:count], relations = readings, earlier.network.relations(wanted)
    sums = relations.errors[sensors]
    accuracy, level, sizes = earlier.accuracy, earlier.level.copy(), abs(sums)
    level[:count] = readings
    bound = product(sizes, accuracy.offset + accuracy.gain * np.abs(np.nan_to_num(level)) + earlier.slack)
    errors = np.where(relations.fixed[sensors], product(sums, np.nan_to_num(values)), np.nan)
    return errors, bound + priors.CONTRADICTED_SIGMAS * np.sqrt(product(sizes.power(2), accuracy.noise**2))
