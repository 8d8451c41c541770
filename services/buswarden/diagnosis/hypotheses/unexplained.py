"""A law is broken in a way that no known fault would break it."""

from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.rows import Rows

_PRIOR = -9.0
SYMBOLS = ("V", "A")


def at_row(rows: Rows, row: int, error: float) -> Explanation:
    amount = f"{figure(abs(error))} {SYMBOLS[rows.dimension[row]]}"
    summary = f"The readings at {rows[row].location} are {amount} from the model, and no known fault fits"
    return Explanation("unexplained", rows[row].unit, rows[row].unit, summary, None, _PRIOR, row, error)


def around(unit: str, row: int, count: int) -> Explanation:
    summary = f"{count} or more things around {unit} disagree at once: check its wiring and scales"
    return Explanation("unexplained", unit, unit, summary, row=row)
