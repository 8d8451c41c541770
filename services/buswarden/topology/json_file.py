"""A JSON document from a file that a person wrote."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from buswarden.decoding import STRAY_BYTES, detect_encoding, has_stray_bytes
from buswarden.errors import InputError
from buswarden.suggestions import quote

LARGEST_FILE = 64 * 2**20
DEEPEST_NESTING = 32

_HINTS = (
    (r"//|/\*|#", "JSON has no comments; remove it"),
    (r",?\s*[}\]]", "remove the comma before the closing bracket, or add what is missing there"),
    (r"['“”‘’„]", 'use straight double quotes (")'),  # noqa: RUF001
    (r"True|False|None|TRUE|FALSE", "write true, false or null"),
    (r"```", "remove the code fence"),
    (r"[\xa0\u2000-\u200b\u202f\u3000\ufeff]", "this is an invisible character; retype the spaces"),
    (r"\d", "a number takes a decimal point, no decimal comma and no leading zero"),
    (r"[.+−]", "write numbers like 0.5 and -1"),
    (r"[\"{\[]", "is a comma or a bracket missing before it?"),
    (r"[A-Za-z]", "names and text go in double quotes, and numbers take no unit"),
    (r"$", "the file ends early; is a closing bracket missing?"),
)


class RepeatedKeys(dict[str, Any]):
    """An object in which some keys stood twice. The last value of each is kept."""

    repeated: list[str]


class JsonFile(NamedTuple):
    document: object
    guessed: bool
    """Whether bytes that are not UTF-8 were read as Windows-1252."""


def read_json(path: Path) -> JsonFile:
    """Raises `InputError` with the path, and the line and likely fix of a syntax error."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
        return _parse(content)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(content: bytes) -> JsonFile:
    if len(content) > LARGEST_FILE:
        raise InputError(f"the file is larger than the limit of {LARGEST_FILE >> 20} MiB")
    encoding = detect_encoding(content)
    text = content.decode(encoding, STRAY_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    guessed = encoding == "utf-8" and has_stray_bytes(content)
    if not text.strip():
        raise InputError("the file is empty")
    try:
        return JsonFile(json.loads(text, object_pairs_hook=_object), guessed)
    except json.JSONDecodeError as error:
        raise InputError(_explain(error)) from None
    except RecursionError:
        raise InputError(f"it is nested deeper than the limit of {DEEPEST_NESTING} levels") from None
    except ValueError:
        raise InputError("it holds a number with thousands of digits") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = RepeatedKeys(plain)
    marked.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    return marked


def _explain(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos : error.pos + 200]
    hint = next((hint for pattern, hint in _HINTS if re.match(pattern, rest)), "")
    if error.msg.startswith(("Unterminated", "Invalid control")):
        hint = "is a closing quote missing, or the file cut off?"
    near = f" at {quote(rest.splitlines()[0][:30])}" if rest.strip() else ""
    cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
    message = f"not valid JSON at line {error.lineno}, column {error.colno}: {cause}{near}"
    return f"{message}; {hint}" if hint else message
