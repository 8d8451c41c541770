"""Each unit monitor against real time at 10 kHz, and against filterpy in the same run.

    python benchmarks/monitors.py

The peer is a linear filter of the same size with constant matrices, so it has less to do. Times are processor
time on one core, with the kernels compiled beforehand. Exits 1 if a monitor falls behind real time.
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from filterpy.kalman import KalmanFilter

from buswarden.campaigns.monitors.examples import example
from buswarden.monitors.registry import build_monitor, rehearse

PERIOD, BLOCK, PEER_STEPS = 1e-4, 500, 3000
CASES = [  # type, changes to its spec, states, measurements
    ("buck", {}, 6, 2),
    ("boost", {}, 3, 1),
    ("dc_link", {"method": "delta"}, 3, 1),
    ("pump", {}, 38, 5),
]


def ours(name: str, changes: dict[str, str]) -> float:
    spec, times, samples, _ = example(name, period=PERIOD, **changes)
    rehearse(spec.model_dump_json())
    monitor, start = build_monitor(spec), time.process_time()
    for first in range(0, len(times), BLOCK):
        monitor.process(times[first : first + BLOCK], samples[first : first + BLOCK])
    return (time.process_time() - start) / len(times)


def peer(states: int, measurements: int) -> float:
    kalman = KalmanFilter(states, measurements)
    kalman.H = np.eye(measurements, states)
    readings = np.random.default_rng(0).standard_normal((PEER_STEPS, measurements))
    start = time.process_time()
    for reading in readings:
        kalman.predict()
        kalman.update(reading)
    return (time.process_time() - start) / PEER_STEPS


def main() -> int:
    print(f"{'monitor':8} {'µs a sample':>12} {'× real time':>12} {'× filterpy':>11}")
    slowest = 0.0
    for name, changes, states, measurements in CASES:
        seconds = ours(name, changes)
        slowest = max(slowest, seconds)
        ratio = peer(states, measurements) / seconds
        print(f"{name:8} {seconds * 1e6:12.2f} {PERIOD / seconds:12.1f} {ratio:11.1f}")
    return int(slowest > PERIOD)


if __name__ == "__main__":
    sys.exit(main())
