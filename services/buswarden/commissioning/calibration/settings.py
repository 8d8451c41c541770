"""From estimates to the figures that diagnosis is to use. What the data did not fix stays as declared."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

from buswarden.commissioning.calibration.noise import MOST_CORRELATION, VAGUE_CORRELATION, Figure, Noise
from buswarden.commissioning.rounding import rounded
from buswarden.topology.calibration import Measured
from buswarden.topology.channels import Channel

BOUND_SIGMAS = 3.0
_LEARNT = 0.8
"""The share of its prior sigma under which a value counts as fixed."""
# No recording shows next month's temperature and ageing, so these shares of what is declared stay.
_KEPT_OF_SENSOR, _KEPT_OF_LINE, _KEPT_OF_NOISE = 0.25, 0.5, 1 / 3
_HIGHEST_VOLTAGE, _LARGEST_GAIN = 1.2, 0.9
_VAGUE_NOISE, _SLIGHT_CORRELATION, _HIDDEN_BY_ROUNDING = 0.3, 0.1, 0.6
_MOST_UNCHECKED = 3.0
_EXACT = ("zero", "scale", "range")

Settings = dict[str, Any]


@dataclass(frozen=True, slots=True)
class LearntError:
    """Of an error: by how much the truth differs from what is declared."""

    value: float
    sigma: float
    prior: float
    widened: bool

    @property
    def fixed(self) -> bool:
        return self.sigma < (max(abs(self.value) / BOUND_SIGMAS, self.prior * _LEARNT))

    @property
    def used(self) -> bool:
        return self.fixed or self.widened

    @property
    def declared(self) -> float:
        return self.prior * sqrt(3)

    @property
    def outside(self) -> bool:
        return abs(self.value) - BOUND_SIGMAS * self.sigma > self.declared

    def bound(self, needed: float, floor: float) -> float:
        return max(needed if self.widened else min(needed, self.declared), floor)

    def measured(self, base: float = 0.0) -> Measured:
        return Measured(value=rounded(base + self.value, 6), sigma=rounded(self.sigma, 3), fixed=self.fixed)


def entry(part: object, use: Settings, measured: dict[str, Measured], *basis: str) -> dict[str, Any]:
    if not use:
        return {"measured": measured}
    return {
        "use": {field: _shortened(value, 9 if field in _EXACT else 4) for field, value in use.items()},
        "declared": {field: getattr(part, field) for field in (*use, *basis)},
        "measured": measured,
    }


def _shortened(value: Any, digits: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_shortened(each, digits) for each in value)
    return value if isinstance(value, bool) else rounded(value, digits)


def accuracy(
    channel: Channel, offset: LearntError, gain: LearntError, covariance: float, wander: float, nominal: float
) -> Settings:
    use: Settings = {}
    shift, slope, bound = offset.value * offset.used, gain.value * gain.used, channel.offset
    if offset.used:
        bound = offset.bound(BOUND_SIGMAS * offset.sigma, _KEPT_OF_SENSOR * channel.offset)
    if offset.used or 2 * wander > bound:
        # Wander goes both ways. Beyond the whole declared tolerance it may be a fault, and stays visible.
        whole = channel.offset + channel.gain * nominal * (channel.measure == "voltage")
        use["offset"] = bound = min(bound + 2 * wander, max(bound, whole))
    if gain.used:
        needed = BOUND_SIGMAS * gain.sigma
        if channel.measure == "voltage":
            # A bus stays near nominal, where the sum of both errors is known far better than either.
            slope += (offset.value - shift) / nominal
            top = _HIGHEST_VOLTAGE * nominal
            variance = offset.sigma**2 + 2 * top * covariance + (top * gain.sigma) ** 2
            left = abs(offset.value - shift + (gain.value - slope) * top)
            needed = (
                left + BOUND_SIGMAS * sqrt(max(variance, 0)) + min(wander, channel.offset) - bound
            ) / top
        use["gain"] = min(gain.bound(needed, _KEPT_OF_SENSOR * channel.gain), _LARGEST_GAIN)
        use["scale"] = channel.scale * (1 - slope)
    if offset.used or (gain.used and channel.zero):
        use["zero"] = channel.zero * (1 - slope) + shift * channel.factor
    return use


def reporting(channel: Channel, habits: Settings, use: Settings) -> Settings:
    """`use` with the habits that were learnt, and without what they make meaningless."""
    use = use | habits
    if use.get("magnitude", channel.magnitude):
        # An offset is taken off before the sign is known, so it would double one way round.
        use = {field: value for field, value in use.items() if field not in ("zero", "offset")}
    if ends := use.get("range", channel.range):
        ratio, zero = use.get("scale", channel.scale) / channel.scale, use.get("zero", channel.zero)
        if "range" in use or (ratio, zero) != (1, channel.zero):
            use["range"] = tuple((end + channel.zero) * ratio - zero for end in ends)
    return use


def resistance(declared: float, tolerance: float, error: LearntError) -> Settings:
    """A line declared as 0 Ω stays so unless it clearly is not."""
    ohms = declared + error.value
    if not (error.used if declared else error.widened or error.outside):
        return {}
    bound = error.bound(BOUND_SIGMAS * error.sigma, _KEPT_OF_LINE * tolerance * ohms)
    # The tolerance is relative, so a resistance near or below zero could not carry its bound.
    used = max(ohms, max(bound, -ohms) / 10)
    return {"resistance": used, "tolerance": (bound + used - ohms) / used}


def noise_figures(channel: Channel, noise: Noise, row: int) -> tuple[dict[str, Measured], Settings]:
    """A declared figure stands unless the data contradict it."""
    measured: dict[str, Measured] = {}
    use: Settings = {}
    total, doubt = _of(noise.size, row)
    # Rounding alone can scatter a reading by half a step, or hold it still.
    if doubt == float("inf") or total <= _HIDDEN_BY_ROUNDING * channel.resolution:
        return measured, use
    # With nothing to compare it with, a reading that moves this much is following its load.
    if not noise.checked[row] and total > _MOST_UNCHECKED * max(channel.noise, channel.resolution / 2):
        return measured, use
    typical, rounding = bool(noise.typical[row]), channel.resolution**2 / 12

    def unrounded(sigma: float) -> float:
        return sqrt(max(sigma**2 - rounding, 0))

    size, sigma = unrounded(total), unrounded(total + doubt) - unrounded(total)
    fixed = doubt < _VAGUE_NOISE * total and _of(noise.colour, row)[1] < VAGUE_CORRELATION
    measured["noise"] = Measured(value=rounded(size, 4), sigma=rounded(sigma, 3), fixed=fixed)
    for name, figure in (("colour", noise.colour), ("shared", noise.shared)):
        (value, spread), declared = _of(figure, row), getattr(channel, name)
        if spread < float("inf"):
            known = spread < VAGUE_CORRELATION
            measured[name] = Measured(value=rounded(value, 3), sigma=rounded(spread, 3), fixed=known)
            value = min(max(value, 0), MOST_CORRELATION)
            if (
                known
                and abs(value - declared) > max(BOUND_SIGMAS * spread, _SLIGHT_CORRELATION)
                and (typical or (name == "colour" and value > declared))
            ):
                use[name] = value
    excess = total - sqrt(channel.noise**2 + rounding)
    # Doubt grows with the estimate, so an excess is judged by the doubt that the declared noise would leave.
    louder = excess > BOUND_SIGMAS * doubt * (1 - excess / total)
    if louder or "shared" in use or (typical and fixed and excess < -BOUND_SIGMAS * doubt):
        use["noise"] = max(size + sigma, _KEPT_OF_NOISE * channel.noise)
    return measured, use


def _of(figure: Figure, row: int) -> tuple[float, float]:
    return float(figure.value[row]), float(figure.sigma[row])
