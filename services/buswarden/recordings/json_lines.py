"""Rows from a file with one JSON object a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from buswarden.errors import InputError
from buswarden.recordings.layout import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import Request
from buswarden.recordings.source import TITLE_ROWS, Chunk, Row, in_chunks
from buswarden.recordings.text_file import TextFile

# These only wrap the channels, and are no part of their names.
_WRAPPERS = ("values", "fields", "tags", "data", "payload")
_MOST_KEYS = 100_000
_WORDS = {None: "", True: "1", False: "0"}
_ONE_A_LINE = "write one object a line, as `jq -c .` does for objects and `jq -c '.[]'` for a list of them"
# Numbers stay text, to be read like any other cell.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class JsonLines:
    row_word = "line"
    delimiter: str | None = None

    def __init__(self, text: TextFile, request: Request, stem: str, notes: Notes):
        self._text, self._lenient, self.progress = text, request.options.lenient, text.progress
        # A key may first come on the last line.
        self._keys: dict[str, str] = {}
        for number, _, record in json_objects(text, notes, lenient=self._lenient):
            self._keys |= {key: "" for key, _ in flat(record, "")}
            if len(self._keys) > _MOST_KEYS:
                raise InputError(f"line {number}: its objects have more than {_MOST_KEYS:,} different keys")
        first = next(self.chunks(TITLE_ROWS), Chunk(list)).rows()
        _, self.header = choose_header([list(self._keys)], request, stem, [cells for _, cells in first])

    def chunks(self, rows: int) -> Iterator[Chunk]:
        self._text.rewind()
        return in_chunks(self._rows(), rows)

    def _rows(self) -> Iterator[Row]:
        for number, _, record in json_objects(self._text, Notes(), lenient=self._lenient):
            yield number, list((self._keys | dict(flat(record, ""))).values())


def json_objects(
    text: TextFile, notes: Notes, *, lenient: bool, prefix: re.Pattern[str] | None = None
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each line's number, the first group of the `prefix` if it has that, and its object."""
    for number, line in enumerate(text.lines(), 1):
        if not line.strip() or line.startswith(("#", "//", "```")):
            continue
        found = prefix.match(line) if prefix else None
        try:
            record = _DECODER.decode(line[found.end() :] if found else line)
            if not isinstance(record, dict):
                raise ValueError("it has no keys")
        except (ValueError, RecursionError) as error:
            if number > 1 and not line.endswith("\n"):
                notes.say(f"line {number}, the last, is cut off and was left out")
            elif found or (number > 1 and lenient):
                notes.tally("line", "without a JSON object left out", f"line {number}")
            else:
                fix = "mend it, or skip such lines with --lenient" if number > 1 else _ONE_A_LINE
                cause = getattr(error, "msg", error)
                raise InputError(f"line {number} is not a JSON object ({cause}); {fix}") from None
        else:
            yield number, found[1] if found else "", record


def flat(value: object, path: str) -> Iterator[tuple[str, str]]:
    """The joined keys and the cell of each scalar in it."""
    stack = [(path, value)]
    while stack:
        path, value = stack.pop()
        if isinstance(value, dict | list):
            prefix = f"{path}." if path and not (path in _WRAPPERS and isinstance(value, dict)) else ""
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            stack += reversed([(f"{prefix}{key}", each) for key, each in inner])
        else:
            yield path, _WORDS[value] if value is None or isinstance(value, bool) else str(value)
