"""A line that creeps, replayed into a folder and then served with no live data."""

import pytest
from selenium.webdriver import Keys

from support.broker import Mosquitto
from support.central import TOKEN, Central
from support.command import buswarden
from support.rig import leak, rig_rows, rig_topology, write_rows

LINE, FRAMES, PERIOD = "BUS.L3--L3.IN", 600, 60
HEALTHY_FRAMES, OHMS, OHMS_A_FRAME = 200, 0.02, 7e-5


def biases(frame):
    """The load steps between 3 and 15 A."""
    more, added = 6 if frame // 5 % 2 else -6, OHMS_A_FRAME * max(frame - HEALTHY_FRAMES, 0)
    return leak(more, "L3") | {"L3.IN.I": -more, "L3.IN.V": -2 * OHMS * more - added * (9 + more)}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wear")
    rows = [row | {"time": PERIOD * row["time"]} for row in rig_rows((1, biases(n)) for n in range(FRAMES))]
    with Mosquitto(folder) as broker:
        served = Central(folder, rig_topology(period=PERIOD), broker.url)
        served.arguments[0] = "serve"
        recording = write_rows(folder / "run.csv", rows)
        served.replayed = buswarden("replay", served.topology, recording, "--data", served.data)
        with served:
            yield served


def test_the_route_gives_the_rate_and_the_time_left_worst_first(served):
    worst, *others = served.get("wear")["wear"]
    ohms, rate = OHMS + OHMS_A_FRAME * (FRAMES - HEALTHY_FRAMES), OHMS_A_FRAME / PERIOD
    assert worst["estimate"] == f"{LINE}.RESISTANCE"
    assert worst["value"] == pytest.approx(ohms, rel=0.15)
    assert worst["reference"] == pytest.approx(OHMS, rel=0.15)
    assert worst["rate"] == pytest.approx(rate, rel=0.25)
    assert worst["time_to_limit"] == pytest.approx((worst["limit"] - worst["value"]) / worst["rate"])
    assert [entry["estimate"] for entry in others if entry["time_to_limit"] is not None] == []
    assert f"Wearing:\n  {LINE}.RESISTANCE is {1000 * worst['value']:.0f}"[:-1] in served.replayed


def test_the_wear_tab_plots_it_and_leads_to_its_trend(browser, served):
    browser.visit(f"{served.http.base_url}/#tab=wear")
    card = browser.one("#wear .cards > :first-child")
    assert card.get_attribute("class") == "wearing" and f"{LINE}.RESISTANCE" in card.text
    for shape in ("estimate", "band", "limit"):
        assert (
            browser.run(f"return document.querySelector('#wear .wearing path.{shape}').getBBox().width") > 100
        )
    browser.follow(f"{LINE}.RESISTANCE", "#wear")
    browser.one("#trend-plot svg")
    assert browser.errors() == []


def test_this_is_normal_clears_the_fault_and_says_who_said_so(browser, served):
    [fault] = served.faults()
    browser.visit(f"{served.http.base_url}/#token={TOKEN}&fault={fault['id']}")
    browser.press("This is normal", "#detail")
    browser.see("#remark-dialog[open]", "cannot be undone")
    browser.one("#remark-dialog [name=by]").send_keys(
        Keys.CONTROL, "a", Keys.NULL, "Owner", Keys.TAB, "a longer cable", Keys.ENTER
    )
    browser.see("#detail", "Accepted as normal by Owner")
    browser.see("#faults", "No fault is active")
    assert [event["event"] for event in served.events()[-2:]] == ["accepted", "cleared"]
    assert served.get(f"faults/{fault['id']}")["acceptance"]["comment"] == "a longer cable"
    assert browser.errors() == []
