"""With many faults open, a scan does a bounded share of the work, and no fault is left out."""

from collections import Counter

import pytest

from buswarden.diagnosis.hypotheses import bank, follow_up, review, workload
from support.diagnosis import settled, system, wire

FEEDERS = range(7)


@pytest.fixture
def crowd(monkeypatch):
    """Leaks that begin together, each like a bias of its load's ammeter, under a large network's bounds."""
    monkeypatch.setattr(workload, "_SEARCHED_ROWS", 0)
    monkeypatch.setattr(follow_up, "_MOST_FOLLOWED", 4)
    units, lines, lamp = [], [], {"switch": "closed", "load": {"power": 200}}
    for at in FEEDERS:
        ports = {"IN": {"sensors": ["V"]}, "A": lamp}
        units.append({"id": f"BAT{at}", "kind": "battery", "voltage": 48, "ports": {"OUT": {}}})
        units.append({"id": f"BAR{at}", "kind": "switchgear", "ports": ports})
        lines.append(wire(f"BAT{at}.OUT", f"BAR{at}.IN", 0.001))
    ports = {"A": lamp, "SPARE": lamp}
    watched = settled(system([*units, {"id": "AUX", "kind": "battery", "ports": ports}], lines))
    for line in watched.topology.connections:
        watched.plant.inject("high_impedance_short", line.name, 12)
    return watched


def scans_of(monkeypatch, module, function):
    """The number of the scan in which each call is made, with its second argument."""
    calls, real = [], getattr(module, function)
    monkeypatch.setattr(module, function, lambda scan, it: calls.append((scan.number, it)) or real(scan, it))
    return calls


def test_faults_that_begin_together_are_isolated_in_turn(crowd, monkeypatch):
    searches = scans_of(monkeypatch, bank, "_weigh")
    crowd.run(12)
    assert max(Counter(scan for scan, _ in searches).values()) == 3
    assert len(crowd.active) == len(FEEDERS)


def test_after_a_switch_moves_each_fault_is_weighed_again_in_turn_and_still_seen_repaired(crowd, monkeypatch):
    crowd.run(40)
    assert [bool(fault["alternatives"]) for fault in crowd.engine.faults()] == [True] * len(FEEDERS)
    reviews = scans_of(monkeypatch, review, "relations_without")
    crowd.plant.command("AUX.SPARE", "open")
    crowd.run(24)
    scans, rows = {scan for scan, _ in reviews}, {leader.row for _, leader in reviews}
    assert len(reviews) == len(scans) == len(rows) == len(FEEDERS)
    crowd.plant.remove()
    crowd.run(24)
    assert crowd.active == []
