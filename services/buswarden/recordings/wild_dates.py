"""Leaving out the few rows that a logger dated wrongly: in 1970 after a restart, or hours off."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress

import numpy as np
from numpy.typing import NDArray

from buswarden.recordings.cells import Floats, RowBlock
from buswarden.recordings.counts import SINCE_1970
from buswarden.recordings.dates import DAY
from buswarden.recordings.order import LATE_TICKS, ROWS_PER_JUMP

_LONGEST_RUN = 30
"""More rows than this on another clock are a clock that was set, and are followed."""
_CONTEXT = 2 * _LONGEST_RUN
_YEARS_OFF = 5 * 365 * DAY
_HOURS_OFF = 1800
_JITTER = 60
_Mask = NDArray[np.bool_]


def without_wild_dates(
    blocks: Iterable[RowBlock], period: float, left_out: Callable[[int], None]
) -> Iterator[RowBlock]:
    """`left_out` is told each such row's number."""
    before, waiting = deque[RowBlock](), deque[RowBlock]()
    for block in chain(blocks, [None]):
        waiting.extend([block] if block else [])
        while waiting and (block is None or _rows(waiting) - len(waiting[0].times) >= _CONTEXT):
            wild = _wild([*before, *waiting], max(_HOURS_OFF, (LATE_TICKS + 0.5) * period))[_rows(before) :]
            before.append(due := waiting.popleft())
            while _rows(before) - len(before[0].times) >= _CONTEXT:
                before.popleft()
            if (wild := wild[: len(due.times)]).any():
                for row in compress(due.rows, wild):
                    left_out(row)
                due = RowBlock(due.times[~wild], due.values[~wild], list(compress(due.rows, ~wild)))
            if len(due.times):
                yield due


def _rows(blocks: Iterable[RowBlock]) -> int:
    return sum(len(block.times) for block in blocks)


def _wild(blocks: list[RowBlock], far: float) -> _Mask:
    times = np.concatenate([block.times for block in blocks])
    wild, longest = np.zeros(len(times), dtype=bool), min(_LONGEST_RUN, len(times) // 3)
    with np.errstate(over="ignore"):
        if not (np.abs(np.diff(times)) > far).any() or (middle := np.median(times)) < SINCE_1970[0]:
            return wild
        edges = np.flatnonzero(np.diff(np.abs(times - middle) > _YEARS_OFF, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        wild[start:end] = end - start <= longest
    sampled = np.concatenate([~np.isnan(block.values) for block in blocks])
    wild[~wild] = _out_of_sequence(times[~wild], sampled[~wild], far, longest)
    return wild


def _out_of_sequence(times: Floats, sampled: _Mask, far: float, longest: int) -> _Mask:
    """At each jump against the file's order, the shorter run of rows without which there would be none."""
    wild = np.zeros(len(times), dtype=bool)
    times = times if np.sign(np.diff(times)).sum() >= 0 else -times
    jumps = np.flatnonzero(np.diff(times) < -far) + 1
    if len(jumps) > 2 + len(times) / ROWS_PER_JUMP:
        return wild
    for jump in jumps.tolist():
        earlier, later = np.arange(jump)[: -_CONTEXT - 1 : -1], np.arange(jump, len(times))[:_CONTEXT]
        runs = _run(times, sampled, earlier, later, far), _run(-times, sampled, later, earlier, far)
        wild[min((run for run in runs if 0 < len(run) <= longest), key=len, default=[])] = True
    return wild


def _run(
    times: Floats, sampled: _Mask, side: NDArray[np.intp], other: NDArray[np.intp], far: float
) -> list[int]:
    """The rows on one side of a jump that lie far beyond the other side. Both are counted from the jump."""
    beyond = np.logical_and.accumulate(times[side] > times[other[0]] + far)
    run, rest = side[beyond], side[~beyond]
    if not len(run) or (len(rest) and times[rest[0]] > times[other[0]] + _JITTER):
        return []
    # Rows grouped by device jump too, but each channel's own samples stay in order.
    own = sampled[run].any(axis=0)
    contradicted = own & sampled[other[times[other] < times[run].min() - far]].any(axis=0)
    return list(run) if contradicted.any() and 2 * contradicted.sum() >= own.sum() else []
