"""What the ratings of loads and converters imply."""

import numpy as np

from buswarden.topology.parts import Load, Unit

_USUAL_EFFICIENCY_TOLERANCE = 0.05


def conductance(load: Load, voltage: float) -> float:
    return 1 / load.resistance if load.resistance else (load.power or 0.0) / voltage**2


def has_loss_model(converter: Unit) -> bool:
    return bool(converter.losses or converter.efficiency)


def efficiency_tolerance(converter: Unit) -> float:
    return _USUAL_EFFICIENCY_TOLERANCE if converter.tolerance is None else converter.tolerance


def marginal_intake(converter: Unit) -> float:
    """Watts taken for each further watt given."""
    if curve := converter.losses:
        (first_out, first_loss), (last_out, last_loss) = curve[0], curve[-1]
        return 1 + (last_loss - first_loss) / (last_out - first_out) if last_out > first_out else 1.0
    return 1 / (converter.efficiency or 1.0)


def intake_power(converter: Unit, given: float) -> float:
    """Watts taken to give so many. Past its last point a loss curve goes on at its overall slope."""
    if not converter.losses:
        return given * marginal_intake(converter)
    outputs, losses = zip(*converter.losses, strict=True)
    beyond = max(given - outputs[-1], 0.0)
    return given + float(np.interp(given, outputs, losses)) + beyond * (marginal_intake(converter) - 1)


def loss_slack(converter: Unit, given: float) -> float | None:
    """Watts by which the loss may be off, whatever the efficiency's tolerance."""
    watts = converter.loss_tolerance
    if not isinstance(watts, tuple):
        return watts
    points = list(zip([output for output, _ in converter.losses or ()], watts, strict=False))
    if not points:
        return max(watts, default=None)
    return float(np.interp(given, [output for output, _ in points], [slack for _, slack in points]))


def current_ratio(converter: Unit, input_volts: float, output_volts: float) -> float:
    """Amperes in for each further ampere out, at nominal voltages."""
    return float(marginal_intake(converter) * (converter.voltage or output_volts) / input_volts)
