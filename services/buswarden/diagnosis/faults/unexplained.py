"""A law is broken in a way that no known fault would break it."""

from collections.abc import Iterator

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import FaultType
from buswarden.diagnosis.faults.disturbance import Course, Disturbance
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.row_error import RowError
from buswarden.diagnosis.health.surprise import Onset
from buswarden.messages.events import FaultKind
from buswarden.network.circuit import SYMBOLS
from buswarden.network.rows import Law, Rows

KIND: FaultKind = "unexplained"
_QUIET_SAMPLES = 10


class Unexplained(FaultType):
    kinds, breaks = (KIND,), (Law,)
    courses = tuple(Course)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        part, amount = seen.rows[row], f"{figure(abs(error))} {SYMBOLS[seen.rows.dimension[row]]}"
        summary = f"The readings at {part.location} are {amount} from the model, and no known fault fits"
        # It has no signature, so it gains nothing by fitting one.
        weight = priors.LACK_ODDS * (1 + len(seen.shape) * (seen.course not in (Course.STEP, Course.ERRATIC)))
        # An idle meter taken as saturated would fit any residual at all.
        weight -= (error / sigma) ** 2 / 2 * (seen.course is Course.SATURATED)
        yield self.on(seen, row, error, weight, summary)._replace(location=part.unit)

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return _QuietWatch(self, scan, explanation)


def around(rows: Rows, off: list[int]) -> Explanation:
    """Of many rows at once."""
    units = [rows[row].unit for row in off]
    unit = max(units, key=units.count)
    summary = (
        f"{len(off)} or more checks around {unit} fail at once: look at its wiring and its sensors' `scale`"
    )
    return Explanation(KIND, unit, unit, summary, row=off[0], more_rows=tuple(off[1:]))


class _QuietWatch(Watch):
    """With no model of the fault there is no telling when it should show, so a quiet spell clears it."""

    def __init__(self, fault: FaultType, scan: Scan, explanation: Explanation) -> None:
        super().__init__(fault, scan, explanation, None)
        self._errors = [self.error, *(RowError(row, None) for row in explanation.more_rows)]

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        seen = [error for error in self._errors if error.observe(scan)]
        return all(error.is_quiet(_QUIET_SAMPLES) for error in seen) if seen else claimed

    def excess(self) -> float | None:
        return max((excess for error in self._errors if (excess := error.excess()) is not None), default=None)
