"""A diode, or any other part that conducts one way with a small drop."""

from buswarden.topology.kinds.kind import Kind

_USUAL_TOLERANCE = 0.5


def _drops(drop: float, tolerance: float | None) -> tuple[float, float]:
    spread = drop * (_USUAL_TOLERANCE if tolerance is None else tolerance)
    return max(drop - spread, 0.0), drop + spread


KIND = Kind(
    "diode",
    noun="diode",
    symbol="m-4,-4v8l8,-4zm8,0v8",
    through=("IN", "OUT"),
    forward_drops=_drops,
    fields=("drop", "tolerance"),
)
