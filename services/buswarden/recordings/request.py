"""What a caller asks of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from buswarden.errors import InputError

ColumnKind = Literal["number", "gauge", "state", "trip", "time", "any"]
DateOrder = Literal["dmy", "mdy"]


class NothingToRead(InputError):
    """The file is sound, but has nothing that was asked for. Among several, it is only left out."""


class NotATable(InputError):
    """The file is no text, or no row of it is a header. In an archive, it is only left out."""


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    kind: ColumnKind = "number"
    required: bool = False
    unit_size: float = 1.0
    """0.001 if its bare numbers are millivolts, say. A cell that names its own unit is brought to this."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Answers to what a file may leave open."""

    sheet: str | None = None
    """A workbook's sheet, by name or by number from 1."""
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    lenient: bool = False
    """Skip and count cells that cannot be read, where otherwise the first one stops the reading."""
    time_column: str | None = None
    time_unit: str | None = None
    """What bare numbers in the time column count, such as "h"."""
    zone: str | None = None
    """The time zone of dates that name none, such as "Europe/Berlin"."""


@dataclass(frozen=True)
class Request:
    columns: Sequence[Column]
    """With none, any table will do: the caller wants to know what it holds."""
    options: ReadOptions
    period: float = 1.0
    """The seconds expected between rows, which help to tell the unit of their times."""
    repeated_hours: set[float] = field(default_factory=set)
    """Where clocks were seen to go back. What one file shows holds for those that are read with it."""
    follows: float | None = None
    """The time of an earlier run's newest row, which settles a time that names no day or comes twice."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def with_own_time(self) -> "Request":
        """For a format that has no headers among which to choose the time."""
        return replace(self, options=replace(self.options, time_column=None))
