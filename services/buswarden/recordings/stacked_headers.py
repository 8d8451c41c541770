"""Headers of several rows, such as one of devices above one of quantities."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, takewhile

from buswarden.recordings.headers import Header, match_header
from buswarden.recordings.request import Request
from buswarden.recordings.units import PER_SECOND, fold, split_unit

_MOST_ROWS = 3
"""That make a name, and that are looked at on either side of the row which names the time."""
_TIME = re.compile(r"\s*[-+]?\d|.*\d:\d\d:\d\d")
_ZONE = re.compile(r"\b(?:[A-Z][a-z]+(?:/[A-Z][\w-]+)+|UTC$)")


def stacked_header(
    rows: Sequence[Sequence[str]], index: int, single: Header, request: Request, stem: str
) -> tuple[int, Header]:
    """The header's last row and the header, where joining rows to the one at `index` names more."""
    names, best = request.names, (index, single)
    if _matched(single) == len(names) and (names or _named(single) > 0.75 * (len(single.cells) - 1)):
        return best
    for last, cells in _joinings(rows, index, single):
        if (header := match_header(cells, names, stem, request.options.time_column)) is None:
            continue
        if names:
            keeps = single.ambiguities or single.positions.items() <= header.positions.items()
            if keeps and _matched(header) > _matched(best[1]):
                best = last, replace(header, stacked=True)
        elif _named(header) > _named(best[1]):
            best = last, replace(header, stacked=True)
    return best


def _matched(header: Header) -> int:
    return 0 if header.ambiguities else len(header.positions)


def _named(header: Header) -> int:
    return len(set(header.unmatched)) + (header.date is not None)


def _joinings(rows: Sequence[Sequence[str]], index: int, single: Header) -> Iterator[tuple[int, list[str]]]:
    width, time = max(map(len, rows[index : index + 2])), single.time

    def is_heading(at: int) -> bool:
        return (
            0 <= at < len(rows) and max(1, time) < len(rows[at]) <= width and not _TIME.match(rows[at][time])
        )

    above = takewhile(is_heading, range(index - 1, index - 1 - _MOST_ROWS, -1))
    below = takewhile(is_heading, range(index + 1, index + 1 + _MOST_ROWS))
    block = {at: [*map(str.strip, rows[at]), *[""] * width][:width] for at in sorted([*above, index, *below])}
    for size in range(1, _MOST_ROWS + 1):
        for chosen in sorted(combinations(block, size), key=lambda chosen: index not in chosen):
            if chosen != (index,):
                parts = [*(_spread(block[at], time) for at in chosen[:-1]), block[chosen[-1]]]
                cells = [".".join(dict.fromkeys(filter(None, each))) for each in zip(*parts, strict=True)]
                cells[time] = _time_heading(single.cells[time], [row[time] for row in block.values()])
                if single.date is not None:
                    cells[single.date] = single.cells[single.date]
                yield max(index, chosen[-1]), cells


def _spread(cells: list[str], time: int) -> list[str]:
    """A cell that was merged over several columns is saved in the first of them."""
    spread, latest = [], ""
    for position, cell in enumerate(cells):
        latest = "" if position == time else cell or latest
        spread.append(latest)
    return spread


def _time_heading(name: str, cells: list[str]) -> str:
    """With the zone or the unit that another row gives."""
    for cell in [] if split_unit(name)[1] else cells:
        if zone := _ZONE.search(cell):
            return f"{name} ({zone[0]})"
        if cell != name and (unit := fold(cell).strip("()[]")) in PER_SECOND:
            return f"{name} ({unit})"
    return name
