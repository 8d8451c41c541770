"""A violated relation, in words."""

from buswarden.diagnosis.bank.violations import Violation
from buswarden.messages.events import Evidence
from buswarden.network.arrays import entries
from buswarden.network.laws import Law
from buswarden.network.relations import Relations

_CLAIMS = {
    Law.SENSOR: "{} agrees with the other readings of the same quantity",
    Law.OHM: "the drop along {} follows from its resistance",
    Law.CONTACT: "no voltage is lost across {}",
    Law.LINE_BALANCE: "what enters {} leaves it",
    Law.BAR_BALANCE: "the currents of {} add up to zero",
    Law.GAP: "nothing flows through {} while it is open",
    Law.TAP: "{} carries only its loads' current",
    Law.IDLE: "{} gives nothing while disabled",
    Law.LOAD: "{} draws what it is rated to",
    Law.SUPPLY: "{} holds its voltage",
    Law.POWER: "{} takes what its output needs",
    Law.DEAD: "the cut-off section at {} only discharges",
}


def claim(relations: Relations, own: int) -> tuple[str, list[str]]:
    """What a relation says of a healthy system, and the channels that it reads."""
    rows = relations.rows
    members = [rows[row] for row in entries(relations.errors, own)[0].tolist()]
    channels = [row.location for row in members if row.law == Law.SENSOR]
    return _CLAIMS[rows[own].law].format(rows[own].location), channels


def evidence_of(relations: Relations, violation: Violation) -> Evidence:
    check, channels = claim(relations, violation.own)
    return {
        "check": f"Fails: {check}" + (" (scatter)" if violation.scattered else ""),
        "channels": channels,
        "statistic": round(violation.statistic, 2),
        "threshold": round(violation.threshold, 2),
        "trace": violation.trace,
    }
