"""What every watch on a vetted fault does."""

from typing import Protocol

from buswarden.diagnosis.verdicts.findings import Explanation


class Watch(Protocol):
    explanation: Explanation
    """Kept up to date in kind, size and wording."""

    def is_repaired(self, *, doubted: bool) -> bool:
        """Take this frame. When `doubted`, lack of evidence for the fault is enough."""

    def statistic(self) -> float | None:
        """Sigmas by which the latest sample is beyond what is healthy."""
