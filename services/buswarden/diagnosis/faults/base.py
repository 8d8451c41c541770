"""What a kind of fault has to say for itself. The defaults suit one that breaks a law by a steady amount."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import isnan, nan
from typing import ClassVar, NamedTuple, Protocol

from buswarden.diagnosis.estimation.configuration import Correction
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.disturbance import Course, Disturbance
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Assessment, Explanation, OpenFaults
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.timebase import Timebase
from buswarden.messages.events import Evidence, FaultKind
from buswarden.network.circuit import Circuit, Position
from buswarden.network.network import Network
from buswarden.network.rows import Law, Rows

NOT_LIVE, IDLE = "it is not live", "no current flows there"


class Check(Protocol):
    """A test that needs no filter bank."""

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment: ...


@dataclass(frozen=True)
class FaultSignature:
    """A fault at one place, as the errors that it puts in the rows. Its magnitude multiplies them."""

    kind: FaultKind
    location: str
    errors: dict[int, float] = field(default_factory=dict)
    most: float = 1.0
    """The greatest magnitude that it can have. A fault with no size has the magnitude 1."""
    unit: str | None = None
    size: Callable[[float], float] = float
    """From magnitude to size."""
    either_sign: bool = False
    stops_current: bool = False
    """A current that is known would stop, which no single bad sensor can fake."""
    excuse: str | None = None
    """Why it leaves no trace, where that is not for want of sensors."""
    by_rule: bool = False
    """A check finds it unless it has an excuse, with no help from the relations."""


class WearReading(NamedTuple):
    name: str
    belief: tuple[float, float]
    """Its value, and the sigma of that."""
    reference: float
    limit: float | None
    temperature: float = nan


class FaultType:
    """Weights are logs of odds against a sensor fault that left no trace of its own onset."""

    kinds: ClassVar[tuple[FaultKind, ...]]
    critical: ClassVar[bool] = False
    breaks: ClassVar[tuple[type[Law], ...]] = ()
    """The laws in whose rows the filter bank looks for it."""
    courses: ClassVar[tuple[Course, ...]] = (Course.STEP, Course.RAMP, Course.ERRATIC)
    follows_voltage: ClassVar[bool] = False
    position: ClassVar[Position | None] = None
    """Where it holds a switch."""

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        """How it could have put this error, known to this sigma, in a row of a law that it breaks."""
        yield from ()

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        """Its own test, which runs after the filter bank."""
        return None

    def signatures(self, point: OperatingPoint) -> Iterable[FaultSignature]:
        """Everywhere that it could be in this system."""
        return ()

    def wear(self, scan: Scan, deviations: Mapping[int, Deviation]) -> Iterable[WearReading]:
        """How far each part has come towards it. `deviations` has the rows that the sensors determine."""
        return ()

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return Watch(self, scan, explanation, onset)

    def is_proportional(self, rows: Rows, explanation: Explanation) -> bool:
        """Whether its error follows its row's level."""
        return False

    def excitation(self, scan: Scan, explanation: Explanation) -> float:
        """What its error is proportional to in this scan."""
        if self.is_proportional(scan.rows, explanation):
            return 0.0 if isnan(level := float(scan.level[explanation.row or 0])) else level
        if explanation.row is None or not self.follows_voltage:
            return 1.0
        row, supplied = scan.rows[explanation.row], scan.config.islands.supplied
        nodes = [variable for variable in row.form if variable < scan.circuit.node_count] or [row.node]
        shares = zip(nodes, scan.shares(nodes).tolist(), strict=True)
        return max(float(supplied[node]) if isnan(share) else max(share, 0.0) for node, share in shares)

    def strength(self, scan: Scan, explanation: Explanation) -> float:
        """Its error for an excitation of one."""
        return explanation.error

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        return explanation._replace(error=strength)

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        """Its size, such that more is worse."""
        return abs(size)

    def keeps_its_size(self, explanation: Explanation) -> bool:
        return False

    def expected_error(self, scan: Scan, explanation: Explanation) -> float:
        return self.strength(scan, explanation) * self.excitation(scan, explanation)

    def shows_when_cut_off(self, supplied: bool) -> bool:
        """Whether it still shows once its own line carries no current, and is or is not `supplied`."""
        return supplied

    def correction(self, rows: Rows, explanation: Explanation) -> Correction | None:
        """What to correct its row by, if that is to stay in force."""
        return None

    def gives_nothing(self, explanation: Explanation) -> bool:
        """Whether its unit can no longer be counted on as a supply."""
        return False

    def is_to_blame(self, scan: Scan, explanation: Explanation) -> bool:
        """Otherwise the model follows it, and nothing is published."""
        return True

    def stopped_loads(self, circuit: Circuit, explanation: Explanation) -> set[str]:
        return set()

    def on(
        self,
        seen: Disturbance,
        row: int,
        error: float,
        weight: float,
        summary: str,
        size: float | None = None,
    ) -> Explanation:
        """This fault, at the part that the row belongs to."""
        return Explanation(
            self.kinds[0], seen.rows[row].location, seen.rows[row].unit, summary, size, weight, row, error
        )
