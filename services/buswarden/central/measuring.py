"""From samples as they arrive to the values that people are shown."""

from collections.abc import Callable, Sequence

import numpy as np

from buswarden.network.arrays import Floats
from buswarden.topology.channels import Channel


def measuring(channels: Sequence[Channel]) -> Callable[[Floats], Floats]:
    """Turns a sample of each channel into physical units, with NaN for a `no_value` code.

    Unlike diagnosis's `Scaling`, it keeps an implausible reading: that is the evidence of a sensor's fault.
    """
    scales, zeros = np.array([each.scale for each in channels]), np.array([each.zero for each in channels])
    codes = [(at, code) for at, each in enumerate(channels) for code in each.no_value]

    def measure(samples: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = samples * scales - zeros
        values[[at for at, code in codes if samples[at] == code]] = np.nan
        return values

    return measure
