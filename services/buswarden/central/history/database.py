"""A database that keeps working when its disk does not.

Rows are written to memory and then moved to the file. What cannot be moved waits in memory, and
every query reads both.
"""

import errno
import logging
import sqlite3
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from buswarden.central.history import schema
from buswarden.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite3"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Database:
    """Safe to share between threads. In SQL, `{table}` stands for a table's rows wherever they are."""

    def __init__(self, folder: Path | None) -> None:
        self.path = folder / FILE_NAME if folder else None
        self.write_trouble: str | None = None
        self.set_aside: Path | None = None
        """Where a damaged file was put."""
        self.attached = False
        self._lock = threading.RLock()
        self._claim = _claim(folder) if folder else None
        self._sql = sqlite3.connect(":memory:", check_same_thread=False, timeout=0.1)
        self._sql.executescript(schema.creation("main"))
        try:
            self.save([])
        except InputError:
            self.close()
            raise
        unread = self.path and not self.attached and self.path.is_file() and self.path.stat().st_size
        self.past_unknown = bool(self.set_aside or unread)
        """Whether there was a history that could not be read at the start."""

    def close(self) -> None:
        with self._lock:
            self._sql.close()
            if self._claim:
                self._claim.close()

    def put(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        with self._lock, self._sql:
            for row in rows:
                self._sql.execute(f"REPLACE INTO main.{table} VALUES ({','.join('?' * len(row))})", row)

    def save(self, tables: Sequence[str]) -> bool:
        """Move these tables' waiting rows to the file, all or none. False if they are still waiting."""
        if not self.path:
            return False
        with self._lock:
            try:
                if not self.attached:
                    self._attach(self.path)
                with self._sql:
                    moved = sum(self._move(table) for table in tables)
            except sqlite3.Error as error:
                return self.save(tables) if self._replace_damaged(error) else self._failed(error)
        if moved and self.write_trouble:
            self.write_trouble = None
            log.info("the history is being written again")
        return True

    def keep_newest(self, table: str, *, in_memory: int, on_disk: int | None = None) -> None:
        key = schema.key_of(table)
        with self._lock, suppress(sqlite3.Error):  # The next save will report it.
            for place, count in (("main", in_memory), ("disk", on_disk if self.attached else None)):
                if count is not None:
                    edge = f"SELECT {key} FROM {place}.{table} ORDER BY {key} DESC LIMIT 1 OFFSET ?"
                    with self._sql:
                        self._sql.execute(f"DELETE FROM {place}.{table} WHERE {key} <= ({edge})", (count,))

    def forget(self, table: str, condition: str, parameters: Sequence[object]) -> None:
        """Give up rows that are waiting in memory."""
        with self._lock, self._sql:
            self._sql.execute(f"DELETE FROM main.{table} WHERE {condition}", parameters)

    def query(self, sql: str, parameters: Sequence[object] | Mapping[str, object] = ()) -> list[Any]:
        with self._lock:
            try:
                return self._sql.execute(sql.format_map(self._sources(self.attached)), parameters).fetchall()
            except sqlite3.Error as error:
                if not self._replace_damaged(error):
                    self._failed(error)
                return self._sql.execute(sql.format_map(self._sources(False)), parameters).fetchall()

    @staticmethod
    def _sources(attached: bool) -> dict[str, str]:
        both = (
            "(SELECT * FROM main.{0} UNION ALL"
            " SELECT * FROM disk.{0} WHERE {1} NOT IN (SELECT {1} FROM main.{0}))"
        )
        return {t: (both if attached else "main.{0}").format(t, schema.key_of(t)) for t in schema.TABLES}

    def _move(self, table: str) -> int:
        moved = self._sql.execute(f"REPLACE INTO disk.{table} SELECT * FROM main.{table}").rowcount
        self._sql.execute(f"DELETE FROM main.{table}")
        return moved

    def _attach(self, path: Path) -> None:
        self._sql.execute("ATTACH ? AS disk", (str(path),))
        try:
            # A rollback journal, since a write-ahead log cannot even be read on a full disk.
            self._sql.executescript("PRAGMA disk.journal_mode = TRUNCATE; PRAGMA disk.synchronous = FULL")
            if not self._value("SELECT count(*) FROM disk.sqlite_master"):
                self._sql.executescript(schema.creation("disk"))
            if self._value("PRAGMA disk.application_id") != schema.APPLICATION_ID:
                raise _damage("it is not a history")
            if (version := self._value("PRAGMA disk.user_version")) > schema.VERSION:
                raise InputError(f"{path}: history version {version} needs a newer buswarden")
            if (finding := self._value("PRAGMA disk.quick_check(1)")) != "ok":
                raise _damage(finding)
        except sqlite3.Error:
            self._detach()
            raise
        self.attached = True

    def _detach(self) -> None:
        self.attached = False
        self._sql.rollback()
        with suppress(sqlite3.Error):
            self._sql.execute("DETACH disk")

    def _value(self, sql: str) -> Any:
        return self._sql.execute(sql).fetchall()[0][0]

    def _replace_damaged(self, error: sqlite3.Error) -> bool:
        if not self.path or getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGED:
            return False
        self._detach()
        kept = self.path.with_name(f"history-damaged-{time.time_ns() // 1000}.sqlite3")
        try:
            self.path.rename(kept)
        except OSError:
            return False
        with suppress(OSError):
            Path(f"{self.path}-journal").rename(f"{kept}-journal")
        self.set_aside = kept
        log.error(
            "the history is damaged; starting a new one", extra={"cause": str(error), "kept": str(kept)}
        )
        return True

    def _failed(self, error: sqlite3.Error) -> bool:
        if not self.write_trouble:
            log.error("the history cannot be written; holding it in memory", extra={"cause": str(error)})
        self.write_trouble = str(error)
        return False


def _damage(finding: str) -> sqlite3.Error:
    error = sqlite3.DatabaseError(finding)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def _claim(folder: Path) -> sqlite3.Connection | None:
    """A lock that dies with the process: two writers would number their events alike."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").open("a").close()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return None
        raise InputError(f"{folder}: cannot keep the history here: {error.strerror}") from None
    claim = sqlite3.connect(folder / "lock", timeout=1, check_same_thread=False)
    try:
        claim.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        claim.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder}: another central is using this folder") from None
        return None
    return claim
