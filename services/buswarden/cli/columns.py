"""A plain table."""

from collections.abc import Iterable, Sequence

from buswarden.cli.printing import say


def say_columns(head: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int) -> None:
    """The first columns hold text and are set left; the rest hold numbers."""
    lines = [[name.upper() for name in head], *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = [
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        say("  ".join(cells).rstrip(), bold=not number)
