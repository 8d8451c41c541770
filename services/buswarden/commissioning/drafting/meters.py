"""Each column as a meter: its quantity, scale, noise, step and rate, and its readings on common frames."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from buswarden.commissioning.drafting.fitting import bound, correlation
from buswarden.commissioning.drafting.naming import (
    Part,
    Quantity,
    family_of,
    part_of,
    quantity_of,
    stem_of,
    without,
)
from buswarden.commissioning.rounding import rounded
from buswarden.errors import InputError
from buswarden.messages.ticks import ticks_of
from buswarden.network.arrays import Floats
from buswarden.recordings.contents import ColumnSamples

ELECTRICAL = ("voltage", "current", "power")
FLAGS = ("STATE", "TRIP", "CMD")
GAUGES = ("temperature", "charge")
LEAST_FRAMES = 20
_MOST_CELLS = 4_000_000
# Low-voltage DC ends here, so larger numbers are more likely millivolts or milliamperes.
_MOST_PLAIN = 1500
_STEADY = 0.85
"""Where no name says what a column is, one that keeps above this share of its top is a voltage."""
_CELL_VOLTS = (0.4, 5.0)
_BLOCK_FRAMES = 5
_CALM_SHARE = 0.85


@dataclass(eq=False)
class Meter:
    name: str
    quantity: Quantity
    scale: float
    guessed: bool
    """Whether the quantity or scale comes from its readings, and not from its name."""
    resolution: float
    period: float
    frames: Floats
    """After `scale`. The last sample stands until the next."""
    noise: float
    means: Floats
    """Of a few calm frames at a time. Linear laws hold for these too, with less noise and no skew."""
    slack: float = 1.0
    """Widens its accuracy, where the draft has proved too strict for its own recording."""
    rests: bool = False
    """It has stood still for longer than its noise allows, so the draft declares none."""
    derived: bool = False
    one_way: bool = False

    @cached_property
    def part(self) -> Part:
        return part_of(self.name)

    @cached_property
    def stem(self) -> Part:
        return stem_of(self.part)

    @cached_property
    def direction(self) -> int:
        return -1 if self.frames.mean() < 0 else 1

    @cached_property
    def usual(self) -> Floats:
        """Its frames, positive the way that it mostly reads."""
        return self.direction * self.frames

    @cached_property
    def is_live(self) -> bool:
        """A reading that never moves, or is all noise, agrees with others of its kind wherever they are."""
        low, top = np.quantile(self.frames, [0.02, 0.98])
        return bool(top > 20 * self.noise and top > -10 * low and np.ptp(self.frames))

    @cached_property
    def is_cell(self) -> bool:
        """One of several, or their lowest or highest."""
        return "cell" in self.part and len(self.part) > 1 and bound(self.frames) < _CELL_VOLTS[1]

    @property
    def deadband(self) -> float:
        """The gap around zero, if the readings on both sides of it keep out of one."""
        below, above = -self.frames[self.frames < 0], self.frames[self.frames > 0]
        edges = [side.min() for side in (below, above) if len(side) > LEAST_FRAMES and not self.frames.all()]
        even = len(edges) == 2 and max(edges) < min(1.5 * min(edges), bound(self.frames) / 10)
        return rounded(min(edges)) if even and min(edges) > 2.5 * self.resolution > 0 else 0.0

    @property
    def scatter(self) -> float:
        """One sigma of a frame's reading."""
        return float(np.hypot(self.noise, self.resolution / np.sqrt(12)))


