"""The bytes of a file, which may be packed with gzip or lie in a zip archive.

A file in an archive has a path as if the archive were a folder: `logs.zip/monday.csv`.
"""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from buswarden.errors import InputError
from buswarden.suggestions import printable, quote

LARGEST_UNPACKED = 2 * 2**30
MOST_MEMBERS = 1_000
ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_BEST_DEFLATE = 1032
"""The format cannot pack more bytes than this into one."""
_BUFFER = 2**16


class OpenFile(io.BufferedReader):
    def __init__(self, raw: io.RawIOBase, stem: str, progress: Callable[[], float | None]) -> None:
        super().__init__(raw, _BUFFER)
        self.stem, self.progress = stem, progress


class _Unpacking(io.RawIOBase):
    """Stops at the limit, which in a pipe cannot be seen beforehand."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile, *, seekable: bool) -> None:
        self._stream, self._seekable = stream, seekable

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with _damage_reported():
            return self._stream.seek(offset, whence)

    def tell(self) -> int:
        return self._stream.tell()

    def readinto(self, buffer: Any) -> int:
        with _damage_reported():
            data = self._stream.read(len(buffer))
        check_size(self.tell())
        buffer[: len(data)] = data
        return len(data)


def check_size(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"it unpacks to more than the limit of {LARGEST_UNPACKED >> 30} GiB; "
            "give it in parts, or as plain text, which has no limit"
        )


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def is_pipe(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


def archive_of(path: Path) -> Path | None:
    return None if path.exists() else next(filter(Path.is_file, path.parents), None)


def files_in(path: Path) -> list[Path]:
    """An archive's files, or else the path itself. What would unpack too far is refused now."""
    if not path.is_file():
        return [path]
    sizes = {path: path.stat().st_size}
    with path.open("rb") as file:
        if file.read(len(ZIP)) == ZIP and zipfile.is_zipfile(file):
            with _damage_reported(), zipfile.ZipFile(file) as archive:
                if not any(
                    name.startswith("xl/") or "[Content_Types]" in name for name in archive.namelist()
                ):
                    sizes = {name: member.file_size for name, member in _members(path, archive).items()}
                    check_size(sum(sizes.values()))
    if sum(sizes.values()) * _BEST_DEFLATE > LARGEST_UNPACKED:
        _measure_gzip([each for each in sizes if each == path or each.suffix.lower() == ".gz"])
    return list(sizes)


@contextmanager
def open_file(path: Path) -> Iterator[OpenFile]:
    with ExitStack() as stack:
        outer = archive_of(path) or path
        disk = stack.enter_context(io.FileIO(outer))
        size, seekable = os.fstat(disk.fileno()).st_size, disk.seekable()
        file = OpenFile(disk, stem_of(path), lambda: disk.tell() / size if size and seekable else None)
        if outer != path:
            with _damage_reported():
                archive = stack.enter_context(zipfile.ZipFile(file))
                if (member := _members(outer, archive).get(path)) is None:
                    raise InputError("the archive has no such file")
                check_size(member.file_size)
                stream = stack.enter_context(archive.open(member))
            file = OpenFile(_Unpacking(stream, seekable=True), stem_of(path), file.progress)
        if file.peek().startswith(_GZIP):
            unpacked = _Unpacking(stack.enter_context(gzip.GzipFile(fileobj=file)), seekable=seekable)
            file = OpenFile(unpacked, stem_of(path), file.progress)
        if file.peek()[257:263] in (b"ustar\0", b"ustar "):
            raise InputError("it is a tar archive; unpack it first")
        yield file


def _measure_gzip(paths: list[Path]) -> None:
    """The size that gzip states cannot be trusted, and unpacking is far quicker than reading rows."""
    total = 0
    for path in paths:
        with open_file(path) as file:
            while isinstance(file.raw, _Unpacking) and (data := file.read(_BUFFER)):
                check_size(total := total + len(data))


def _members(path: Path, archive: zipfile.ZipFile) -> dict[Path, zipfile.ZipInfo]:
    members: dict[Path, zipfile.ZipInfo] = {}
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        parts = [part for part in re.split(r"[/\\]", member.filename) if part.strip(".") and part[1:] != ":"]
        if member.is_dir() or not parts or any(part.startswith((".", "__MACOSX")) for part in parts):
            continue
        # Python unpacks the other methods without a bound on memory.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{quote(member.filename)} has a password or an unusual packing; unpack it first"
            )
        if members.setdefault(path.joinpath(*map(printable, parts)), member) is not member:
            raise InputError(f"it holds two files called {quote(member.filename)}")
    if not 0 < len(members) <= MOST_MEMBERS:
        raise InputError(f"it holds {len(members):,} files; an archive may have from 1 to {MOST_MEMBERS:,}")
    return members


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (
        EOFError,
        zlib.error,
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(f"its packing is damaged or cut off ({printable(str(error))[:200]})") from None
