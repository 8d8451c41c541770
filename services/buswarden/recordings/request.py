"""What a caller asks of a table."""

from dataclasses import dataclass
from typing import Literal

ColumnKind = Literal["number", "state", "trip", "time"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    kind: ColumnKind = "number"
    required: bool = False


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
