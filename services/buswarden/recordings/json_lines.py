"""Rows from a file with one JSON object a line."""

import json
from collections.abc import Iterator
from itertools import islice

from buswarden.errors import InputError
from buswarden.recordings.headers import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import Request
from buswarden.recordings.source import Chunk
from buswarden.recordings.text_file import TextFile

# These only wrap the channels, and are no part of their names.
_WRAPPERS = ("values", "fields", "tags", "data", "payload")
_MOST_KEYS = 100_000
_WORDS = {None: "", True: "1", False: "0"}


class JsonLines:
    row_word = "line"
    delimiter: str | None = None

    def __init__(self, text: TextFile, request: Request, stem: str, notes: Notes):
        self._text, self._lenient, self.progress = text, request.options.lenient, text.progress
        # A key may first come on the last line.
        keys: dict[str, None] = {}
        for number, record in self._records(notes):
            keys |= dict.fromkeys(record)
            if len(keys) > _MOST_KEYS:
                raise InputError(f"line {number}: its objects have more than {_MOST_KEYS:,} different keys")
        _, self.header = choose_header([list(keys)], request, stem)
        text.rewind()

    def chunks(self, rows: int) -> Iterator[Chunk]:
        records, keys = self._records(Notes()), self.header.cells
        while taken := [(at, [record.get(key, "") for key in keys]) for at, record in islice(records, rows)]:
            yield Chunk(taken.copy)

    def _records(self, notes: Notes) -> Iterator[tuple[int, dict[str, str]]]:
        for number, line in enumerate(self._text.lines(), 1):
            if not line.strip() or line.startswith(("#", "//", "```")):
                continue
            try:
                # Numbers stay text, to be read like any other cell.
                record = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
                if not isinstance(record, dict):
                    raise ValueError("it has no keys")
                yield number, dict(_flat(record, ""))
            except (ValueError, RecursionError) as error:
                if number > 1 and not line.endswith("\n"):
                    notes.say(f"line {number}, the last, is cut off and was left out")
                elif number > 1 and self._lenient:
                    notes.tally("line", "without a JSON object left out", f"line {number}")
                else:
                    fix = "mend it, or skip such lines with --lenient" if number > 1 else _ONE_A_LINE
                    cause = getattr(error, "msg", error)
                    raise InputError(f"line {number} is not a JSON object ({cause}); {fix}") from None


_ONE_A_LINE = "write one object a line, as `jq -c .` does for objects and `jq -c '.[]'` for a list of them"


def _flat(value: object, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        prefix = f"{path}." if path and not (path in _WRAPPERS and isinstance(value, dict)) else ""
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(inner, f"{prefix}{key}")
    else:
        yield path, _WORDS[value] if value is None or isinstance(value, bool) else str(value)
