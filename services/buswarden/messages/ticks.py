"""Which frame a sample belongs to, in a file and live alike."""

import math
from decimal import Decimal
from functools import cache

import numpy as np
from numpy.typing import NDArray

# A time halfway between two ticks takes the later one, however its division rounded. Otherwise samples
# at 0.05, 0.15 and 0.25 s would leave one tick of 0.1 s empty and put two on the next.
_HALF = 0.5 + 1e-9
_ROUNDING = 1e-15


def tick_of(time: float, period: float) -> int:
    """The number of the nearest tick. The time must be finite."""
    periods = time / period
    return math.floor(periods + _HALF + abs(periods) * _ROUNDING)


def ticks_of(times: NDArray[np.float64], period: float) -> NDArray[np.float64]:
    """`tick_of` for many times, as whole floats, which cannot overflow."""
    periods = times / period
    return np.floor(periods + _HALF + np.abs(periods) * _ROUNDING)


def time_of(tick: int, period: float) -> float:
    """The tick's time as a person would write it: 0.3, not 0.30000000000000004."""
    numerator, denominator = _as_written(period)
    return int(tick) * numerator / denominator


@cache
def _as_written(period: float) -> tuple[int, int]:
    return Decimal(str(period)).as_integer_ratio()
