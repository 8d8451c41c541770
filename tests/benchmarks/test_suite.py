"""The parts of the benchmarks that need no peer. Nothing here asserts on speed."""

import json

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from suite import grids
from suite.figures import Figure, WrongAnswer
from suite.rows.changes import Scene
from suite.rows.healthy import Race
from suite.scenarios import events_of

from buswarden import Topology


@pytest.mark.parametrize("units", [10, 37, 100])
def test_a_grid_is_a_valid_instrumented_mesh(units, tmp_path):
    path = tmp_path / "grid.json"
    path.write_text(json.dumps(grids.meshed_grid(units)))
    grid = Topology.load(path)
    assert len(grid.units) == units
    assert sum(unit.is_supply for unit in grid.units) == units // 10
    assert all(len(port.sensor_map) >= 5 for unit in grid.units for port in unit.ports.values())
    index = {unit.id: at for at, unit in enumerate(grid.units)}
    ends = np.array([(index[line.oru1], index[line.oru2]) for line in grid.connections]).T
    assert connected_components(coo_array((np.ones(ends.shape[1]), ends), (units, units)))[0] == 1
    assert len(grid.connections) > 1.1 * units


def test_a_grid_follows_its_seed():
    assert grids.meshed_grid(50, seed=1) == grids.meshed_grid(50, seed=1) != grids.meshed_grid(50, seed=2)


def test_the_peers_network_obeys_ohms_law_and_refuses_a_wrong_estimate():
    race = Race("spacecraft", 5)
    network = race.network
    truth = network.truth()
    drop = truth.voltage[network.ends[:, 0]] - truth.voltage[network.ends[:, 1]]
    assert drop / network.resistance == pytest.approx(truth.current[:, 0], rel=1e-4)
    with pytest.raises(WrongAnswer):
        network.check("a peer", truth.voltage, truth.current[:, 0] * 1.1)


def test_isolation_counts_the_frames_from_onset_to_vetting():
    scene = Scene(grids.topology(30))
    channel, verdict = scene.vet("sensor_bias")
    (event,) = scene.ours.vetted()
    assert channel in scene.topology.channel_index
    assert event["time"] == verdict.frame.time == scene.plant.faults[0].start + len(verdict.seconds)


def test_the_scenarios_repeat_exactly():
    grid = grids.topology(10)
    events = events_of(grid, rounds=1)
    assert len({event["fault"]["kind"] for event in events if event["event"] == "vetted"}) > 5
    assert events == events_of(grid, rounds=1)


def test_a_figure_is_held_to_its_target():
    verdicts = [
        Figure("a", 2, at_most=1),
        Figure("b", 2, at_least=1),
        Figure("c", 1, at_most=0),
        Figure("d", 2),
    ]
    assert [figure.met for figure in verdicts] == [False, True, False, None]
