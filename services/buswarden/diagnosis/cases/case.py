"""One vetted network fault, with the explanations that are still open."""

from dataclasses import dataclass, field

from buswarden.diagnosis.bank.bank import Verdict
from buswarden.diagnosis.cases.watch import Watch
from buswarden.diagnosis.verdicts.findings import Finding
from buswarden.diagnosis.verdicts.ledger import Key


@dataclass(eq=False)
class Case:
    key: Key
    finding: Finding
    """Its explanations are kept best first."""
    onset: int | None
    opened: int
    verdict: Verdict | None = None
    """What the bank saw, so that it can look again at more frames."""
    also_relax: tuple[int, ...] = ()
    watch: Watch = field(init=False)
    weighed_in: int = 0
    """The frame from which the configuration stood when the explanations were last weighed."""
    drives: list[tuple[float, list[float]]] = field(default_factory=list)
    """Recent errors, each with what would have driven it under each explanation."""
    published: Finding | None = None
    suspected_as: Key | None = None
