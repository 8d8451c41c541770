"""Numbers and states as people and spreadsheets spell them."""

import math
import re
import unicodedata

from buswarden.recordings.request import ColumnKind, ReadOptions
from buswarden.recordings.units import electrical


class UnreadableCell(Exception):
    """The message completes a sentence that begins with the cell's text."""


class AmbiguousCell(UnreadableCell):
    """It has two readings. Skipping it is no answer, since its neighbours are spelt alike."""


def _words(ones: str, zeros: str) -> dict[str, float]:
    return dict.fromkeys(ones.split(), 1.0) | dict.fromkeys(zeros.split(), 0.0)


_TRUTHS = _words(
    "true t on yes y high wahr vrai verdadero vero waar", "false f off no n low falsch faux falso onwaar"
)
_STATES = {
    "state": _TRUTHS | _words("closed close enabled", "open opened disabled"),
    "any": _TRUTHS | _words("closed close enabled tripped trip", "open opened disabled ok normal untripped"),
    "trip": _TRUTHS | _words("tripped trip", "ok normal reset untripped"),
}
_NO_VALUE = re.compile(
    r"[-–—.?*]*|[+-]?(?:nan|inf|infinity|∞)|n\.?/?a\.?|nat|null|none|nil|missing|no data|err|error|<na>|\\n"
    r"|unavailable|unknown|undefined"
    r"|#[a-z/0]+[!?]?|-?1\.#[a-z]+\d*"
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]+)?")
_NEGATIVE = re.compile(r"\((.+)\)|(.*\d)-")
_UNIT = re.compile(r"(?<=[\d)])\s*([a-zμ]+|°[cf]|%)$")
_UNITS = re.compile(r"(?<=\d)[^\S\n]*[^\W\d]+ *$", re.MULTILINE)
_OTHER_UNITS = {"khz": 1e3, "mah": 1e-3, "kwh": 1e3} | dict.fromkeys(
    ("s", "hz", "rpm", "°c", "°f", "lx", "lux", "ah", "wh"), 1.0
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")  # noqa: RUF001
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A cell in which the mark cannot be grouping thousands. Workbooks' numbers arrive with a point and an
# exponent, and say nothing of how the text cells beside them were typed.
_PROOFS = {
    mark: re.compile(
        rf"^ *[+-]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *$){whole}[{mark}]\d+{tail} *$", re.MULTILINE
    )
    for mark, whole, tail in ((".", r"[\d,]*", ""), (",", r"[\d.]*", r"(?:[eE][+-]?\d+)?"))
}


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().strip("'").replace("−", "-").casefold()


def is_no_value(tidied: str) -> bool:
    return _NO_VALUE.fullmatch(tidied) is not None


class Numbers:
    """Reads one file's cells. Whether 1,234 is more than a thousand is learnt from the other cells."""

    def __init__(self, options: ReadOptions, delimiter: str | None) -> None:
        self._given = options.decimal
        self._marks: set[str] = {options.decimal} if options.decimal else set()
        self._semicolons = delimiter == ";"
        self._commas_seen = False

    @property
    def decimal_comma(self) -> bool:
        return self._marks == {","} or (self._semicolons and not self._marks and self._commas_seen)

    @property
    def mixed(self) -> bool:
        return len(self._marks) == 2

    def learn(self, cells: str) -> None:
        """Look for proof of the decimal mark in cells given one a line."""
        if self._given:
            return
        cells = _UNITS.sub("", cells)
        self._commas_seen = self._commas_seen or "," in cells
        for mark, proof in _PROOFS.items():
            if mark not in self._marks and mark in cells:
                proofs = (found for found in proof.finditer(cells) if found[0].count(mark) == 1)
                self._marks |= {mark} if next(proofs, None) else set()

    def with_points(self, text: str) -> str | None:
        """The text with decimal points, or None where a point in it may be grouping thousands."""
        if not self.decimal_comma:
            return text
        return None if "." in text else text.replace(",", ".")

    def read(self, cell: str, kind: ColumnKind = "number", unit_size: float = 1.0) -> float:
        """NaN where the cell says that it has no value. `unit_size` is that of `Column`."""
        if _PLAIN.fullmatch(cell) and not self.decimal_comma:
            return float(cell)
        text = tidy(cell)
        if is_no_value(text):
            return math.nan
        if text in _STATES.get(kind, ()):
            return _STATES[kind][text]
        if kind == "trip" and text in _STATES["state"]:
            raise AmbiguousCell("does not say whether protection tripped; write 1 for tripped and 0 for not")
        factor = 1.0
        if (unit := _UNIT.search(text)) and (size := _size(unit[1], cell, kind)):
            text, factor = text[: unit.start()], size / unit_size
        if negative := _NEGATIVE.fullmatch(text):
            text, factor = negative[1] or negative[2], -factor
        try:
            value = float(self._ungrouped(text).replace(",", "."))
        except ValueError:
            what = "a state, such as 1, true, on or closed" if kind in _STATES else "a number"
            raise UnreadableCell(f"is not {what}") from None
        # Dividing gives 0.63 for 630 mA, where multiplying leaves dust.
        value = value * factor if abs(factor) >= 1 else value / round(1 / factor)
        return value if math.isfinite(value) else math.nan

    def _ungrouped(self, text: str) -> str:
        grouped = _GROUPED.fullmatch(text)
        if grouped is None or (_EITHER.fullmatch(text) and self._is_decimal(grouped[1])):
            return text
        return text.replace(grouped[1], "")

    def _is_decimal(self, mark: str) -> bool:
        if self._marks:
            return mark in self._marks
        if self.decimal_comma:
            if mark == ".":
                raise AmbiguousCell(_WHICH_MARK)
            return True
        if mark == ",":
            raise AmbiguousCell(_WHICH_MARK)
        return True


def _size(unit: str, cell: str, kind: ColumnKind) -> float | None:
    if unit == "mw" and "MW" in cell:
        return 1e6
    if unit == "%":  # elsewhere it may be a spreadsheet's way to show a hundredth
        return 1.0 if kind in ("gauge", "any") else None
    return known[1] if (known := electrical(unit)) else _OTHER_UNITS.get(unit)


_WHICH_MARK = "may have a decimal mark or a thousands separator; say which with --decimal comma or point"
