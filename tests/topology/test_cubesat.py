import numpy as np
import pytest

from buswarden.diagnosis.engine import Engine
from buswarden.recordings.frames import open_recording
from buswarden.topology import Topology


@pytest.fixture(scope="module")
def healthy_orbit(outside_data):
    with open_recording(outside_data / "birds" / "NEPALISAT.xlsx", Topology.load("cubesat")) as recording:
        return list(recording.frames())


@pytest.mark.parametrize("face", ["py", "px", "mz", "mx", "pz"])
def test_whichever_panel_dies_in_sunlight_is_named(healthy_orbit, face):
    topology = Topology.load("cubesat")
    dead = np.isin(list(topology.channel_index), [f"V{face} (mV)", f"I{face} (mA)"])
    engine = Engine(topology)
    for time, samples, unit_times in healthy_orbit:
        engine.step_array(time, np.where(dead & (time > 2500), 0, samples), unit_times)
    faults = [(fault["kind"], fault["location"]) for fault in engine.faults()]
    assert faults == [("source_failure", f"PANEL-{face.upper()}")]
