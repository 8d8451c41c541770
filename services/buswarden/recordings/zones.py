"""From the time on a wall clock to UTC, through the hour that autumn repeats."""

import math
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from buswarden.errors import InputError
from buswarden.recordings.counts import LATEST
from buswarden.recordings.notes import Notes
from buswarden.recordings.numbers import UnreadableCell
from buswarden.suggestions import nearest, quote

HOUR = 3600
# fmt: off
_HOURS_EAST = {
    "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3,
    "wat": 1, "sast": 2, "eat": 3, "ist": 5.5, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5,
    "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3, "ast": -4, "adt": -3, "est": -5,
    "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8,
    "hst": -10,
}
# fmt: on
_SHARED_NAMES = ("ist", "cst", "bst", "ast")
_JITTER = 60
_EPOCH = datetime(1970, 1, 1)


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def find_zone(name: str) -> tzinfo | None:
    known = _zone_names().get(name.casefold())
    if known is None and name.casefold() in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[name.casefold()]))
    return ZoneInfo(known) if known else None


def given_zone(name: str) -> tzinfo:
    if (zone := find_zone(name)) is None:
        close = nearest(name, (key for key in _zone_names().values() if key[-3:] == name[-3:]), cutoff=0.5)
        raise InputError(f"unknown time zone {quote(name)}; try one such as {close or 'Europe/Berlin'}")
    return zone


class WallClock:
    """Wall times are seconds since 1970 as if they were in UTC."""

    def __init__(self, zone: tzinfo | None, repeated_hours: set[float], notes: Notes) -> None:
        self._zone, self._repeated, self._notes = zone, repeated_hours, notes
        self._first, self._wall, self._time, self._step = math.inf, 0.0, 0.0, 0.0
        self._trend = 0
        """Steps forward less steps back: a file may have its newest row first."""
        self._started = self._shared_times = False

    def resume(self, time: float, step: float) -> None:
        """As if the rows of an earlier file, which ended at `time`, had come first."""
        offset = -HOUR * len(self._repeated)
        if self._zone and 0 < time < LATEST:
            offset = int(
                (datetime.fromtimestamp(time, self._zone).utcoffset() or timedelta()).total_seconds()
            )
        self._first, self._wall, self._time, self._step = -math.inf, time + offset, time, step

    def moments(self, wall: float, name: str | None) -> list[float]:
        """What a wall time can mean, in order."""
        if name in _HOURS_EAST:
            return [wall - self._offset_called(name, wall)]
        zone = find_zone(name) if name else self._zone
        if zone:
            return sorted({wall - offset for offset, _ in _offsets(zone, wall)})
        if name:
            raise UnreadableCell("names an unknown time zone; write an offset such as +01:00 in its place")
        shifted = wall + HOUR * sum(wall >= start + HOUR for start in self._repeated)
        return [shifted, shifted + HOUR] if wall - wall % HOUR in self._repeated else [shifted]

    def follow(self, wall: float, name: str | None) -> float:
        """The time of the next row. Of an hour's two passes, the first that keeps the rows' order."""
        # With a row an hour, the repeated hour shows as one time written twice.
        again = wall == self._wall and abs(self._step) == HOUR and not self._shared_times
        if not (name or self._zone) and (again or wall < self._wall - _JITTER):
            self._look_for_autumn(wall)
        moments, way = self.moments(wall, name), -1 if self._trend < 0 else 1
        least = 1 if again else -_JITTER
        onward = (moment for moment in moments[::way] if way * (moment - self._time) >= least)
        time = next(onward, moments[::way][0])
        if not self._started:
            self._started, self._first = True, min(self._first, wall)
        elif time == self._time:
            self._shared_times = True
        else:
            self._step = time - self._time
            self._trend += 1 if self._step > 0 else -1
        self._wall, self._time = wall, time
        return time

    def _look_for_autumn(self, wall: float) -> None:
        """Clocks go back early on an autumn Sunday, north or south, and not to the file's start."""
        start, date = wall - wall % HOUR, _EPOCH + timedelta(seconds=wall)
        in_season = date.weekday() == 6 and date.month in (4, 10, 11) and date.hour in (1, 2, 3)
        by_an_hour = self._wall <= start + HOUR and self._wall - wall >= HOUR - max(2 * self._step, HOUR / 2)
        if in_season and by_an_hour and self._step > 0 and self._first < wall - _JITTER:
            self._repeated.add(start)
            self._notes.say(
                f"the hour from {date:%Y-%m-%d %H}:00 comes twice, as when clocks go back, so later times "
                "were moved on by an hour; --zone names the time zone and gives true UTC"
            )

    def _offset_called(self, name: str, wall: float) -> float:
        for offset, called in _offsets(self._zone or UTC, wall):
            if called == name:
                return offset
        if name in _SHARED_NAMES:
            self._notes.say(f"{name.upper()} was read as UTC{_HOURS_EAST[name]:+g}; --zone names another")
        return _HOURS_EAST[name] * HOUR


def _offsets(zone: tzinfo, wall: float) -> list[tuple[float, str]]:
    """The zone's offset and abbreviation, before and after a change of the clocks at this time."""
    passes = [(_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    return [
        ((each.utcoffset() or timedelta()).total_seconds(), (each.tzname() or "").lower()) for each in passes
    ]
