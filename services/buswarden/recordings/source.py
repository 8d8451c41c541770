"""What the formats of a recording have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from buswarden.recordings.headers import Header

TITLE_ROWS = 200
"""The most rows that may stand above the header."""
CHUNK_LETTERS = 2**20

Row = tuple[int, list[str]]
"""Its number in the file, and one cell for each column of the header."""


@dataclass(frozen=True)
class Chunk:
    rows: Callable[[], list[Row]]
    text: str | None = None
    """The same rows unsplit, where each line is known to be one full row without quotes."""
    first: int = 0
    """The number of the first row of the text or the arrays."""
    arrays: Sequence[NDArray[Any]] = ()
    """The same rows as an array for each column, where the values have types."""


def in_chunks(rows: Iterator[Row], most: int) -> Iterator[Chunk]:
    taken, letters = list[Row](), 0
    for row in rows:
        taken.append(row)
        letters += sum(map(len, row[1]))
        if len(taken) == most or letters > CHUNK_LETTERS:
            yield Chunk(taken.copy)
            taken, letters = [], 0
    if taken:
        yield Chunk(taken.copy)


class RowSource(Protocol):
    header: Header
    delimiter: str | None
    row_word: str
    """What a user calls a row of it."""

    def chunks(self, rows: int) -> Iterator[Chunk]:
        """What follows the header, so many rows at a time at most."""

    @property
    def progress(self) -> Callable[[], float | None]:
        """Gives the share read so far, if the length is known."""
