"""Everything that can be known of a circuit, each as a named row of the measurement matrix.

A row reads value = coefficients · state + error. A sensor's value is its reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints, indices, sparse_from_dicts
from buswarden.network.circuit import AMPERES, Circuit, Form, Mode, combine
from buswarden.network.islands import Islands

SUSPENDED = 1e9
"""The slack of a law that claims nothing in this frame."""


class Switching(NamedTuple):
    """What decides which laws hold."""

    positions: Ints
    enabled: Flags
    """By unit of `Circuit.switchable`."""
    islands: Islands
    modes: Ints | None = None
    """By valve. Without them, no law that needs a mode holds."""

    def is_for(self, positions: Ints, enabled: Flags) -> bool:
        return np.array_equal(positions, self.positions) and np.array_equal(enabled, self.enabled)


class Conditions(NamedTuple):
    """What a law's value and slack in one frame depend on."""

    clock: float
    state: Floats
    enabled: Flags
    noise: Floats
    """By variable: that of its own sensor, or of those near it."""
    voltage_error: Floats
    """By node: the relative error of a voltage read near it."""
    pivot: Flags
    """By row: whether the state rests on it."""
    values: Floats
    """By row. Only the sensors' are this frame's."""


class Law:
    """One object serves all the rows of its kind, so its arrays follow `rows`.

    Each subclass says what its error is. That is what a fault is sized by.
    """

    name: ClassVar[str]
    """In saved states."""
    claim: ClassVar[str]
    """What it says of a healthy part, whose name fills the braces."""
    dimension: ClassVar[int] = AMPERES
    rated: ClassVar[bool] = False
    """It rests on a rating, and holds only within the slack that `evaluate` gives."""
    vagueness: ClassVar[float] = 0.0
    """How many times vaguer than a sensor it is taken to be. Only the order of pivots depends on this."""
    needs_steady_voltage: ClassVar[bool] = False
    """Capacitors break it while its node's voltage moves."""
    varies_alone: ClassVar[bool] = False
    """Two of its rows are not expected to swing across their slack in the same moment."""

    settles_its_voltage: ClassVar[bool] = False
    """It holds even where the voltage behind its value rests on its own current, or is not known."""
    is_inequality: ClassVar[bool] = False
    """Passing it shows that something is wrong, but not by how much."""
    is_bound: ClassVar[bool] = False
    """An inequality whose value is whichever end the state has passed, and within both it claims nothing."""

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence["Row"]) -> None:
        self.circuit, self.rows, self.items = circuit, rows, items
        self.nodes = indices(item.node for item in items)

    @classmethod
    def row(cls, location: str, unit: str, node: int, error: Form, value: float = 0.0) -> "Row":
        """The row whose error is `error` · state + `value`."""
        return Row(cls, location, unit, node, combine((-1, error)), value=value)

    def holds(self, switching: Switching) -> Flags | bool:
        return True

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats] | None:
        """A rated law's values and slack."""
        return None

    def slopes(self, place: int, state: Floats) -> dict[int, float]:
        """If a row's value is worked out from voltages: its slope against each, by node."""
        return {}


class ModeLaw(Law):
    """It holds while the valve at its location is in its mode."""

    mode: ClassVar[Mode]

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence["Row"]) -> None:
        super().__init__(circuit, rows, items)
        self._places = indices(circuit.valve_index[item.location] for item in items)
        self.valves = [circuit.valves[place] for place in self._places]

    def holds(self, switching: Switching) -> Flags | bool:
        return switching.modes is not None and np.asarray(switching.modes[self._places] == self.mode)


AnyLaw = TypeVar("AnyLaw", bound=Law)


@dataclass(frozen=True, slots=True)
class Row:
    law: type[Law]
    location: str
    unit: str
    node: int
    """A node whose voltage says whether this part is live."""
    form: Form
    through: Form = field(default_factory=dict)
    """The current through a resistance, which scales its tolerance."""
    ohms_bound: float = 0.0
    value: float = 0.0
    """Until its law has been evaluated."""


