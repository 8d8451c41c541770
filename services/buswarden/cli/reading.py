"""The options of every command that reads a recording."""

from enum import StrEnum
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
LenientOption = Annotated[
    bool, typer.Option("--lenient", help="Skip and count cells that cannot be read.", rich_help_panel=_PANEL)
]


def read_options(
    sheet: str | None,
    encoding: str | None,
    decimal: DecimalMark | None,
    date_order: DateOrder | None,
    lenient: bool,
) -> ReadOptions:
    return ReadOptions(
        sheet=sheet,
        encoding=encoding,
        decimal=None if decimal is None else "," if decimal is DecimalMark.COMMA else ".",
        date_order=None if date_order is None else "dmy" if date_order is DateOrder.DMY else "mdy",
        lenient=lenient,
    )
