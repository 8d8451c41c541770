"""Small plots against time, as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median_low
from typing import TypeGuard
from xml.etree.ElementTree import Element

from buswarden.console.markup import length, tag
from buswarden.console.words import is_date

_WIDTH, _HEIGHT = 336, 92
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 330, 12, 76
# A sensor slower than the frames is still one curve: so many of its usual pauses are bridged.
_BRIDGED_PAUSES = 5
_DAY, _CLOCK_STEPS = (
    86400,
    (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200),
)

Values = Sequence[float | None]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, values: Sequence[float], start: float, end: float, pad: float = 0.0) -> "Axis":
        low, high = min(values), max(values)
        spread = high - low
        room = spread * pad if spread > 1e-9 * max(abs(high), 1e-3) else max(abs(high) * 0.01, 0.5)
        return cls(low - room, high + room, start, end)

    def at(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, most: int) -> list[float]:
        rough = (self.high - self.low) / most
        step = next(
            s for n in (1, 2, 5, 10) if (s := n * 10.0 ** math.floor(math.log10(rough))) >= rough * 0.99
        )
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def time_ticks(axis: Axis, most: int) -> list[tuple[float, str]]:
    """Dates fall on round hours or minutes, and name their day if the axis spans more than one."""
    if not is_date(axis.low):
        return [(time, f"{time:.9g} s") for time in axis.ticks(most)]
    rough = (axis.high - axis.low) / most
    step = next((each for each in _CLOCK_STEPS if each >= rough), _DAY * math.ceil(rough / _DAY))
    form = "%Y-%m-%d" if step >= _DAY else "%H:%M" if step >= 60 else "%H:%M:%S"
    form = f"%m-%d {form}" if 60 <= step < _DAY and axis.low // _DAY != axis.high // _DAY else form
    times = range(math.ceil(axis.low / step) * step, math.floor(axis.high) + 1, step)
    return [(time, f"{datetime.fromtimestamp(time, UTC):{form}}") for time in times]


def plot(
    title: str,
    times: Sequence[float],
    curves: Mapping[str, Values],
    moments: Mapping[str, float | None],
    band: tuple[Values, Values] = ((), ()),
) -> Element:
    """Each curve's name is its style too. `moments` are drawn as upright lines, and `band` as shading."""
    values = [value for curve in (*curves.values(), *band) for value in curve if _drawable(value)]
    keys = (tag("span", f"key {name}", name) for name in curves)
    caption = tag("figcaption", "", tag("span", "subject", title), *keys)
    if not values:
        return tag("figure", "plot", caption, tag("p", "quiet", "No samples in this span."))
    across, up = Axis.over(times, _LEFT, _RIGHT), Axis.over(values, _BOTTOM, _TOP, 0.08)
    span = {"data_since": str(min(times)), "data_until": str(max(times))}
    shapes = [tag("rect", "ground", x=_LEFT, y=_TOP, width=_RIGHT - _LEFT, height=_BOTTOM - _TOP, **span)]
    for value in up.ticks(4):
        shapes.append(tag("path", "grid", d=f"M{_LEFT},{length(up.at(value))}H{_RIGHT}"))
        shapes.append(tag("text", "", f"{value:z.5g}", x=_LEFT - 4, y=up.at(value) + 3, text_anchor="end"))
    for time, text in time_ticks(across, 4):
        if across.at(time) < _RIGHT - 16:
            shapes.append(tag("text", "", text, x=across.at(time), y=_HEIGHT - 4, text_anchor="middle"))
    for name, when in moments.items():
        if when is not None and across.low <= when <= across.high:
            x = across.at(when)
            shapes.append(tag("path", "moment", d=f"M{length(x)},{_TOP - 2}V{_BOTTOM}"))
            shapes.append(tag("text", "", name, x=min(x, _RIGHT - 18), y=_TOP - 4, text_anchor="middle"))
    if band[0]:
        shapes.append(tag("path", "band", d=_outline(times, *band, across, up)))
    shapes += [
        tag("path", f"curve {name}", d=_path(times, each, across, up)) for name, each in curves.items()
    ]
    label = f"{title}: {' and '.join(curves)}, between {min(values):.4g} and {max(values):.4g}"
    svg = tag("svg", "", *shapes, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=label)
    return tag("figure", "plot", caption, svg)


def _drawable(value: float | None) -> TypeGuard[float]:
    return value is not None and abs(value) < 1e300


def _outline(times: Sequence[float], low: Values, high: Values, across: Axis, up: Axis) -> str:
    edge = [*zip(times, low, strict=True), *reversed([*zip(times, high, strict=True)])]
    points = [f"{length(across.at(time))},{length(up.at(value))}" for time, value in edge if _drawable(value)]
    return f"M{'L'.join(points)}z" if points else ""


def _path(times: Sequence[float], values: Values, across: Axis, up: Axis) -> str:
    drawn = [(index, value) for index, value in enumerate(values) if _drawable(value)]
    pauses = [after - before for (before, _), (after, _) in pairwise(drawn)]
    pieces, previous, longest = [], -math.inf, _BRIDGED_PAUSES * (median_low(pauses) if pauses[1:] else 1)
    for index, value in drawn:
        point = f"{length(across.at(times[index]))},{length(up.at(value))}"
        # A stroke of no length shows a lone sample as a dot.
        pieces.append(f"L{point}" if index - previous <= longest else f"M{point}h0")
        previous = index
    return "".join(pieces)
