"""From values as they arrive to measurements in physical units, each over its channel's `factor`."""

from collections.abc import Mapping

import numpy as np

from buswarden.errors import InputError
from buswarden.network.arrays import Flags, Floats, filled, has_gaps, indices
from buswarden.topology import Topology

# Far beyond any instrument: meters send 9.9e37 for an overload.
_LARGEST = 1e12
# The ends of 16- and 32-bit registers, at the usual scales, and what loggers write for "not available".
_REGISTER_ENDS = (32767, 32768, 65535, 2147483647, 2147483648, 4294967295)
_SMALLEST_CODE, _ROUNDING = 300, 0.0005
_CODES = np.sort(
    [*(end / 10**shift for end in _REGISTER_ENDS for shift in range(4)), 999, 999.9, 6999, 7999, 9999, 99999]
)
# A code that is so near the last reading, or the nominal voltage, may be a true value.
_PLAUSIBLE_SHARE = 0.2


class Scaling:
    def __init__(self, topology: Topology) -> None:
        channels = topology.channels
        self._names = [channel.name for channel in channels]
        self._clocks = [f"{unit.id}.TIME" for unit in topology.units]
        self._scale, self._zero = (
            np.array([(c.scale, c.zero) for c in channels], dtype=float).reshape(-1, 2).T
        )
        self._as_they_are = bool((self._scale == 1).all() and not self._zero.any())
        self._factor = (
            np.array([c.factor for c in channels]) if any(c.factor != 1 for c in channels) else None
        )
        self._flags = indices(index for index, channel in enumerate(channels) if channel.measure == "flag")
        codes = [(index, code) for index, channel in enumerate(channels) for code in channel.no_value]
        self._coded, self._codes = indices(index for index, _ in codes), np.array([code for _, code in codes])
        self._ranged = indices(index for index, channel in enumerate(channels) if channel.range)
        self._low, self._high = np.array([c.range for c in channels if c.range], dtype=float).reshape(-1, 2).T
        self._rounding = np.array(
            [c.resolution / 2 + 1e-6 * (c.range[1] - c.range[0]) for c in channels if c.range]
        )
        volts = (
            topology.nominal_voltages[f"{c.unit}.{c.port}"] if c.measure == "voltage" else 0.0
            for c in channels
        )
        self._nominal = np.fromiter(volts, dtype=float) * [channel.factor for channel in channels]
        self._plausible = self._nominal.copy()

    def arrays(self, values: Mapping[str, float | None]) -> tuple[Floats, Floats]:
        """Samples by channel, and times by unit."""
        return _numbers(values, self._names), _numbers(values, self._clocks)

    def physical(self, raw: Floats) -> tuple[Floats, Flags | None]:
        """With NaN for whatever is no measurement; and, if any, which were codes that nobody declared."""
        if len(raw) != len(self._scale):
            raise ValueError(f"expected {len(self._scale)} samples, one a channel, not {len(raw)}")
        raw, invalid = np.array(raw, dtype=float), None
        if len(self._coded):
            raw[self._coded[raw[self._coded] == self._codes]] = np.nan
        if (largest := np.fmax.reduce(sizes := np.abs(raw), initial=0.0)) > _LARGEST:
            invalid = (sizes > _LARGEST) & np.isfinite(sizes)
            raw[sizes > _LARGEST] = np.nan
        samples = raw if self._as_they_are else raw * self._scale - self._zero
        if largest >= _SMALLEST_CODE:
            if coded := self._codes_among(sizes, samples):
                invalid = np.zeros(len(raw), dtype=bool) if invalid is None else invalid
                samples[coded], invalid[coded] = np.nan, True
            self._plausible = filled(samples, self._plausible) if has_gaps(samples) else samples.copy()
        if len(self._ranged):
            values = samples[self._ranged]
            samples[
                self._ranged[(values < self._low - self._rounding) | (values > self._high + self._rounding)]
            ] = np.nan
        # Loggers write -1 for true.
        samples[self._flags] = np.abs(samples[self._flags])
        return samples if self._factor is None else samples / self._factor, invalid

    def _codes_among(self, sizes: Floats, samples: Floats) -> list[int]:
        large = (sizes >= _SMALLEST_CODE).nonzero()[0]
        sizes = sizes[large]
        is_code = np.abs(_CODES.take(_CODES.searchsorted(sizes - _ROUNDING), mode="clip") - sizes) < _ROUNDING
        near = ((at, (self._nominal[at], self._plausible[at])) for at in large[is_code].tolist())
        return [
            at for at, ends in near if all(abs(samples[at] - it) > _PLAUSIBLE_SHARE * abs(it) for it in ends)
        ]


def _numbers(values: Mapping[str, float | None], names: list[str]) -> Floats:
    try:
        return np.array([values.get(name) for name in names], dtype=float)
    except (TypeError, ValueError, OverflowError):
        bad = next(name for name in names if not _is_number(values.get(name)))
        raise InputError(f"{bad} is {values[bad]!r}, which is not a number") from None


def _is_number(value: float | None) -> bool:
    try:
        float(0.0 if value is None else value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True
