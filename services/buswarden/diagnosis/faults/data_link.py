"""A unit's data are stale, missing or no measurement."""

from collections.abc import Iterator, Mapping

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.faults.base import FaultSignature, FaultType
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    observed,
)
from buswarden.diagnosis.meters.links import Outage

_CHECK, INVALID = "link", "invalid"
ALL_VALID = Assessment(INVALID, Patience(), {})


class DataLink(FaultType):
    kinds = ("stale_data", "missing_data", "invalid_data")

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for unit in dict.fromkeys(c.unit for c in point.circuit.topology.channels if not c.optional):
            yield from (FaultSignature(kind, unit, by_rule=True) for kind in self.kinds[:2])


def assess(outages: list[Outage], faults: OpenFaults) -> Assessment:
    if not (outages or faults):
        return NOTHING
    mine, present = faults.of(_CHECK), {}
    for outage in outages:
        vetted = outage.unit in mine and mine[outage.unit].vetted
        if outage.reports >= (priors.FEWEST_SAMPLES if vetted else 2 if outage.silent else 1):
            present[outage.unit] = _finding(outage)
    lasted = {outage.unit for outage in outages if outage.reports >= priors.FEWEST_SAMPLES}
    return Assessment(_CHECK, Patience(), present, lasted, {it.unit for it in outages} - present.keys())


def assess_invalid(
    invalid: Mapping[str, tuple[str, str]], unheard: set[str], time: float, stride: int
) -> Assessment:
    """`invalid` has, by location, the unit and what it sends. A sample may repeat for `stride` frames."""
    present = {}
    for location, (unit, sent) in invalid.items():
        explanation = Explanation(
            "invalid_data", location, unit, f"{location} sends {sent}, not measurements"
        )
        present[location] = Finding(
            [explanation], time, [observed(f"Failed the check that {location} sends measurements", [])]
        )
    return Assessment(
        INVALID, Patience(suspect=2 * stride, vet=priors.FEWEST_SAMPLES * stride), present, undecided=unheard
    )


def _finding(outage: Outage) -> Finding:
    unit = outage.unit
    if outage.silent:
        explanation = Explanation("missing_data", unit, unit, f"{unit} sends nothing")
        check = f"Failed the check that {unit} reports in each frame"
    else:
        explanation = Explanation(
            "stale_data", unit, unit, f"{unit} keeps sending, but its time has stopped or is out of step"
        )
        check = f"Failed the check that {unit}'s time keeps step with the others'"
    return Finding([explanation], outage.since, [observed(check, [])])
