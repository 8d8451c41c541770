import numpy as np
import pytest

from buswarden import Topology
from buswarden.network.circuit import Position
from buswarden.network.laws import Law
from buswarden.network.network import Network
from buswarden.network.relations import Relations
from support.diagnosis import bench, system, wire


@pytest.mark.parametrize("name", ["spacecraft", "adapt", "microgrid"])
@pytest.mark.parametrize("seed", range(4))
def test_relations_and_observability_agree_with_dense_algebra(name, seed):
    network, random = Network(Topology.load(name)), np.random.default_rng(seed)
    rows, circuit = network.rows, network.circuit
    positions = random.choice(3, len(circuit.switches), p=[0.2, 0.7, 0.1])
    enabled = random.random(len(circuit.switchable)) < 0.8
    active = network.in_force(positions, enabled, network.connectivity.islands(positions, enabled))
    active[: rows.sensor_count] = random.random(rows.sensor_count) < 1 - seed / 4
    relations = Relations(network.first_choices, active)

    dense = rows.matrix.toarray()
    _, singular, right = np.linalg.svd(dense[active])
    rank = int((singular > 1e-10).sum())
    assert len(relations.own) == active.sum() - rank
    assert np.abs(relations.matrix @ dense).max(initial=0) < 1e-7
    assert not relations.matrix[:, ~active].nnz
    freedom = np.linalg.norm(right[rank:], axis=0)
    assert (freedom[relations.observable] < 1e-7).all()
    assert (freedom[~relations.observable] > 1e-9).all()


def test_a_loop_of_zero_ohms_leaves_only_its_own_currents_unobservable():
    plain = {"sensors": ["V"]}
    units = [
        {"id": "BAT", "kind": "battery", "ports": {"OUT": {}}},
        {"id": "X", "kind": "junction", "ports": {"IN": plain, "P": plain, "Q": plain}},
        {
            "id": "Y",
            "kind": "junction",
            "ports": {"P": plain, "Q": plain, "OUT": plain | {"load": {"power": 10}}},
        },
    ]
    network = Network(
        system(units, [wire("BAT.OUT", "X.IN", 0), wire("X.P", "Y.P", 0), wire("X.Q", "Y.Q", 0)])
    )
    positions, enabled = np.zeros(0, dtype=int), np.ones(1, dtype=bool)
    relations = network.relations(
        network.in_force(positions, enabled, network.connectivity.islands(positions, enabled))
    )
    blind = {
        place for place, port in network.circuit.terminals.items() if not relations.observable[port.current]
    }
    assert blind == {"X.P", "X.Q", "Y.P", "Y.Q"}


@pytest.mark.parametrize(
    ("position", "joined", "supplied"),
    [(Position.CLOSED, True, True), (Position.OPEN, False, False), (Position.UNKNOWN, False, True)],
)
def test_a_switch_in_doubt_neither_joins_a_section_nor_leaves_it_dead(position, joined, supplied):
    network = Network(bench())
    positions = network.circuit.normal_positions.copy()
    positions[network.circuit.switch_index["BAR.IN"]] = position
    islands, switch = (
        network.connectivity.islands(positions, np.ones(1, dtype=bool)),
        network.circuit.terminals["BAR.IN"],
    )
    assert (islands.label[switch.bus] == islands.label[switch.line]) == joined
    assert islands.supplied[switch.bus] == supplied


def test_supply_passes_through_converters_only_forwards_and_when_enabled():
    network = Network(Topology.load("spacecraft"))
    circuit = network.circuit

    def supplied(*disabled):
        enabled = np.array([unit.id not in disabled for unit in circuit.switchable])
        fed = network.connectivity.islands(circuit.normal_positions, enabled).supplied
        return [
            bool(fed[circuit.terminals[f"{unit}.RBI1"].bus]) for unit in ("MBSU1-X", "MBSU1-2", "MBSU1-3")
        ]

    assert supplied("BCDU1-2") == [True, True, True]
    assert supplied("SAR1-1", "BCDU1-1") == [False, True, True]
    assert supplied("DDCU1-1", "BCDU1-2") == [True, False, False]


@pytest.mark.parametrize("name", ["spacecraft", "adapt", "microgrid", "cubesat"])
@pytest.mark.parametrize("share_lost", [0, 0.02, 0.1, 0.5, 1])
def test_rewriting_the_changed_relations_gives_what_multiplying_out_does(name, share_lost, monkeypatch):
    network, random = Network(Topology.load(name)), np.random.default_rng(1)
    positions, enabled = network.circuit.normal_positions, np.ones(len(network.circuit.switchable), bool)
    active = network.in_force(positions, enabled, network.connectivity.islands(positions, enabled))
    active &= random.random(len(active)) >= share_lost * np.where(network.rows.law == Law.SENSOR, 1, 0.2)
    both = []
    for most in (-1, 10**6):
        monkeypatch.setattr("buswarden.network.pivots._MOST_PATCHED", most)
        both.append(Relations(network.first_choices, active))
    for part in ("solution", "errors", "matrix"):
        multiplied, patched = (getattr(relations, part) for relations in both)
        assert np.array_equal(patched.indptr, multiplied.indptr)
        assert np.array_equal(patched.indices, multiplied.indices)
        assert patched.data == pytest.approx(multiplied.data, rel=1e-9)
