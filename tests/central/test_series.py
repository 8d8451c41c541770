"""What is plotted of the frames is what was measured."""

import json
import re

import pytest

from support.central import Central
from support.command import buswarden
from support.rig import raise_fault, rig_rows, rig_topology, write_rows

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


def test_a_code_for_no_value_is_a_gap(tmp_path, broker, feed):
    topology = rig_topology()
    topology["units"][-1]["ports"]["IN"]["sensors"] = {"V": {"scale": 0.001, "no_value": [65535]}, "I": {}}

    def in_millivolts(unit, message):
        if unit == "L3":
            message["values"][VOLTS] = 65535 if message["time"] == 9 else 47440
        return [message]

    with Central(tmp_path, topology, broker.url) as central:
        central.reach(feed.send(10, edit=in_millivolts))
        measured = central.get("series", channel=VOLTS, frames=3)["channels"][VOLTS]["measured"]
        assert measured == pytest.approx([47.44, None, 47.44])


def recalibrate(folder):
    """As central would have saved it, of a meter that reads 10 V high."""
    folder.mkdir(exist_ok=True)
    saved = {"version": 1, "system": "rig", "sensors": {VOLTS: {"use": {"zero": 10}}}}
    (folder / "recalibration.json").write_text(json.dumps(saved))


def test_every_route_follows_a_recalibration(tmp_path, broker, feed):
    def latest(path):
        return central.get(path, channel=VOLTS, recent=True)["channels"][VOLTS]["measured"][-1]

    recalibrate(tmp_path / "data")
    with Central(tmp_path, rig_topology(), broker.url) as central:
        feed.biases[VOLTS] = 10
        feed.send(30)
        feed.biases[VOLTS] = 13
        central.reach(feed.send(10))
        path = f"faults/{central.faults()[0]['id']}"
        part = central.http.get(f"/api/console/{path}").json()["part"]
        highest = [plotted(panel(central, each))[1] for each in (path, f"parts/{part}")]
        assert [latest("series"), latest(f"{path}/series"), *highest] == pytest.approx([50.44] * 4, abs=0.2)
        central.write("calibration", method="DELETE")
        central.reach(feed.send(1))
        assert latest("series") == pytest.approx(60.44, abs=0.2)


def test_a_replays_report_follows_its_folders_recalibration(tmp_path):
    recalibrate(tmp_path / "data")
    (topology := tmp_path / "rig.json").write_text(json.dumps(rig_topology()))
    recording = write_rows(tmp_path / "rig.csv", rig_rows([(30, {VOLTS: 10}), (10, {VOLTS: 13})]))
    buswarden("replay", topology, recording, "--data", tmp_path / "data", "--report", tmp_path / "r.html")
    assert plotted((tmp_path / "r.html").read_text("utf-8")) == pytest.approx([47.44, 50.44], abs=0.2)
