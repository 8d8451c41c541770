"""The archive's file. It is apart from the history, so that neither waits for the other's commits."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from buswarden.central.history.database import damage, is_damage
from buswarden.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = "trends.sqlite3"
VERSION = 1
_APPLICATION_ID = 0x42575452
_PAGE = 4096
_CREATION = f"""
    PRAGMA page_size = {_PAGE}; PRAGMA auto_vacuum = INCREMENTAL; BEGIN;
    CREATE TABLE runs (id INTEGER PRIMARY KEY, period REAL NOT NULL, channels BLOB NOT NULL);
    CREATE TABLE blocks (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, step REAL NOT NULL,
        since REAL NOT NULL, until REAL NOT NULL, figures BLOB NOT NULL, moments BLOB NOT NULL);
    PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT
"""


class ArchiveError(Exception):
    """The file could not be read or written."""


class ClockRun(NamedTuple):
    """A stretch of one topology over which the clock only went forward."""

    period: float
    channels: dict[str, str]
    """In the order in which they are stored, each with its unit of measure."""


class TrendBlock(NamedTuple):
    """Some steps of every channel, from the frames at `since` to `until`."""

    id: int
    run: int
    step: float
    since: float
    until: float
    size: int


class TrendStore:
    """For one thread at a time, and only inside `transaction`. Without a folder it is in memory."""

    def __init__(self, folder: Path | None, *, deferred: bool = False) -> None:
        self._path = folder / FILE_NAME if folder else None
        self.deferred = deferred
        """While it is set, transactions join into one, which a `close` undoes."""
        self._connection: sqlite3.Connection | None = None
        self.runs: dict[int, ClockRun] = {}
        self.blocks: list[TrendBlock] = []
        """In the order of writing."""

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self.runs, self.blocks = None, {}, []

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """After an `ArchiveError` the next one opens the file again, or a new one if it was damaged."""
        try:
            with nullcontext(self._sql) if self.deferred else self._sql:
                yield
        except sqlite3.Error as error:
            self.close()
            if is_damage(error):
                self._set_aside(error)
            raise ArchiveError(str(error)) from None

    def add_run(self, run: ClockRun) -> int:
        number, channels = max(self.runs, default=0) + 1, zlib.compress(json.dumps(run.channels).encode())
        self._sql.execute("INSERT INTO runs VALUES (?, ?, ?)", (number, run.period, _sealed(channels)))
        self.runs[number] = run
        return number

    def add(self, run: int, step: float, span: tuple[float, float], figures: bytes, moments: bytes) -> None:
        row = self.blocks[-1].id + 1 if self.blocks else 1, run, step, *span
        blobs = _sealed(figures), _sealed(moments)
        self._sql.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", (*row, *blobs))
        self.blocks.append(TrendBlock(*row, sum(map(len, blobs))))

    def read(self, block: TrendBlock, part: Literal["figures", "moments"]) -> bytes:
        with self._sql.blobopen("blocks", part, block.id, readonly=True) as blob:
            return _unsealed(blob.read())

    def remove(self, block: TrendBlock) -> None:
        self._sql.execute("DELETE FROM blocks WHERE id = ?", (block.id,))
        self.blocks.remove(block)
        if not any(each.run == block.run for each in self.blocks):
            self._sql.execute("DELETE FROM runs WHERE id = ?", (block.run,))
            del self.runs[block.run]

    def bytes_used(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * _PAGE

    def shrink_to(self, size: int) -> None:
        """As far as it has free pages. Those within `size` stay, since moving pages writes them again."""
        for _ in range(min(self._pragma("page_count") - size // _PAGE, self._pragma("freelist_count"))):
            self._sql.execute("PRAGMA incremental_vacuum(1)").fetchall()

    @property
    def _sql(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = sqlite3.connect(self._path or ":memory:", timeout=1, check_same_thread=False)
            self._load(self._connection)
        return self._connection

    def _load(self, sql: sqlite3.Connection) -> None:
        # A rollback journal leaves out new and free pages. A write-ahead log would write everything twice.
        sql.executescript("PRAGMA secure_delete = OFF; PRAGMA journal_mode = DELETE")
        sql.execute(f"PRAGMA cache_spill = {not self.deferred}")
        if not sql.execute("SELECT 1 FROM sqlite_master").fetchall():
            sql.executescript(_CREATION)
        if self._pragma("application_id") != _APPLICATION_ID:
            raise damage("it is not a trend archive")
        if (version := self._pragma("user_version")) > VERSION:
            self.close()
            raise InputError(f"{self._path}: trend archive version {version} needs a newer buswarden")
        for number, period, channels in sql.execute("SELECT * FROM runs ORDER BY id"):
            self.runs[number] = ClockRun(period, json.loads(zlib.decompress(_unsealed(channels))))
        rows = "SELECT id, run, step, since, until, length(figures) + length(moments) FROM blocks ORDER BY id"
        self.blocks = [TrendBlock(*row) for row in sql.execute(rows)]

    def _pragma(self, name: str) -> int:
        return int(self._sql.execute(f"PRAGMA {name}").fetchall()[0][0])

    def _set_aside(self, error: Exception) -> None:
        if self._path:
            with suppress(OSError):
                kept = self._path.replace(self._path.with_name("trends-damaged.sqlite3"))
                where = {"cause": str(error), "kept": str(kept)}
                log.error("the trend archive is damaged; starting a new one", extra=where)


def _sealed(content: bytes) -> bytes:
    """With a checksum, since SQLite does not notice a changed byte in a blob."""
    return content + zlib.crc32(content).to_bytes(4)


def _unsealed(blob: bytes) -> bytes:
    if zlib.crc32(content := blob[:-4]).to_bytes(4) != blob[-4:]:
        raise damage("a checksum is wrong")
    return content
