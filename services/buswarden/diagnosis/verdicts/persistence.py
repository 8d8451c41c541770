"""A condition becomes a fault only when it lasts."""

from collections.abc import Container, Mapping
from math import ceil

from buswarden.diagnosis.verdicts.findings import Finding
from buswarden.diagnosis.verdicts.ledger import Ledger

FEWEST_FRAMES = 3
_MOST_FRAMES, _LONGEST_TRANSIENT = 11, 1.0


def frames_to_vet(period: float) -> int:
    """Three frames, and at fast rates enough of them to outlast an inrush."""
    return max(FEWEST_FRAMES, min(ceil(_LONGEST_TRANSIENT / period - 1e-9) + 1, _MOST_FRAMES))


class Persistence:
    """Counts the frames for which each of one check's conditions has held, or has been gone."""

    def __init__(
        self, ledger: Ledger, owner: str, *, vet_after: int, suspect_after: int = 1, clear_after: int = 2
    ) -> None:
        self._ledger, self._owner = ledger, owner
        self._vet_after, self._suspect_after, self._clear_after = vet_after, suspect_after, clear_after
        self._held: dict[str, tuple[int, float]] = {}
        self._gone: dict[str, int] = {}
        self.busy = True
        """False when an update with no condition present would do nothing."""

    def update(
        self, present: Mapping[str, Finding], *, unknown: Container[str] = (), at_once: Container[str] = ()
    ) -> None:
        """Conditions in `unknown` cannot be judged now; those in `at_once` have already lasted."""
        ledger, records = self._ledger, self._ledger.owned_by(self._owner)
        previous, self._held = (
            self._held,
            {name: held for name, held in self._held.items() if name in unknown},
        )
        for name, finding in present.items():
            count, since = previous.get(name, (0, finding.detected_at))
            self._held[name] = count + 1, since
            dated = finding._replace(detected_at=since)
            if count + 1 >= self._vet_after or name in at_once or (name in records and records[name].vetted):
                ledger.vet((self._owner, name), dated)
                ledger.records[self._owner, name].doubted = False
            elif count + 1 >= self._suspect_after:
                ledger.suspect((self._owner, name), dated)
        absent = [
            n for n, record in records.items() if n not in present and (n not in unknown or record.doubted)
        ]
        self._gone = {name: self._gone.get(name, 0) + 1 for name in absent}
        for name, count in self._gone.items():
            if count >= self._clear_after or not records[name].vetted:
                ledger.withdraw((self._owner, name))
        self.busy = bool(records or self._held)
