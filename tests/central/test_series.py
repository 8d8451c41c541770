"""What is plotted of the frames is what was measured."""

import json
import re

import pytest

from support.rig import raise_fault, rig_topology

VOLTS = "L3.IN.V"


def panel(central, path):
    answer = central.http.get(f"/api/console/{path}")
    assert answer.status_code == 200
    return "".join(answer.json()["sections"])


def plotted(page):
    """The lowest and the highest value."""
    return [*map(float, re.search(rf'aria-label="{VOLTS}, V: [^"]* between (\S+) and (\S+)"', page).groups())]


@pytest.mark.parametrize(
    "edit",
    [list.reverse, lambda units: units[0]["ports"]["OUT"].update(sensors=[])],
    ids=["reordered", "fewer sensors"],
)
def test_a_faults_plots_go_on_through_an_edit_that_moves_its_channels(central, feed, edit):
    path = f"faults/{raise_fault(central, feed, VOLTS)['id']}"
    central.reach(feed.send(70))
    central.stop()
    edit((topology := rig_topology())["units"])
    central.topology.write_text(json.dumps(topology))
    central.start().reach(feed.send(20))
    page = panel(central, path)
    assert plotted(page) == pytest.approx([47.44, 50.44], abs=0.2)
    assert f'data-until="{feed.time}.0"' in page
