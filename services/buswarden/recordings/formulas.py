"""Keeping text from being run as a formula when a spreadsheet opens the file."""

import re

# Apostrophes that are already there count too, so that `unguard` undoes `guard` for every text.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def guard(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
