import re

import pytest

from buswarden import Supervisor, Topology
from buswarden.console.diagram import Diagram
from buswarden.console.plot import plot
from support.rig import rig_topology, rig_values


def painted(silent=()):
    topology = Topology.model_validate(rig_topology())
    supervisor, diagram = Supervisor(topology), Diagram(topology)
    for time in range(70):  # Where most units are silent from the start, diagnosis waits long for them.
        units = rig_values(time)
        supervisor.step(
            time, {key: value for unit in units if unit not in silent for key, value in units[unit].items()}
        )
    paint = diagram.paint(supervisor.state(), supervisor.faults())
    return {part.name: paint[key] for key, part in diagram.parts.by_key.items()}


def test_arrows_follow_the_power_on_both_sides_of_a_bar():
    looks = painted()
    assert (looks["BUS.IN"], looks["BUS.L2"]) == (("live closed", "→19.0 A"), ("live closed", "→6.0 A"))
    assert looks["BUS"] == ("live", "47.6 V")


def test_what_no_sensor_fixes_is_unobservable_and_has_no_figure():
    looks = painted(silent=("BUS", "L1", "L2"))
    assert looks["BUS.L1--L1.IN"][0] == "unobservable"
    assert looks["L1"][0].startswith("unobservable faulty") and looks["L1"][1] == "? V"
    assert "unknown" in looks["BUS.L1"][0]


def test_a_parts_faults_share_the_mark_of_the_gravest_and_alternatives_have_their_own():
    def fault(name, kind, location, severity, *alternatives):
        others = [{"kind": "sensor_bias", "location": each} for each in alternatives]
        return {"id": name, "kind": kind, "location": location, "severity": severity, "alternatives": others}

    diagram = Diagram(Topology.model_validate(rig_topology()))
    faults = [
        fault("a", "sensor_bias", "BUS.L1.I", "warning", "L1.IN.I"),
        fault("b", "short_circuit", "BUS.L1", "critical"),
    ]
    found = [
        (
            diagram.parts.by_key[mark.get("data-part")].name,
            mark.get("class"),
            mark.findtext("text"),
        )
        for mark in diagram.marks(faults)
    ]
    assert found == [("BUS.L1", "mark critical", "2"), ("L1.IN", "mark alternative", "?")]


@pytest.mark.parametrize(
    "values",
    [
        [0.0] * 3,
        [float("nan"), 1.0, None],
        [float("inf"), -1e299, 1e299],
        [1e-320, 0, 0],
        [1e15, 1e15 + 1, 1e15],
    ],
)
def test_a_plot_of_awkward_values_stays_inside_its_frame(values):
    path = plot("x", [0, 1, 2], {"measured": values}, {}).find("svg/path[@class='curve measured']").get("d")
    heights = [float(y) for y in re.findall(r",([^hLM]+)", path)]
    assert heights and all(12 <= y <= 76 for y in heights)
