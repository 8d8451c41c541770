"""What a draft says of a converter, or of the mains, beside its meters."""

import numpy as np

from buswarden.commissioning.drafting.fitting import bound
from buswarden.commissioning.drafting.meters import LEAST_FRAMES
from buswarden.commissioning.drafting.parts import MARGIN, Json
from buswarden.commissioning.drafting.sections import Converter
from buswarden.commissioning.rounding import rounded
from buswarden.network.arrays import Floats

_MAINS_TOLERANCE, _EFFICIENCY_TOLERANCE, _BEST_EFFICIENCY = 0.1, 0.02, 0.99
_FLOAT_SHARES = np.linspace(0.92, 0.985, 21)
"""Of a charger's highest voltage: where its float voltage may lie."""


def mains_ratings(volts: Floats) -> Json:
    return {"voltage": rounded(float(np.median(volts))), "tolerance": _MAINS_TOLERANCE}


def converter_ratings(converter: Converter, *, charges: bool, on_mains: bool) -> Json:
    outlet = converter.outlet
    top = bound(outlet.volts, 0.99)
    ratings: Json = {"voltage": rounded(top)}
    counts, edges = np.histogram(outlet.volts[outlet.flow > bound(outlet.flow) / 50], top * _FLOAT_SHARES)
    if on_mains:
        ends = (1 + way * _MAINS_TOLERANCE for way in (-1, 1))
        ratings = {"voltage_range": [rounded(end * float(np.median(outlet.volts))) for end in ends]}
    elif charges and counts.max() >= LEAST_FRAMES:
        ratings = {"voltage_range": [rounded(edges[counts.argmax()]), rounded(top)]}
    return ratings | {
        "efficiency": rounded(min(converter.efficiency, _BEST_EFFICIENCY)),
        "tolerance": rounded(_EFFICIENCY_TOLERANCE + max(0, converter.efficiency - _BEST_EFFICIENCY), 2),
        "loss_tolerance": rounded(MARGIN * bound(converter.loss), 2),
        **({"bidirectional": True} if outlet.reverses else {}),
    }
