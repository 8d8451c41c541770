"""An engine that is stored and recalled at any frame goes on exactly as it would have."""

import json
import random
import zlib
from base64 import b64decode, b64encode
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from buswarden import Topology
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.recordings.frames import open_recording
from buswarden.saving import working_memory
from buswarden.saving.flattening import UnstorableError
from buswarden.saving.working_memory import UnusableMemoryError, recall, store
from support.cases import read_expected
from support.command import buswarden
from support.diagnosis import bench

CASES = Path(__file__).parents[1] / "cases"


def recalled(engine):
    return recall(json.loads(json.dumps(store(engine))), engine.topology.rebuilt())


def frames_of(case, folder):
    source, recording = read_expected(case).topology or case / "topology.json", case / "run.csv"
    if not recording.exists():
        buswarden("simulate", source, case / "scenario.json", recording := folder / "run.csv")
    with open_recording(recording, topology := Topology.load(source)) as opened:
        return topology, list(islice(opened.frames(), 400))


@pytest.mark.parametrize(
    "case",
    [
        "battery-loses-capacity",
        "bias-and-leak-at-once",
        "converter-restarts",
        "current-over-its-limit",
        "diode-burns-open",
        "gauged-load-dies",
        "only-witness-equally-biased",
        "positive-earth-faults",
        "unit-goes-stale",
    ],
)
def test_it_goes_on_exactly_from_any_frame(case, tmp_path):
    topology, frames = frames_of(CASES / case, tmp_path)
    whole, resumed, rng = ProbingEngine(topology), ProbingEngine(topology), random.Random(case)
    events = [whole.step_array(*frame) for frame in frames]
    first = next(number for number, each in enumerate(events) if each)
    # The frames after the first event have a suspicion, filters and a probe's planning under way.
    cuts = {*rng.sample(range(len(frames)), 3), *(first + later for later in (-1, 0, 1, 3, 5))}
    for number, frame in enumerate(frames):
        assert resumed.step_array(*frame) == events[number]
        resumed = recalled(resumed) if number in cuts else resumed
    for view in ("estimates", "state", "wear", "snapshot"):
        assert json.dumps(getattr(resumed, view)()) == json.dumps(getattr(whole, view)())


def test_views_cycles_and_the_types_of_numbers_are_kept():
    engine, table = ProbingEngine(bench()), np.zeros(4, [("key", int), ("pair", float, 2)])
    engine.extra = [table, table["pair"][::-1], np.float64("inf"), np.ones((2, 3)).T, np.empty((0, 2))]
    engine.extra.append((engine.extra,))
    table, pairs, number, transposed, empty, (itself,) = extra = recalled(engine).extra
    pairs[0] = 7
    assert table["pair"].tolist() == [[0, 0]] * 3 + [[7, 7]]
    assert (type(number), transposed.strides, empty.shape) == (np.float64, (8, 24), (0, 2))
    assert itself is extra


@pytest.mark.parametrize(
    "thing", [defaultdict(lambda: 0), iter([1]), Path(), np.array([None]), random.Random(), print]
)
def test_what_is_not_data_is_refused_with_its_place(thing):
    engine = ProbingEngine(bench())
    engine.estimator.extra = {"inside": thing}
    with pytest.raises(
        UnstorableError, match=r"ProbingEngine\.estimator: Estimator\.extra: .* cannot be stored"
    ):
        store(engine)


@pytest.mark.parametrize(
    "nodes",
    [
        [["named", "os:system"]],
        [["named", "buswarden.output_files:make_folder"]],
        [["named", "buswarden.diagnosis.saved_state:deepcopy"]],
        [["named", "buswarden.diagnosis.engine:np"]],
        [["object", [1], {}], ["named", "list"]],
        [["method", [1], "load"], ["named", "topology"]],
        [["array", 0, 8, "|O", [1], [8], True]],
        [["array", 0, 8, "<f8", [1000], [8], True]],
        [["list", [1], [2]], *[["array", 0, 1 << 40, "|u1", [1], [1], True]] * 2],
        [["tuple", [0]]],
    ],
)
def test_stored_data_can_name_nothing_else_and_reach_nowhere_else(nodes):
    """Each is given a place in a sound engine."""
    stored = store(ProbingEngine(topology := bench()))
    sound = json.loads(zlib.decompress(b64decode(stored["nodes"])))

    def with_extra(extra):
        moved = [
            [[item[0] + len(sound)] if is_reference(node, item) else item for item in node] for node in extra
        ]
        sound[0][2]["extra"] = [len(sound)]
        return stored | {"nodes": b64encode(zlib.compress(json.dumps(sound + moved).encode())).decode()}

    def is_reference(node, item):
        return isinstance(item, list) and node[0] != "array"

    assert recall(with_extra([["list", [1]], ["bytes", "07"]]), topology).extra == [b"\x07"]
    with pytest.raises(UnusableMemoryError, match="damaged"):
        recall(with_extra(nodes), topology)


def test_other_code_another_topology_and_too_large_a_memory_are_told_apart(monkeypatch):
    stored = store(ProbingEngine(bench()))
    with pytest.raises(UnusableMemoryError, match="buswarden or its libraries"):
        recall(stored | {"code": "0"}, bench())
    with pytest.raises(UnusableMemoryError, match="topology"):
        recall(stored, bench(ohms=0.03))
    monkeypatch.setattr(working_memory, "_LARGEST_PART", 1000)
    with pytest.raises(UnusableMemoryError, match="damaged"):
        recall(stored, bench())
