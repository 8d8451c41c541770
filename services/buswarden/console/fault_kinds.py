"""All that the console knows of any kind of fault. A kind that is not listed is shown plainly."""

from typing import Literal, NamedTuple


class FaultStyle(NamedTuple):
    size: str = "{:.4g} {}"
    """Formats the size, and the symbol of its channel's unit."""
    located_at: Literal["channel", "load", "equipment"] = "equipment"


_STYLES = {
    "sensor_bias": FaultStyle("{:+.3g} {}", "channel"),
    "sensor_intermittent": FaultStyle("{:+.3g} {}", "channel"),
    "sensor_drift": FaultStyle("{:+.3g} {}/s", "channel"),
    "sensor_scale": FaultStyle("{:+.1%}", "channel"),
    "sensor_noise": FaultStyle("σ {:.3g} {}", "channel"),
    **dict.fromkeys(("sensor_stuck", "limit"), FaultStyle(located_at="channel")),
    **dict.fromkeys(("load_failure", "load_change"), FaultStyle(located_at="load")),
    "high_impedance_short": FaultStyle("{:.3g} Ω to ground"),
    "line_resistance": FaultStyle("{:+.3g} Ω"),
    "converter_efficiency": FaultStyle("{:.1%} efficient"),
    "source_degraded": FaultStyle("gives {:.0%}"),
    "battery_resistance": FaultStyle("{:.3g} Ω"),
    "battery_capacity": FaultStyle("{:.3g} Ah"),
    "cell_imbalance": FaultStyle("{:+.3g} V", "channel"),
    "cell_resistance": FaultStyle("+{:.3g} Ω", "channel"),
    "component_ageing": FaultStyle("{:+.1%}"),
}


def style_of(kind: str) -> FaultStyle:
    return _STYLES.get(kind, FaultStyle())
