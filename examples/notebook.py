"""Diagnose a DataFrame of panel.json's readings, and get events and estimates as DataFrames."""

from pathlib import Path

import numpy as np
import pandas as pd

from buswarden import Supervisor, Topology

# Read your own table here. This one is made up: halfway through, a voltmeter starts to read 3 V high.
times = pd.date_range("2025-06-01 12:00", periods=120, freq="500ms", tz="Europe/Oslo")
table, noise = pd.DataFrame(index=times), np.random.default_rng(1)
for port, amperes in {"IN": -5.0, "A": 2.0, "B": 3.0}.items():
    table[f"PANEL.{port}.V"] = noise.normal(28.0, 0.02, len(times))
    table[f"PANEL.{port}.I"] = noise.normal(amperes, 0.02, len(times))
table.loc[times[60] :, "PANEL.A.V"] += 3

supervisor = Supervisor(Topology.load(Path(__file__).with_name("panel.json")))
events = pd.json_normalize(supervisor.run(table))
estimates = pd.DataFrame.from_dict(supervisor.estimates(), orient="index")

print(events[["time", "event", "fault.kind", "fault.location", "fault.size"]])
print(estimates)
