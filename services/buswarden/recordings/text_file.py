"""Lines from a file in any usual encoding."""

import io
from collections.abc import Iterator, Sequence
from functools import partial

from buswarden.decoding import STRAY_BYTES, code_page_spelling, detect_encoding, has_stray_bytes
from buswarden.errors import InputError
from buswarden.recordings.notes import Notes
from buswarden.recordings.packing import OpenFile
from buswarden.recordings.request import NotATable, Request

LONGEST_LINE = 16 * 2**20


class TextFile:
    def __init__(self, file: OpenFile, request: Request, notes: Notes):
        if request.options.sheet is not None:
            raise InputError("--sheet is for workbooks, and this is a text file")
        self._file = file
        encoding = request.options.encoding or _encoding(file.peek(), request.names, notes)
        try:
            self._stream = io.TextIOWrapper(file, encoding, STRAY_BYTES)
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; try one such as cp1251 or shift_jis") from None
        self.start = file.peek().decode(encoding, "ignore").lstrip()
        """Enough of the text to tell its format."""

    def progress(self) -> float | None:
        return self._file.progress()

    def lines(self) -> Iterator[str]:
        try:
            for number, line in enumerate(iter(partial(self._stream.readline, LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE:
                    raise InputError(f"line {number} is longer than the limit of {LONGEST_LINE >> 20} MiB")
                yield line
        except UnicodeError as error:
            raise InputError(f"it is not {self._stream.encoding}: {error}") from None

    def rewind(self) -> None:
        if not self._file.seekable():
            raise InputError("this format is read twice, so it must be a file and not a pipe")
        self._stream.seek(0)


def _encoding(start: bytes, names: Sequence[str], notes: Notes) -> str:
    try:
        encoding = detect_encoding(start)
    except InputError as error:
        raise NotATable(str(error)) from None
    if encoding != "utf-8" or not has_stray_bytes(start):
        return encoding
    page = code_page_spelling(names, start)
    notes.say(f"it is not UTF-8, so it was read as {page or 'cp1252'}; --encoding names another code page")
    return page or encoding
