"""A database that no reader holds up, and that keeps working when its disk does not.

The file has a write-ahead log, so readers and the writer never wait for each other. Rows that the
file will not take are held in memory, and queries then read both.
"""

import errno
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from buswarden.central.history import schema
from buswarden.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite3"
_NO_LOG_INDEX = (sqlite3.SQLITE_IOERR_SHMOPEN, sqlite3.SQLITE_IOERR_SHMSIZE)
# Bytes to which the log shrinks again, once a long reader has let go of it.
_LOG_SIZE = 4 << 20

TableRows = Mapping[str, Sequence[Sequence[object]]]
SqlParameters = Sequence[object] | Mapping[str, object]


class NotStoredError(Exception):
    """The file did not take a change, and nothing of it was kept."""


class Database:
    """Safe to share between threads. In SQL, `{table}` stands for a table's rows wherever they are."""

    def __init__(self, folder: Path | None, *, deferred: bool = False) -> None:
        """While it is `deferred`, all that is written waits in memory for `commit_deferred`."""
        self.deferred = False
        self.path = folder / FILE_NAME if folder else None
        self.write_trouble: str | None = None
        self.set_aside: Path | None = None
        """Where a damaged file was put."""
        self.held: set[str] = set()
        """The tables that have rows in memory, waiting for the file."""
        self._readable = self._checked = False
        self._writable: os.stat_result | None = None
        self._lock = threading.RLock()
        self._claim = _claim(folder) if folder else None
        self._sql = _connect(":memory:", check_same_thread=False, timeout=0.1)
        self._sql.executescript(schema.creation("main"))
        try:
            self.write({})
        except InputError:
            self.close()
            raise
        unread = self.path and not self._readable and self.path.is_file() and self.path.stat().st_size
        self.past_unknown = bool(self.set_aside or unread)
        """Whether there was a history that could not be read at the start."""
        self.deferred = deferred

    def close(self) -> None:
        with self._lock:
            self._sql.close()
            if self._claim:
                self._claim.close()

    def commit(self, rows: TableRows) -> None:
        """Put rows on disk, with any of their tables that were held. All of them, or `NotStoredError`."""

        def store() -> None:
            for table in self.held.intersection(rows):
                self._sql.execute(f"REPLACE INTO disk.{table} SELECT * FROM main.{table}")
                self._sql.execute(f"DELETE FROM main.{table}")
            self._put("disk" if self.path else "main", rows)

        with self._lock:
            self._transact(store)
            self.held.difference_update(rows)
            if self.write_trouble and not self.held:
                self.write_trouble = None
                log.info("the history is being written again")

    def write(self, rows: TableRows) -> bool:
        """Commit rows, or failing that hold them in memory. False if they may never reach the disk."""
        with self._lock:
            if not self.deferred:
                with suppress(NotStoredError):
                    self.commit(rows)
                    return self.path is not None
            with self._sql:
                self._put("main", rows)
            self.held.update(table for table in rows if rows[table])
        return self.deferred

    def commit_deferred(self) -> None:
        """In one transaction, or `NotStoredError`."""
        if self.path:
            self.commit(dict.fromkeys(self.held, ()))
        self.deferred = False
        self.held.clear()

    def delete(self, columns: Mapping[str, str], values: Sequence[object]) -> None:
        """From each table, the rows with one of the values in its column. All, or `NotStoredError`."""

        def remove() -> None:
            for place in ("main", "disk") if self.path else ("main",):
                for table, column in columns.items():
                    sql = f"DELETE FROM {place}.{table} WHERE {column} = ?"
                    self._sql.executemany(sql, [(value,) for value in values])

        with self._lock:
            self._transact(remove)

    def keep_newest(self, table: str, *, in_memory: int, on_disk: int | None = None) -> None:
        key = schema.key_of(table)
        with self._lock, suppress(sqlite3.Error):  # The next commit will report it.
            on_disk = on_disk if self._writable and not self.deferred else None
            for place, count in (("main", in_memory), ("disk", on_disk)):
                if count is not None:
                    edge = f"SELECT {key} FROM {place}.{table} ORDER BY {key} DESC LIMIT 1 OFFSET ?"
                    with self._sql:
                        self._sql.execute(f"DELETE FROM {place}.{table} WHERE {key} <= ({edge})", (count,))

    def forget(self, table: str, condition: str, parameters: Sequence[object]) -> None:
        """Give up rows that are held in memory."""
        with self._lock, self._sql:
            self._sql.execute(f"DELETE FROM main.{table} WHERE {condition}", parameters)

    def query(self, sql: str, parameters: SqlParameters = ()) -> list[Any]:
        set_aside = self.set_aside
        if self.path and self._writable and not (self.write_trouble or self.deferred):
            # Everything is in the file, so a slow query need not keep the writer's connection busy.
            try:
                with closing(_connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)) as file:
                    return file.execute(_placed(sql, "{0}"), parameters).fetchall()
            except sqlite3.Error as error:
                with self._lock:
                    if self.set_aside == set_aside:
                        self._replace_damaged(error)
        both = "(SELECT * FROM main.{0} UNION ALL"
        both += " SELECT * FROM disk.{0} WHERE {1} NOT IN (SELECT {1} FROM main.{0}))"
        with self._lock:
            try:
                if self._readable:
                    return self._sql.execute(_placed(sql, both), parameters).fetchall()
            except sqlite3.Error as error:
                if not self._replace_damaged(error):
                    self._report(error)
            return self._sql.execute(_placed(sql, "main.{0}"), parameters).fetchall()

    def _put(self, place: str, rows: TableRows) -> None:
        for table in rows:
            for row in rows[table]:
                self._sql.execute(f"REPLACE INTO {place}.{table} VALUES ({','.join('?' * len(row))})", row)

    def _transact(self, change: Callable[[], None]) -> None:
        try:
            if self.path:
                self._require_writable(self.path)
            with self._sql:
                change()
        except (sqlite3.Error, OSError) as error:
            if not self._replace_damaged(error):
                self._report(error)
                raise NotStoredError(self.write_trouble) from None
            self._transact(change)

    def _require_writable(self, path: Path) -> None:
        if self._writable:
            # SQLite would go on writing to a file that nobody can open again.
            if not (path.exists() and os.path.samestat(path.stat(), self._writable)):
                raise OSError(f"{path.name} was moved, replaced or deleted")
            return
        try:
            self._attach(path, "NORMAL")
            self._sql.executescript(
                "PRAGMA disk.journal_mode = WAL; PRAGMA disk.synchronous = FULL;"
                f"PRAGMA disk.journal_size_limit = {_LOG_SIZE}; SELECT count(*) FROM disk.state"
            )
        except sqlite3.Error as error:
            if error.sqlite_errorcode in _NO_LOG_INDEX:
                # A full disk has no room for the index that readers share; alone, we can read without it.
                self._attach(path, "EXCLUSIVE")
            raise
        self._writable = path.stat()

    def _attach(self, path: Path, locking: str) -> None:
        self._detach()
        self._sql.execute(f"PRAGMA locking_mode = {locking}").fetchall()
        self._sql.execute("ATTACH ? AS disk", (str(path),))
        if not self._value("SELECT count(*) FROM disk.sqlite_master"):
            self._sql.executescript(schema.creation("disk"))
        if self._value("PRAGMA disk.application_id") != schema.APPLICATION_ID:
            raise damage("it is not a history")
        if (version := self._value("PRAGMA disk.user_version")) > schema.VERSION:
            raise InputError(f"{path}: history version {version} needs a newer buswarden")
        if not self._checked and (finding := self._value("PRAGMA disk.quick_check(1)")) != "ok":
            raise damage(finding)
        self._readable = self._checked = True

    def _detach(self) -> None:
        self._readable, self._writable = False, None
        self._sql.rollback()
        with suppress(sqlite3.Error):
            self._sql.execute("DETACH disk")

    def _value(self, sql: str) -> Any:
        return self._sql.execute(sql).fetchall()[0][0]

    def _replace_damaged(self, error: Exception) -> bool:
        if not self.path or not is_damage(error):
            return False
        kept = self.path.with_name(f"history-damaged-{time.time_ns() // 1000}.sqlite3")
        # Moved before it is closed, so that SQLite does not fold the log into it. Windows insists otherwise.
        if os.name == "nt":
            self._detach()
        try:
            self.path.rename(kept)
        except OSError:
            return False
        for companion in ("journal", "wal", "shm"):
            with suppress(OSError):
                Path(f"{self.path}-{companion}").rename(f"{kept}-{companion}")
        self._detach()
        self.set_aside = kept
        log.error(
            "the history is damaged; starting a new one", extra={"cause": str(error), "kept": str(kept)}
        )
        return True

    def _report(self, error: Exception) -> None:
        if not self.write_trouble:
            log.error("the history cannot be written; holding it in memory", extra={"cause": str(error)})
        self.write_trouble = str(error)
        self._sql.rollback()


def _connect(name: str, **options: Any) -> sqlite3.Connection:
    connection: sqlite3.Connection = sqlite3.connect(name, **options)
    # By default one byte that is not UTF-8 fails the whole query.
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


def _placed(sql: str, source: str) -> str:
    """`source` is where a table's rows are: {0} is its name and {1} its key."""
    return sql.format_map({table: source.format(table, schema.key_of(table)) for table in schema.TABLES})


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def damage(finding: str) -> sqlite3.Error:
    """For damage that SQLite does not notice, so that it is handled as that which it does."""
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
            raise InputError(f"{folder}: another central is using this folder, or a replay is") from None
        return None
    return claim
