"""From a time cell to seconds."""

import math
import re
from collections.abc import Callable, Iterable

from buswarden.recordings import dates
from buswarden.recordings.notes import Notes
from buswarden.recordings.numbers import AmbiguousCell, Numbers, UnreadableCell, is_no_value, tidy
from buswarden.recordings.request import Request
from buswarden.recordings.units import is_unit
from buswarden.recordings.zones import WallClock, find_zone, given_zone

_LONGEST = 100
_WITHIN_HOUR = re.compile(r"([^:]*[ Tt_][0-9][0-9]?):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)((?:[^\d.,:].*)?)")
_MINUTES_AND_SECONDS = re.compile(r"(\d+):([0-5]\d[.,]\d+)")


class Clock:
    """Reads one file's times. A date becomes seconds since 1970, and is in UTC unless a zone is known."""

    def __init__(
        self,
        numbers: Numbers,
        request: Request,
        unit: str,
        notes: Notes,
        look_ahead: Callable[[], Iterable[str]],
    ):
        """The header's `unit` may be a zone. `look_ahead` reads the column afresh, for 01/02/2024."""
        self._numbers, self._order, self._look_ahead = numbers, request.options.date_order, look_ahead
        zone = find_zone(unit) if unit == "utc" or (unit and not is_unit(unit)) else None
        if request.options.zone and not zone:
            zone = given_zone(request.options.zone)
        self._wall = WallClock(zone, request.repeated_hours, notes)
        self._follows = request.follows
        if request.follows is not None:
            self._wall.resume(request.follows, request.period)
        self._day = ("", 0)
        self._hour: tuple[tuple[str, str], float, str | None] = ("", ""), 0.0, None
        """Of the latest date: the text around its minutes and seconds, its hour in seconds, its zone."""
        self.counts = False
        """Whether the rows' times are bare numbers."""

    def read(self, cell: str, per_second: float, near: float | None, *, of_row: bool = False) -> float:
        """NaN where the cell says that it has no value. A time without a date takes the day of `near`."""
        parts, near = _WITHIN_HOUR.fullmatch(cell), self._follows if near is None else near
        if parts and (parts[1], parts[4]) == self._hour[0]:
            return self._moment(
                self._hour[1] + int(parts[2]) * 60 + float(parts[3]), self._hour[2], near, of_row
            )
        text = tidy(cell)
        if is_no_value(text):
            return math.nan
        if ":" not in text and "_" not in text:
            try:
                seconds = self._numbers.read(cell) / per_second
            except AmbiguousCell:
                raise
            except UnreadableCell:
                pass
            else:
                self.counts |= of_row and not text.endswith("s")
                return seconds
        try:
            return self._read_stamp(text, parts, near, of_row)
        except (ValueError, OverflowError):
            raise UnreadableCell("is neither seconds nor a date and time like 2024-03-01 14:05:00") from None

    def from_wall(self, times: Iterable[float]) -> list[float]:
        """Of rows whose dates were counted as if in UTC."""
        return [self._wall.follow(time, None) for time in times]

    def _read_stamp(self, text: str, parts: re.Match[str] | None, near: float | None, of_row: bool) -> float:
        if len(text) > _LONGEST:
            raise ValueError(text)
        if short := _MINUTES_AND_SECONDS.fullmatch(text):
            return _unwrapped(int(short[1]) * 60 + float(short[2].replace(",", ".")), 3600, near)
        day, seconds, zone = dates.split_stamp(text)
        if not day and seconds is not None:
            if text.count(":") == 1 and not text.endswith(("m", "m.")):
                raise AmbiguousCell("may be hours and minutes or minutes and seconds; write it as HH:MM:SS")
            return _unwrapped(seconds, dates.DAY, near)
        if day != self._day[0]:
            self._day = day, self._midnight(day)
        self._hour = ("", ""), 0.0, None
        # Most rows differ from the one before only in these, and need not be parsed again.
        if parts and seconds is not None:
            self._hour = (parts[1], parts[4]), round(seconds - int(parts[2]) * 60 - float(parts[3])), zone
        return self._moment(seconds or 0.0, zone, near, of_row)

    def _moment(self, seconds: float, zone: str | None, near: float | None, of_row: bool) -> float:
        wall = self._day[1] + seconds
        if zone == "utc":
            return wall
        if of_row:
            return self._wall.follow(wall, zone)
        return min(self._wall.moments(wall, zone), key=lambda moment: abs(moment - (near or 0.0)))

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
