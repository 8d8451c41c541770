"""Rows from Signal K deltas, one a line, as its server streams or logs them."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from buswarden.recordings.json_lines import flat, json_objects
from buswarden.recordings.layout import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import Request
from buswarden.recordings.source import Chunk, Row, in_chunks
from buswarden.recordings.text_file import TextFile
from buswarden.suggestions import quote

# The server's own log puts the time of arrival and the kind of input before each message.
_LOGGED = re.compile(r"(\d{13});[^;\n]*;")
_DELTA = re.compile(rf'^(?:{_LOGGED.pattern})?[ \t]*\{{.*"updates"\s*:\s*\[', re.MULTILINE)
_OWN = "vessels.self"


def holds_deltas(start: str) -> bool:
    return '"path"' in start and _DELTA.search(start) is not None


class SignalK:
    """A value's channel is its path, or `SOURCE.PATH` where that is asked for."""

    row_word = "line"
    delimiter: str | None = None

    def __init__(self, text: TextFile, request: Request, notes: Notes):
        self._text, self._notes, self.progress = text, notes, text.progress
        self._lenient, self._wanted = request.options.lenient, set(request.names)
        _, self.header = choose_header([["time", "channel", "value"]], request.with_own_time(), "")
        contexts, self._own = Counter[str](), {_OWN}
        for _, _, delta in json_objects(text, notes, lenient=self._lenient, prefix=_LOGGED):
            if "self" in delta:  # the server's greeting
                self._own.add("vessels." + str(delta["self"]).removeprefix("vessels."))
            elif "updates" in delta and len(contexts) < 100_000:
                contexts[_context(delta)] += 1
        if not self._own & contexts.keys():
            self._own.update(context for context, _ in contexts.most_common(1))
        text.rewind()

    def chunks(self, rows: int) -> Iterator[Chunk]:
        return in_chunks(self._rows(), rows)

    def _rows(self) -> Iterator[Row]:
        sources: dict[str, str] = {}
        for number, arrival, delta in json_objects(
            self._text, Notes(), lenient=self._lenient, prefix=_LOGGED
        ):
            if _context(delta) not in self._own:
                self._notes.tally("delta", "of another vessel left out", f"line {number}")
                continue
            for update in _objects(delta.get("updates")):
                time, source = str(update.get("timestamp") or arrival), _source(update)
                for entry in _objects(update.get("values")):
                    for path, cell in flat(entry.get("value"), str(entry.get("path") or "")):
                        if f"{source}.{path}" in self._wanted:
                            path = f"{source}.{path}"
                        elif path in self._wanted and sources.setdefault(path, source) != source:
                            one = quote(f"{sources[path]}.{path}")
                            self._notes.say(
                                f"{quote(path)} has several sources; a channel {one} takes only one"
                            )
                        yield number, [time, path, cell]


def _context(delta: dict[str, Any]) -> str:
    return str(delta.get("context") or _OWN)


def _objects(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def _source(update: dict[str, Any]) -> str:
    if "$source" in update or not isinstance(source := update.get("source"), dict):
        return str(update.get("$source", ""))
    return ".".join(str(source[key]) for key in ("label", "src", "talker") if key in source)
