"""What comes and goes is one fault, with its count and its share of the time."""

from collections import defaultdict
from itertools import pairwise

from buswarden.diagnosis import priors

Identity = tuple[str, str]


class Episodes:
    """By the family and place of a fault: when each of its latest spells began and ended."""

    def __init__(self, memory: float) -> None:
        self.memory, self.spells = memory, defaultdict[Identity, list[tuple[float, float]]](list)

    def note(self, identity: Identity, start: float, end: float) -> None:
        self.spells[identity].append((start, end))
        for key, spells in list(self.spells.items()):
            self.spells[key] = [it for it in spells if abs(end - it[1]) <= self.memory][
                -priors.RECENT_SAMPLES :
            ]
            if not self.spells[key]:
                del self.spells[key]

    def count(self, identity: Identity, time: float) -> int:
        return sum(abs(time - end) <= self.memory for _, end in self.spells.get(identity, ()))

    def duty(self, identity: Identity, time: float) -> float:
        """The share of the time for which it has lately been there, until it came again at this time."""
        spells = self.spells[identity]
        return round(min(sum(end - start for start, end in spells) / max(time - spells[0][0], 1e-9), 1.0), 2)

    def longest_pause(self, identity: Identity) -> float:
        return max((after[0] - before[1] for before, after in pairwise(self.spells[identity])), default=0.0)
