"""What the bare numbers of a time column count, where nobody has said."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buswarden.recordings.dates import DAY

LATEST = 1e11
"""Seconds since 1970 stay under this until the year 5138; milliseconds passed it in 1973."""
# 1995 to 2100, so that a large count since power-on is seldom taken for a date.
SINCE_1970 = (7.9e8, 4.1e9)
_SERIAL_DAYS = (34_700, 73_000)
_SERIAL_1970 = 25_569


class Count(NamedTuple):
    name: str
    per_second: float
    origin: float = 0.0
    """The count at the start of 1970."""


HOURS = Count("hours", 1 / 3600)
SERIAL_DAYS = Count("a spreadsheet's days", 1 / DAY, _SERIAL_1970)


def since_1970(time: float) -> Count | None:
    for name, per_second in (("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if SINCE_1970[0] < time / per_second < SINCE_1970[1]:
            return Count(f"{name} since 1970", per_second)
    return None


def guess_count(times: NDArray[np.float64], period: float, *, headed: bool) -> Count | None:
    """None for seconds. A column called "time" is in seconds unless it plainly holds dates."""
    middle, steps = float(np.median(times)), np.diff(np.unique(times))
    if (count := since_1970(middle)) or not len(steps):
        return count
    step, count = float(np.quantile(steps, 0.1, method="lower")), SERIAL_DAYS
    if not _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1]:
        count = HOURS
        if headed or not _mostly_whole(steps / HOURS.per_second):
            return None
    if abs(step / count.per_second / period - 1) < 0.01 and count is SERIAL_DAYS:
        return count
    nearer = abs(np.log(step / count.per_second / period)) < abs(np.log(step / period))
    # A logger that counts seconds steps by whole milliseconds; a second is no round share of an hour.
    return count if nearer and not _mostly_whole(steps * 1e3) else None


def _mostly_whole(values: NDArray[np.float64]) -> bool:
    return bool(np.mean((np.abs(values - np.round(values)) < 0.02) & (values > 0.5)) > 0.75)
