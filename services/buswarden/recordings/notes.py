"""What the user should know about how a file was read."""

from buswarden.suggestions import counted


class Notes:
    """Things that recur are counted, so that a long file needs no more memory than a short one."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}
        self._tallies: dict[tuple[str, str], tuple[int, str]] = {}

    def say(self, sentence: str) -> None:
        self._said[sentence] = None

    def tally(self, noun: str, what: str, place: str) -> None:
        before, first = self._tallies.get((noun, what), (0, place))
        self._tallies[noun, what] = before + 1, first

    def sentences(self) -> list[str]:
        tallies = self._tallies.items()
        return [
            *self._said,
            *(f"{counted(count, noun)} {what} (first: {place})" for (noun, what), (count, place) in tallies),
        ]
