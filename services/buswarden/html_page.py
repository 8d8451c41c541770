"""A page that needs no other file and runs no script. Every cell and title is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from buswarden.suggestions import printable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light dark; --rule: #8885 }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem } h3 { margin: 0 0 .3rem } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top }
"""


def page(title: str, body: Iterable[str], style: str = "") -> str:
    """`body` is markup."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{text(title)}</title><style>{_STYLE}{style}</style></head><body>\n"
        + "\n".join([f"<h1>{text(title)}</h1>", *body])
        + "\n</body></html>\n"
    )


def text(value: object) -> str:
    return escape(printable(str(value)))


def table(style: str, head: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    cells = ("".join(f"<td>{text(cell)}</td>" for cell in line) for line in lines)
    return frame(style, head, cells)


def frame(style: str, head: Sequence[str], lines: Iterable[str]) -> str:
    """A table whose `lines` are markup."""
    top = "".join(f'<th scope="col">{text(name)}</th>' for name in head)
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    heading = f"<thead><tr>{top}</tr></thead>" if head else ""
    return f'<div class="wide"><table class="{style}">{heading}<tbody>{body}</tbody></table></div>'