def read_meters(traces: Sequence[ColumnSamples]) -> tuple[list[Meter], float]:
    """With the period of their frames. Columns with under two samples are left out."""
    traces = [trace for trace in traces if len(np.unique(trace.times)) > 1]
    paces = [_pace(trace.times) for trace in traces]
    period = rounded(float(np.quantile(paces, 0.25, method="lower")), 2) if paces else 1.0
    ticks = [ticks_of(trace.times, period) for trace in traces]
    frames = np.unique(np.concatenate([[], *ticks]))[: _MOST_CELLS // max(1, len(traces))]
    if len(frames) < LEAST_FRAMES:
        raise InputError(
            f"a draft needs at least {LEAST_FRAMES} frames with numbers, and these have {len(frames)}"
        )
    unnamed = not any(quantity_of(trace.name, trace.unit)[0] in ("voltage", "current") for trace in traces)
    meters = []
    for trace, own in zip(traces, ticks, strict=True):
        pace = _regular_pace(trace.times)
        quantity, scale, guessed = _quantity_and_scale(trace, unnamed)
        values = trace.values * scale
        held = values[np.maximum(0, np.searchsorted(own, frames, side="right") - 1)]
        step = _resolution(values)
        noise = _noise(values[values != 0] if values.any() else values, step)
        meters.append(Meter(trace.name, quantity, scale, guessed, step, pace, held, noise, held))
    _find_branch_ammeters(meters)
    _find_copies(meters)
    _take_means(meters)
    for quantity in ("voltage", "current"):
        if alike := [meter for meter in meters if meter.quantity == quantity]:
            _lower_noise(alike)
    return meters, period


def _quantity_and_scale(trace: ColumnSamples, unnamed: bool) -> tuple[Quantity, float, bool]:
    quantity, size = quantity_of(trace.name, trace.unit)
    levels = set(np.unique(trace.values)[:4].tolist())
    two_valued = levels <= {-1, 0, 1}
    if guessed := unnamed and not two_valued and not trace.unit and quantity not in ("other", *GAUGES):
        low, high = np.quantile(np.abs(trace.values), [0.05, 0.95])
        quantity = "voltage" if low > _STEADY * high else "current"
    middle = float(np.median(trace.values))
    if quantity is None and "cell" in part_of(trace.name) and not two_valued:
        for scale in (1.0, 1e-3):
            if _CELL_VOLTS[0] < scale * middle < _CELL_VOLTS[1]:
                return "voltage", scale, False
    if quantity == "charge":
        top = trace.values.max()
        return (quantity, 0.01 if top > 1.05 else 1.0, False) if 0 < top < 105 else ("other", 1.0, False)
    if quantity == "temperature":
        return (quantity if -60 < middle < 150 else "other"), 1.0, False
    if quantity in FLAGS or quantity is None:
        return ((quantity or "STATE") if two_valued else "other"), 1.0, False
    least, most = np.quantile(trace.values, [0.01, 0.99])
    large = size is None and quantity in ("voltage", "current") and max(most, -least) > _MOST_PLAIN
    guess = (1e-3 if large else 1.0) * (
        -1 if quantity == "voltage" and most < -least / 50 and np.median(trace.values) < 0.8 * least else 1
    )
    return quantity, (size or 1.0) * guess, guessed or guess != 1


def _find_branch_ammeters(meters: Sequence[Meter]) -> None:
    """Columns that only number a voltmeter's name, as "box_3" does "box_v", and under whose sum it sags."""
    families = defaultdict(list)
    for meter in meters:
        if meter.quantity == "other" and quantity_of(meter.name, "")[0] is None:
            families[without(family_of(meter.part, 1), "ch|channel")].append(meter)
    for voltmeter in (meter for meter in meters if meter.quantity == "voltage" and meter.part):
        family = families[voltmeter.part]
        if (
            len(family) > 2
            and correlation(np.sum([meter.frames for meter in family], 0), voltmeter.frames) < -0.5
        ):
            for meter in family:
                meter.quantity, meter.guessed = "current", True


def _find_copies(meters: Sequence[Meter]) -> None:
    """Two meters whose noise turns the same way every time are one meter."""
    seen = set[bytes]()
    for meter in (meter for meter in meters if meter.quantity in ELECTRICAL):
        steps = np.diff(meter.frames)
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        meter.derived = meter.usual.tobytes() in seen and bool(turns > max(LEAST_FRAMES, len(steps) / 10))
        seen.add(meter.usual.tobytes())


def _pace(times: Floats) -> float:
    gaps = np.diff(np.unique(times))
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    near = gaps[np.abs(gaps / usual - 1) < 0.4]
    return usual if (np.abs(near / usual - 1) < 1e-3).mean() > 0.8 else float(near.mean())


def _regular_pace(times: Floats) -> float:
    """0 for a sensor that reports when it likes."""
    low, usual, high = np.quantile(np.diff(np.unique(times)), [0.1, 0.5, 0.8])
    return _pace(times) if high - low < usual / 2 else 0.0


def _resolution(values: Floats) -> float:
    """The step of which all gaps between readings are multiples, to the digits written."""
    gaps = np.diff(np.unique(values))
    if not len(gaps) or len(gaps) > len(values) * 0.8:
        return 0.0
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    near = gaps[gaps < 10 * step] / step
    # A few levels far apart are a load's, and no converter's steps.
    fine = step < 0.1 * np.abs(values).max() or len(gaps) > 3
    repeats = (np.diff(values) == 0).mean() > 0.2
    return rounded(step, 4) if fine and (repeats or (np.abs(near - np.round(near)) < 0.25).all()) else 0.0


def _noise(values: Floats, step: float) -> float:
    """From one sample to the next, without the jumps."""
    changes = np.abs(np.diff(values))
    if not len(changes):
        return 0.0
    usual = changes[changes <= max(6 * np.median(changes), 2.5 * step)]
    return float(np.sqrt(np.mean(usual**2) / 2))


def _take_means(meters: Sequence[Meter]) -> None:
    table = np.array([meter.frames for meter in meters])
    scatters = np.array(
        [meter.scatter if meter.quantity in ("voltage", "current") else 0 for meter in meters]
    )
    jumps = (np.abs(np.diff(table)) / np.where(scatters > 0, scatters, np.inf)[:, None]).max(axis=0)
    unrest = np.maximum(np.r_[0, jumps], np.r_[jumps, 0])
    calm = table[:, unrest <= np.quantile(unrest, _CALM_SHARE)]
    size = block_frames(meters[0])
    means = calm[:, : calm.shape[1] // size * size].reshape(len(meters), -1, size).mean(axis=2)
    for meter, own in zip(meters, means, strict=True):
        meter.means = own


def wander(rests: Floats) -> Floats:
    """The variance that lasts from one mean to the next, beyond what noise would give."""
    centred = rests - rests.mean(axis=-1, keepdims=True)
    lasting = (centred[..., 1:] * centred[..., :-1]).mean(axis=-1)
    return np.asarray(lasting - centred.var(axis=-1) * (0.1 + 3 / np.sqrt(centred.shape[-1])))


def block_frames(meter: Meter) -> int:
    return min(_BLOCK_FRAMES, max(1, len(meter.frames) // 50))


def _lower_noise(meters: Sequence[Meter]) -> None:
    """What moves two meters of one quantity alike from frame to frame is the system, not their noise."""
    changes = np.array([np.diff(meter.frames) for meter in meters])
    products = changes @ changes.T
    squares = np.diag(products)
    apart = squares[:, None] + squares - 2 * np.abs(products)
    np.fill_diagonal(apart, np.inf)
    for meter, distances in zip(meters, apart, strict=True):
        noise = float(np.sqrt(max(0, distances.min()) / (2 * changes.shape[1])))
        if noise > 0:
            meter.noise = min(meter.noise, noise)
