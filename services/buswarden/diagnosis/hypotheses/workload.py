"""A bound on the costly work of one scan. It is a count, so that events never depend on the machine."""

from typing import TypeVar

# A search takes longer in a larger network, so a scan gets this many over the network's rows.
_SEARCHED_ROWS, _FEWEST_SEARCHES = 32_000, 3
_Item = TypeVar("_Item")


class Workload:
    """What does not fit waits for the following scans. Open faults get at most half, so new ones get in."""

    def __init__(self, rows: int) -> None:
        self._most = self._left = max(_SEARCHED_ROWS // max(rows, 1), _FEWEST_SEARCHES)
        self._turn = 0

    def begin_scan(self) -> None:
        self._left = self._most

    def admits(self, searches: int = 1) -> bool:
        """Whether there is room, which is then taken."""
        if fits := searches <= self._left:
            self._left -= searches
        return fits

    def admits_review(self) -> bool:
        return 2 * (self._left - 1) >= self._most and self.admits()

    def admitted(self, items: list[_Item]) -> list[_Item]:
        """As many as there is room for. If that is not all, they take turns."""
        if len(items) > self._left:
            first, self._turn = self._turn % len(items), self._turn + self._left
            items = (items[first:] + items[:first])[: self._left]
        self._left -= len(items)
        return items
