"""The options of every command that reads a recording."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from buswarden.recordings.request import ReadOptions

_PANEL = "Reading the recording"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class TimeUnit(StrEnum):
    SECONDS = "s"
    MILLISECONDS = "ms"
    MICROSECONDS = "us"
    NANOSECONDS = "ns"
    MINUTES = "min"
    HOURS = "h"
    DAYS = "d"


RecordingsArgument = Annotated[
    list[Path],
    typer.Argument(help="CSV, xlsx, Parquet, JSON Lines or LabVIEW, also gzipped or zipped. Merged by time."),
]
SheetOption = Annotated[
    str | None,
    typer.Option(help="A workbook's sheet, by name or number. Default: the first.", rich_help_panel=_PANEL),
]
EncodingOption = Annotated[
    str | None, typer.Option(help="The file's code page, such as cp1251.", rich_help_panel=_PANEL)
]
DecimalOption = Annotated[
    DecimalMark | None,
    typer.Option(help="The decimal mark, where the file leaves it open.", rich_help_panel=_PANEL),
]
DateOrderOption = Annotated[
    DateOrder | None, typer.Option(help="How to read a date such as 01/02/2024.", rich_help_panel=_PANEL)
]
TimeColumnOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The header of the column that holds the time.", rich_help_panel=_PANEL
    ),
]
TimeUnitOption = Annotated[
    TimeUnit | None, typer.Option(help="What a time that is a bare number counts.", rich_help_panel=_PANEL)
]
ZoneOption = Annotated[
    str | None,
    typer.Option(help="The zone of dates that name none, such as Europe/Berlin.", rich_help_panel=_PANEL),
]
LenientOption = Annotated[
    bool, typer.Option("--lenient", help="Skip and count unreadable and extra cells.", rich_help_panel=_PANEL)
]


def read_options(
    sheet: str | None,
    encoding: str | None,
    decimal: DecimalMark | None,
    date_order: DateOrder | None,
    lenient: bool,
    time_column: str | None,
    time_unit: TimeUnit | None,
    zone: str | None,
) -> ReadOptions:
    return ReadOptions(
        sheet=sheet,
        encoding=encoding,
        decimal=None if decimal is None else "," if decimal is DecimalMark.COMMA else ".",
        date_order=None if date_order is None else "dmy" if date_order is DateOrder.DMY else "mdy",
        lenient=lenient,
        time_column=time_column,
        time_unit=time_unit and time_unit.value,
        zone=zone,
    )
