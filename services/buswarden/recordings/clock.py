"""From a time cell to seconds."""

import math
import re
from collections.abc import Callable, Iterable

from buswarden.recordings import dates
from buswarden.recordings.numbers import AmbiguousCell, Numbers, UnreadableCell, is_no_value, tidy
from buswarden.recordings.request import DateOrder

_LONGEST = 80
_MINUTES_AND_SECONDS = re.compile(r"(\d+):([0-5]\d[.,]\d+)")


class Clock:
    """Reads one file's times. A date becomes seconds since 1970, in UTC unless it names an offset."""

    def __init__(self, numbers: Numbers, order: DateOrder | None, look_ahead: Callable[[], Iterable[str]]):
        """`look_ahead` reads the time column afresh. It is needed only for a date such as 01/02/2024."""
        self._numbers = numbers
        self._order = order
        self._look_ahead = look_ahead
        self._day = ("", 0)

    def read(self, cell: str, per_second: float, near: float | None) -> float:
        """NaN where the cell says that it has no value. A time without a date takes the day of `near`."""
        text = tidy(cell)
        if is_no_value(text):
            return math.nan
        if ":" not in text and "_" not in text:
            try:
                return self._numbers.read(cell) / per_second
            except AmbiguousCell:
                raise
            except UnreadableCell:
                pass
        try:
            return self._read_stamp(text, near)
        except (ValueError, OverflowError):
            raise UnreadableCell("is neither seconds nor a date and time like 2024-03-01 14:05:00") from None

    def _read_stamp(self, text: str, near: float | None) -> float:
        if len(text) > _LONGEST:
            raise ValueError(text)
        if short := _MINUTES_AND_SECONDS.fullmatch(text):
            return _unwrapped(int(short[1]) * 60 + float(short[2].replace(",", ".")), 3600, near)
        day, seconds = dates.split_stamp(text)
        if not day and seconds is not None:
            if text.count(":") == 1 and not text.endswith(("m", "m.")):
                raise AmbiguousCell("may be hours and minutes or minutes and seconds; write it as HH:MM:SS")
            return _unwrapped(seconds, dates.DAY, near)
        if day != self._day[0]:
            self._day = day, self._midnight(day)
        return self._day[1] + (seconds or 0.0)

    def _midnight(self, day: str) -> int:
        self._order = self._order or dates.order_of(day)
        try:
            return dates.midnight(day, self._order)
        except dates.UnknownOrder:
            self._order = dates.order_shown_by(map(_day_part, self._look_ahead()))
        if self._order is None:
            raise AmbiguousCell(
                "is ambiguous: the date may have the day or the month first; say which with "
                "--date-order dmy or mdy"
            )
        return dates.midnight(day, self._order)


def _unwrapped(seconds: float, turn: int, near: float | None) -> float:
    """A clock's face starts again from zero at every turn."""
    return seconds if near is None else seconds + max(0, round((near - seconds) / turn)) * turn


def _day_part(cell: str) -> str:
    return re.split(r"[ ,t_]", tidy(cell), maxsplit=1)[0]
