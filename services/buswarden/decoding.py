"""Text from bytes, however the file was saved."""

import codecs
from collections.abc import Iterable
from itertools import islice

from buswarden.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is an old or password-protected Office file; save it as CSV or plain xlsx",
    b"PK\x03\x04": "it is a zip archive or a workbook",
    b"%PDF": "it is a PDF",
    b"{\\rtf": "it is rich text; save it as plain text",
}

_CODE_PAGES = (
    "utf-8",
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp850",
)

STRAY_BYTES = "buswarden.windows-1252"
"""An error handler that reads the bytes that do not fit the encoding as Windows-1252."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows_1252)


def detect_encoding(start: bytes) -> str:
    """The Unicode encoding of a file that begins so, UTF-8 by default. `InputError` if it is not text."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"not a text file: {what}")
    sample = start[:256]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 5 and min(even, odd) <= len(sample) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 26 for byte in sample) > len(sample) / 50:
        raise InputError("not a text file: it holds binary data")
    return "utf-8"


def has_stray_bytes(start: bytes) -> bool:
    """Whether a file that begins so, and has no byte-order mark, is not all UTF-8."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return True
    return False


def code_page_spelling(names: Iterable[str], start: bytes) -> str | None:
    """The code page in which most of the names stand in the bytes, unless UTF-8 does as well."""
    telling = list(islice((name for name in names if not name.isascii()), 200))
    found = {page: sum(name.encode(page, "replace") in start for name in telling) for page in _CODE_PAGES}
    best = max(found, key=found.__getitem__)
    return None if best == "utf-8" else best
