"""Which sensors a check has really run on."""

import numpy as np

from buswarden.diagnosis.estimation.excerpt import past_of_relations
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.network.arrays import Flags, product
from buswarden.network.rows import SUSPENDED

LATELY_SAMPLES = 4


def checked_lately(scan: Scan, samples: int = LATELY_SAMPLES) -> Flags:
    """By sensor: whether a relation that it is in has had all its readings, and has claimed anything."""
    relations, scans = scan.relations, scan.timebase.scans_for(samples)
    ran = ~np.isnan(past_of_relations(scan, np.arange(len(relations.own)), scans, SUSPENDED / 2)).all(axis=0)
    return np.asarray(product(abs(relations.by_row), ran.astype(float))[: scan.rows.sensor_count] > 0)
