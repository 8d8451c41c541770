"""What commit a0827b9 wrote: states saved during a fault, a calibration, and its history and trends."""

import gzip
import json

import pytest

from buswarden import Topology
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.topology.loading import parse_topology
from support.broker import Mosquitto
from support.central import Central
from support.released import RELEASED, TOPOLOGY, lost

FOLDER = RELEASED / "a0827b9"


def unpacked(name):
    return gzip.decompress((FOLDER / name).read_bytes())


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("state-*")))
def test_a_saved_fault_carries_on_unannounced(name):
    saved = json.loads(unpacked(name))
    written = saved["topology"]
    engine = ProbingEngine(Topology.load(written) if isinstance(written, str) else parse_topology(written))
    engine.restore(saved["snapshot"])
    assert saved["faults"] and lost(saved["faults"], engine.faults()) == []
    events = [event for frame in saved["frames"] for event in engine.step(*frame)]
    if "intermittent" not in name:
        assert [event for event in events if event["event"] in ("vetted", "cleared")] == []
    assert {event["fault"]["id"] for event in events} <= {fault["id"] for fault in saved["faults"]}


def test_every_figure_of_a_calibration_is_applied():
    calibration = json.loads((FOLDER / "calibration.json").read_text())
    loaded = Topology.load(FOLDER / "topology.json", calibration=FOLDER / "calibration.json")
    stored = {name: entry["use"] for name, entry in calibration["sensors"].items() if "use" in entry}
    applied = {
        it.name: {field: getattr(it, field) for field in stored.get(it.name, ())} for it in loaded.channels
    }
    assert stored and lost(stored, applied) == []


def test_its_history_and_trends_are_served(tmp_path):
    with Mosquitto(tmp_path) as broker:
        central = Central(tmp_path, TOPOLOGY, broker.url)
        central.data.mkdir()
        for name in ("history.sqlite3", "trends.sqlite3"):
            (central.data / name).write_bytes(unpacked(f"{name}.gz"))
        with central:
            for route, before in json.loads(unpacked("answers.json.gz")).items():
                assert lost(before, central.get(route), route) == []
            trend = central.http.get("/api/v1/trends.csv?channel=MAIN.F1.VIN&since=0&until=40")
            assert len(trend.raise_for_status().text.splitlines()) > 3
