"""Rows from one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import openpyxl

from buswarden.errors import InputError
from buswarden.recordings.arrays import cell_of
from buswarden.recordings.layout import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.packing import LARGEST_UNPACKED
from buswarden.recordings.request import Request
from buswarden.recordings.source import TITLE_ROWS, Chunk
from buswarden.recordings.units import fold
from buswarden.suggestions import printable, quote, some

LARGEST_OTHER_PART = 64 * 2**20
"""Only sheets are streamed; shared text and styles are held in memory."""
_MOST_ROWS = 2**20


class Workbook:
    row_word = "row"
    delimiter: str | None = None

    def __init__(self, file: io.BufferedReader, request: Request, stem: str, notes: Notes):
        options = request.options
        with _damage_reported():
            _check_sizes(file)
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        titles = [sheet.title for sheet in sheets]
        if options.sheet is None:
            choices = sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible")
        else:
            choices = [sheets[_sheet_index(options.sheet, titles)]]
        refusals = []
        for sheet in choices:
            try:
                self._open(sheet, request, stem)
            except InputError as error:
                refusals.append(f"sheet {quote(sheet.title)}: {error}")
                continue
            if others := [other.title for other in choices if other is not sheet]:
                notes.say(f"only sheet {quote(sheet.title)} was read; --sheet chooses from {some(others)}")
            return
        raise InputError("\n  ".join(refusals[:10]) or "the workbook has no sheet")

    def progress(self) -> float | None:
        return min(self._number / self._length, 1.0) if self._length else None

    def chunks(self, rows: int) -> Iterator[Chunk]:
        width = len(self.header.cells)
        while taken := self._take(rows):
            fitted = [cells[:width] + [""] * (width - len(cells)) for cells in taken]
            yield Chunk(list(enumerate(fitted, self._number + 1)).copy)
            self._number += len(taken)
            if self._number > _MOST_ROWS:
                raise InputError(f"the sheet has more than the format's limit of {_MOST_ROWS:,} rows")

    def _open(self, sheet: Any, request: Request, stem: str) -> None:
        self._length: int | None = sheet.max_row
        # Some programs store a wrong size, and it would cut the table short.
        sheet.reset_dimensions()
        self._rows: Iterator[list[str]] = (
            list(map(cell_of, row)) for row in sheet.iter_rows(values_only=True)
        )
        head = self._take(TITLE_ROWS + 1)
        index, self.header = choose_header(head, request, stem)
        self._number = index + 1
        self._rows = chain(head[self._number :], self._rows)

    def _take(self, most: int) -> list[list[str]]:
        with _damage_reported():
            return list(islice(self._rows, most))


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        cause = printable(str(error))[:200]
        raise InputError(f"not a readable xlsx workbook ({cause}); save it again as xlsx or CSV") from None


def _check_sizes(file: io.BufferedReader) -> None:
    with zipfile.ZipFile(file) as archive:
        for part in archive.infolist():
            limit = LARGEST_UNPACKED if "worksheets/" in part.filename else LARGEST_OTHER_PART
            if part.file_size > limit:
                raise InputError(
                    f"{quote(part.filename)} unpacks to more than the limit of {limit >> 20} MiB"
                )


def _sheet_index(wanted: str, titles: list[str]) -> int:
    for spelt in (titles, map(fold, titles), map(str, range(1, len(titles) + 1))):
        for index, title in enumerate(spelt):
            if title in (wanted, fold(wanted)):
                return index
    raise InputError(f"no sheet {quote(wanted)}; it has {some(titles, most=30)}")
