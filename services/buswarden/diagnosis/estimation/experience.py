"""What a system has shown in health: the slow states of each relation, and how far it has strayed from them.

A relation's residual is `features · parameters + noise`. The first parameter is the sum of its sensors'
offsets. The others are gains, resistances, losses and unmetered draws, each times its row's level.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from copy import copy
from hashlib import blake2b

import numpy as np

from buswarden.diagnosis import priors
from buswarden.network.arrays import Floats, Ints
from buswarden.network.network import Network
from buswarden.network.relations import Relations

PARAMETERS = 8
"""Of a longer relation, the terms that matter least keep their declared tolerance."""
_KEPT_PER_ROW, _KEY_BYTES = 8, 6

RELATION = np.dtype(
    [
        ("key", "<i8"),
        ("used", "<i8"),
        ("samples", "<f8"),
        ("time", "<f8"),  # Of the latest sample learnt.
        ("scan", "<i8"),  # The same, which a restart forgets.
        ("recent", "<f8", PARAMETERS),
        ("covariance", "<f8", (PARAMETERS, PARAMETERS)),
        ("reference", "<f8", PARAMETERS),  # Each parameter as it was when first well determined.
        ("reference_sigma", "<f8", PARAMETERS),
        ("unmoved_at", "<f8"),  # When the two last agreed.
        ("determined", "<f8", PARAMETERS),  # Each as it was when the data last told it from the others.
        ("variance", "<f8"),
        ("colour", "<f8"),
        ("wander", "<f8"),  # The furthest that it has stood from what was expected, beyond noise.
        ("moves", "<f8"),  # Samples that were taken while several of its readings moved.
        ("skew_share", "<f8"),
        ("lateness", "<f8"),  # In scans. Below zero until a real change has shown it.
        ("lateness_needed", "<f8"),
        ("worst", "<f8", priors.STATISTICS),
    ]
)
ROW = np.dtype(
    [
        ("key", "<i8"),
        ("steady", "<f8"),  # The largest error that it can have had all along.
        ("proportional", "<f8"),  # The same, for each unit of its level.
        ("low", "<f8"),  # The levels at which it has been seen to hold.
        ("high", "<f8"),
        ("first", "<f8"),
    ]
)
_UNTRIED = np.inf, np.inf, np.inf, -np.inf, np.nan


class Sums:
    """The errors of some rows, each a sum of row values. Tables have a line a sum, padded with zeros."""

    def __init__(self, experience: "Experience", relations: Relations, owners: Ints) -> None:
        errors, self.owners = relations.errors, owners
        first = errors.indptr[owners, None]
        self.lengths = errors.indptr[owners + 1] - first[:, 0]
        present = np.arange(self.lengths.max(initial=1)) < self.lengths[:, None]
        places = first + present * np.arange(present.shape[1])
        terms, weights = errors.indices[places].astype(np.intp), errors.data[places] * present
        order = np.arange(len(owners))[:, None], (-np.abs(weights) * experience.importance[terms]).argsort(1)
        self.terms: Ints = np.asfortranarray(terms[order])
        self.weights: Floats = np.asfortranarray(weights[order])
        self.magnitude = np.abs(self.weights)
        self.slots = experience.slots_of((experience.rows["key"][self.terms] * present).sum(axis=1))

    def part(self, places: Ints) -> "Sums":
        """Some of them, padded as all are."""
        part = copy(self)
        vars(part).update({name: table.T.take(places, axis=-1).T for name, table in vars(self).items()})
        return part

    def by_row(self) -> tuple[Ints, Floats]:
        """The rows that they use, and the weights with a column for each."""
        rows, columns = np.unique(self.terms, return_inverse=True)
        weights = np.zeros((len(self.owners), len(rows)))
        np.add.at(
            weights, (np.arange(len(weights))[:, None], columns.reshape(self.terms.shape)), self.weights
        )
        return rows, weights


class Experience:
    """A row is known by its name and what the file says of it, and a relation by its rows.

    So experience outlives a restart, a switch that moves and comes back, and an edit elsewhere in the file.
    """

    def __init__(self, network: Network) -> None:
        rows, declared = network.rows, network.declared
        self._described = [rows.description(row) for row in range(len(rows))]
        self.rows = np.zeros(len(rows), ROW)
        self.rows[:] = (0, *_UNTRIED)
        self.rows["key"] = keys = [_key(text) for text in self._described]
        self.is_law = (np.arange(len(rows)) >= rows.sensor_count) & (rows.rated | (declared.gain > 0))
        """Whether a row's parameter is a property of the hardware, which may wear."""
        # The keys break ties, so that a relation's terms come in the same order however it is derived.
        self.importance: Floats = np.where(self.is_law, 1e12, declared.sigma) * (1 + np.array(keys) * 1e-20)
        self.relations = np.zeros(0, RELATION)
        self.lateness = np.full(network.circuit.node_count, np.nan)
        """By system: what its relations have shown, which stands for those that have shown nothing."""
        self.worst = np.zeros((network.circuit.node_count, priors.STATISTICS))
        """By system: how bad its relations have looked. Any of them may yet do as its neighbours have."""
        self._slots: dict[int, int] = {}
        self._free: list[int] = []
        self._lookups = 0

    def slots_of(self, keys: Ints) -> Ints:
        wanted, self._lookups = keys.tolist(), self._lookups + 1
        new = [key for key in dict.fromkeys(wanted) if key not in self._slots]
        if len(new) > len(self._free):
            self.use(np.array([self._slots[key] for key in wanted if key in self._slots], dtype=np.intp))
            self._make_room(len(new))
        for key in new:
            self._slots[key] = self._free.pop()
        slots = np.array([self._slots[key] for key in wanted], dtype=np.intp)
        if new:
            blank = np.zeros(len(new), RELATION)
            blank["key"], blank["scan"], blank["lateness"], blank["reference_sigma"] = new, -1, -1, np.inf
            self.relations[[self._slots[key] for key in new]] = blank
        self.use(slots)
        return slots

    def use(self, slots: Ints) -> None:
        self.relations["used"][slots] = self._lookups

    def redescribe(self, row: int, correction: float) -> None:
        """A row that is corrected is another row, with no past."""
        text = f"{self._described[row]} {correction:.3g}" if correction else self._described[row]
        if (key := _key(text)) != self.rows["key"][row]:
            self.rows[row] = (key, *_UNTRIED)

    def save(self, by_sensor: Mapping[str, np.ndarray]) -> dict[str, str]:
        """With what other learners know, in tables whose last axis is the sensors."""
        tables = {"relations": self.relations[self.relations["samples"] > 0], "rows": self.rows, **by_sensor}
        return {name: b64encode(zlib.compress(table.tobytes(), 1)).decode() for name, table in tables.items()}

    def load(self, saved: Mapping[str, str], by_sensor: Mapping[str, np.ndarray]) -> None:
        """Fills those tables in place."""
        stored = {name: zlib.decompress(b64decode(saved[name])) for name in ("relations", "rows", *by_sensor)}
        self.relations = np.frombuffer(stored["relations"], RELATION).copy()
        self.relations["scan"], self.relations["used"] = -1, 0
        self._slots, self._free = {key: at for at, key in enumerate(self.relations["key"].tolist())}, []
        rows = np.frombuffer(stored["rows"], ROW)
        _, here, there = np.intersect1d(self.rows["key"], rows["key"], return_indices=True)
        self.rows[here] = rows[there]
        for name, table in by_sensor.items():
            kept, sensors = np.frombuffer(stored[name], table.dtype), here < table.shape[-1]
            if sensors.any():
                table[..., here[sensors]] = kept.reshape(*table.shape[:-1], -1)[..., there[sensors]]

    def _make_room(self, count: int) -> None:
        """Patterns of silent sensors give relations without end, so those longest unused are forgotten."""
        size = len(self.relations)
        if size < _KEPT_PER_ROW * len(self.rows):
            self.relations = np.concatenate([self.relations, np.zeros(count + size // 2, RELATION)])
            self._free += range(size, len(self.relations))
            return
        self._free = self.relations["used"].argsort(kind="stable")[: max(count, size // 2)].tolist()
        for key in self.relations["key"][self._free].tolist():
            self._slots.pop(key, None)
        self.relations[self._free] = 0


def _key(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=_KEY_BYTES).digest())
