"""Each row's noise as it is seen to be, which may be more than is declared."""

import numpy as np

from buswarden.network.arrays import Floats
from buswarden.network.rows import Rows

# The range of three samples of pure noise stays under this many sigmas.
_REAL_MOVEMENT = 4.5


class Noise:
    def __init__(self, rows: Rows, scale: Floats, colour: Floats) -> None:
        """`scale` and `colour` are for volts and for amperes."""
        self.scale, by_row = scale, scale[rows.dimension]
        self.sigma: Floats = rows.noise * by_row
        self.own: Floats = rows.own_noise * by_row
        self.shared: Floats | None = rows.shared_noise * scale if rows.shared_noise.any() else None
        colours = np.maximum(rows.colour, colour[rows.dimension])
        self.colour: Floats | None = colours if colours.any() else None
        """Correlation from one sample to the next; None if all noise is white."""
        self.least_movement: Floats = _REAL_MOVEMENT * self.sigma
        """By how much a sensor must change over three samples to have really moved."""
        self.least_movement[rows.sensor_count :] = np.inf
