"""Sensors, gauges and limits as the file describes them."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from buswarden.topology.base import FilePart, Fraction, Name, NonNegative, Number, Positive, Range

GaugeQuantity = Literal["speed", "light", "flow", "temperature", "frequency", "irradiance", "charge", "other"]
PortQuantity = Literal["VIN", "VOUT", "V", "I", "P", "STATE", "TRIP", "CMD", "STATE_OUT", "STATE_IN"]


def _rising(ends: Range) -> Range:
    if ends[0] >= ends[1]:
        raise ValueError("the low end must come first, and be below the high one")
    return ends


class Timing(FilePart):
    """When a sensor's samples are taken and sent. What is absent is learnt from the data."""

    period: Positive | None = None
    """Seconds between real samples. Rows that repeat the last one in between are not new samples."""
    delay: NonNegative | None = None
    """Seconds from the moment measured to the sample's time."""
    hold: Positive | None = None
    """It reports only on a change, and its last value stands for up to so many seconds."""


class Accuracy(Timing):
    """How far a healthy sensor may be from the truth, after `scale`. Absent fields take the default."""

    noise: NonNegative | None = None
    """One sigma of the error that averages out."""
    offset: NonNegative | None = None
    """Bound of the calibration error at zero."""
    gain: Fraction | None = None
    """Bound of the relative calibration error."""
    resolution: NonNegative | None = None
    """The smallest step of the reading."""
    deadband: NonNegative | None = None
    """A true value smaller than this may read as zero."""
    colour: Fraction | None = None
    """Correlation of the noise between one sample and the next."""
    shared: Fraction | None = None
    """Share of the noise variance that is common to all sensors of this quantity."""
    lag: NonNegative | None = None
    """Time constant of the meter's own smoothing."""
    report_step: NonNegative | None = None
    """The change on which it reports."""
    range: Annotated[Range, AfterValidator(_rising)] | None = None
    """A reading at an end says only "at least" or "at most"; one beyond is no sample."""
    no_value: tuple[float, ...] | None = None
    """Codes, before `scale`, that mean no sample."""
    magnitude: bool | None = None
    """Whether it reads the size of a current or power without its sign."""
    one_way: bool | None = None
    """Whether a flow in the other direction reads zero."""


class SensorDefaults(Timing):
    """Its own fields are for every sensor of a port, signals included."""

    voltage: Accuracy = Accuracy()
    current: Accuracy = Accuracy()
    power: Accuracy = Accuracy()


class Sensor(Accuracy):
    name: Name | None = None
    """The channel's name, in place of UNIT.PORT.QUANTITY."""
    scale: Number = 1.0
    """Multiplies what arrives: 0.001 for millivolts, -1 for a sensor wired the other way."""
    zero: Number = 0.0
    """A known offset, subtracted after `scale`."""
    derived: bool | None = None
    """Whether it is copied or computed from other channels, and so checks none of them."""


class Gauge(Sensor):
    """A sensor of something that is not electrical, such as a fan's speed."""

    name: Name
    quantity: GaugeQuantity = "other"
    loads: tuple[Name, ...] = ()
    """The loads that it watches, when it is shared. Otherwise it watches the load or unit that carries it."""
    on: Range | None = None
    """Its healthy range while all of its loads are powered."""
    off: Range | None = None
    """Its healthy range while none of them is."""
    range: Range | None = None
    """What it can read at any time."""
    lag: NonNegative = 5.0
    """Seconds that it needs to follow a change of power."""
    step: Positive | None = None
    """The largest healthy change from one sample to the next while the power is steady."""


class Band(FilePart):
    low: float | None = None
    high: float | None = None
    rate: Positive | None = None
    """The fastest allowed trend, per second, either way."""


class Limit(FilePart):
    warning: Band = Band()
    critical: Band = Band()
    persistence: int = 3
    """Samples in a row beyond a band before it counts."""
