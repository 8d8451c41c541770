"""Plain lines for a terminal or a pipe. Nothing here reads markup, so names stay as they were written."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import typer

from buswarden.suggestions import printable

FRAMES_PER_UPDATE = 20
"""Of a progress bar."""


def say(text: str = "", *, colour: str | None = None, bold: bool = False) -> None:
    """A line of results."""
    encoding = sys.stdout.encoding or "utf-8"
    line = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    styled = (colour or bold) and sys.stdout.isatty()
    print(typer.style(line, fg=colour, bold=bold) if styled else line, flush=True)


def say_heading(text: str) -> None:
    say()
    say(text, bold=True)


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


def remark(label: str, text: str) -> None:
    """A line beside the results."""
    print(f"{label}: {printable(text)}", file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float | None], None]]:
    """Yields a function that takes the share done. The bar is drawn only where stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    # Results pass through the bar's console only if they are bound for the terminal anyway.
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(label, total=None)
        yield lambda share: progress.update(task, total=None if share is None else 1, completed=share)