class Rows:
    """Sensors come first, in the order of their channels."""

    def __init__(self, circuit: Circuit, items: list[Row]) -> None:
        self.circuit, self.items = circuit, items
        members: dict[type[Law], list[int]] = {}
        for index, item in enumerate(items):
            members.setdefault(item.law, []).append(index)
        self.laws = {
            law: law(circuit, indices(rows), [items[row] for row in rows]) for law, rows in members.items()
        }
        self._index = {(item.law.name, item.location): index for index, item in enumerate(items)}
        self.channel_of = indices(i for i, c in enumerate(circuit.topology.channels) if c.is_electrical)
        """By sensor: its place among the topology's channels."""
        self.channels = [circuit.topology.channels[index].in_model for index in self.channel_of]
        self.factors = np.array([channel.factor for channel in self.channels])
        self.sensor_count = len(self.channels)
        figures = [
            (c.noise, c.resolution, c.offset, c.gain, c.colour, c.shared, c.deadband) for c in self.channels
        ]
        self.sensor_figures = np.array(figures, dtype=float).reshape(-1, 7)
        self.noise_assumed = np.array(["noise" in c.assumed for c in self.channels], dtype=bool)
        self.offset_assumed = np.array(["offset" in c.assumed for c in self.channels], dtype=bool)
        self.matrix = sparse_from_dicts([item.form for item in items], circuit.variable_count)
        self.through = sparse_from_dicts([item.through for item in items], circuit.variable_count)
        self.measured: Ints = self.matrix.indices[: self.sensor_count].astype(np.intp)
        """By sensor: the variable that it reads."""
        self.node = indices(item.node for item in items)
        self.switch_of = indices(circuit.switch_index.get(item.location, -1) for item in items)
        self.dimension = indices(item.law.dimension for item in items)
        self.dimension[: self.sensor_count] = circuit.dimension[self.measured]
        self.sensors_of: dict[str, list[int]] = {}
        """By unit, its voltmeters first."""
        for row in self.dimension[: self.sensor_count].argsort(kind="stable").tolist():
            self.sensors_of.setdefault(items[row].unit, []).append(row)
        self.rated = self.of(*(law for law in self.laws if law.rated))
        self.varies_alone = self.of(*(law for law in self.laws if law.varies_alone))
        self.bounds = np.flatnonzero(self.of(*(law for law in self.laws if law.is_bound)))
        self.is_inequality = self.of(*(law for law in self.laws if law.is_inequality))
        blocking = (law for law in self.laws if issubclass(law, ModeLaw) and law.mode == Mode.BLOCKING)
        self.blocking = np.flatnonzero(self.of(*blocking))
        """By unit that conducts one way: the row that says that it blocks the other."""
        unknown = np.full(circuit.variable_count, np.nan)
        self.voltages_behind = {
            row: list(slopes)
            for row in np.flatnonzero(self.rated).tolist()
            if (slopes := self.slopes(row, unknown))
        }
        """For each curved row: the nodes from whose voltage its value is worked out."""
        self.curved = np.isin(np.arange(len(items)), list(self.voltages_behind))

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Row:
        return self.items[index]

    def law(self, kind: type[AnyLaw]) -> AnyLaw:
        return cast(AnyLaw, self.laws[kind])

    def find(self, law: type[Law], location: str) -> int | None:
        return self._index.get((law.name, location))

    def at(self, law: type[Law], location: str) -> int:
        return self._index[law.name, location]

    def of(self, *laws: type[Law]) -> Flags:
        found = np.zeros(len(self.items), dtype=bool)
        for law in self.laws.values():
            found[law.rows] = isinstance(law, laws)
        return found

    def in_force(self, switching: Switching) -> Flags:
        """Every sensor, and the laws that hold."""
        active = np.ones(len(self.items), dtype=bool)
        for law in self.laws.values():
            active[law.rows] = law.holds(switching)
        return active

    def slopes(self, row: int, state: Floats) -> dict[int, float]:
        law = self.laws[self.items[row].law]
        return law.slopes(int(law.rows.searchsorted(row)), state)

    def description(self, row: int) -> str:
        """Equal in two systems where it is the same part, and the file says the same of it."""
        item = self.items[row]
        if row < self.sensor_count:
            channel = self.channels[row]
            figures = [channel.scale, channel.zero, *(channel.range or ())]
        else:
            figures = [*sorted(item.form.values()), item.value]
        return " ".join([item.law.name, item.location, *(f"{figure:.6g}" for figure in figures)])

    def sensors_among(self, rows: Ints) -> list[str]:
        return [self.items[row].location for row in rows.tolist() if row < self.sensor_count]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for circuits whose rows have the same numbers, whatever their values."""
        names = "\n".join(f"{row.law.name} {row.location}" for row in self.items)
        return sha256(names.encode()).hexdigest()[:16]
