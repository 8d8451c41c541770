"""Each fault's trace in the relations: how large it must be, and what else leaves the same."""

import numpy as np
from scipy.sparse import diags_array, eye_array, triu

from buswarden.commissioning.analysis.sensitivity import Sensitivity
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.faults.base import FaultSignature
from buswarden.diagnosis.findings import family
from buswarden.diagnosis.priors import SHIFT_SIGMAS
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, sparse_from_dicts

CLEAR = 10.0
"""Faults are compared at this many times their smallest size."""
_DUST = 1e-9
# Curved rows' slopes are taken at nominal voltages, so two that should cancel leave up to this share.
_CANCELLED = 0.1
# Two faults that barely pass the threshold do not look alike for merely sharing a relation.
_MOST_LEFT = 0.5


class Signatures:
    """Arrays are by fault, and hold magnitudes."""

    def __init__(self, point: OperatingPoint, faults: list[FaultSignature]) -> None:
        errors = sparse_from_dicts([fault.errors for fault in faults], len(point.rows))
        self.row_values: Sparse = (errors @ _knock_on(point).T).tocsr()
        """By fault, what it adds to each row."""
        traces = (self.row_values @ point.scan.relations.matrix.T).tocsr()
        slopes = abs(self.row_values - errors) @ abs(point.scan.relations.matrix).T
        traces = traces.multiply(abs(traces) > _CANCELLED * slopes).tocsr()
        traces.data[np.abs(traces.data) < _DUST] = 0.0
        limits = Sensitivity(point, point.scan.relations.matrix)
        self.most: Floats = np.array([fault.most for fault in faults], dtype=float)
        self.from_start, self.learnt = _smallest(traces, limits.from_start), _smallest(traces, limits.learnt)
        self.seen: Flags = self.learnt < self.most
        sized = np.array([fault.unit is not None for fault in faults], dtype=bool)
        clear = np.minimum(np.where(sized, CLEAR * self.learnt, 1.0), self.most)
        self.compared_at: Floats = np.where(self.seen, clear, 0.0)

        whitened = diags_array(self.seen.astype(float)) @ traces @ diags_array(1 / limits.sigma)
        gram = (whitened @ whitened.T).tocsr()
        self.energy: Floats = gram.diagonal()
        pairs = triu(gram, k=1, format="coo")
        first, second, overlap = pairs.row.astype(np.intp), pairs.col.astype(np.intp), pairs.data
        alike = self.look_alike(first, second, overlap, self.energy[first], self.energy[second])
        alike &= _may_be_confused(faults, first, second, overlap)
        self.first, self.second, self.overlap = first[alike], second[alike], overlap[alike]
        """The pairs that cannot be told apart."""

    def look_alike(self, first: Ints, second: Ints, overlap: Floats, one: Floats, other: Floats) -> Flags:
        """Whether, for either of a pair, the best fit of the other leaves too little over to count."""
        left = 1 - overlap**2 / np.maximum(one * other, 1e-300)
        smaller = np.minimum(one * self.compared_at[first] ** 2, other * self.compared_at[second] ** 2)
        return np.asarray((left * smaller < SHIFT_SIGMAS**2) & (left < _MOST_LEFT))


def _knock_on(point: OperatingPoint) -> Sparse:
    """Row values by row errors. A wrong voltage also moves each curved row that is worked out from it."""
    rows, relations = point.rows, point.scan.relations
    slopes = [
        rows.slopes(row, point.state) if curved else {}
        for row, curved in enumerate(rows.curved & relations.active)
    ]
    moved = sparse_from_dicts(slopes, point.circuit.variable_count) @ relations.solution
    return (eye_array(len(rows), format="csr") + moved).tocsr()


def _smallest(traces: Sparse, limits: Floats) -> Floats:
    """The relation that a fault breaks first decides."""
    sharpest = np.zeros(traces.shape[0])
    owners = np.repeat(np.arange(traces.shape[0]), np.diff(traces.indptr))
    np.maximum.at(sharpest, owners, np.abs(traces.data) / limits[traces.indices])
    return np.asarray(np.divide(1, sharpest, out=np.full(len(sharpest), np.inf), where=sharpest > 0))


def _may_be_confused(faults: list[FaultSignature], first: Ints, second: Ints, overlap: Floats) -> Flags:
    either_sign = np.array([fault.either_sign for fault in faults], dtype=bool)
    sensor = np.array([family(fault.kind) == "sensor" for fault in faults], dtype=bool)
    stops = np.array([fault.stops_current for fault in faults], dtype=bool)
    load = np.array([fault.location if fault.kind.startswith("load_") else "" for fault in faults], dtype=str)
    same_way = (overlap > 0) | either_sign[first] | either_sign[second]
    parted_by_current = (sensor[first] & stops[second]) | (stops[first] & sensor[second])
    parted_by_size = (load[first] == load[second]) & (load != "")[first]
    return np.asarray(same_way & ~parted_by_current & ~parted_by_size)
