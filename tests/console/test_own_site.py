"""The console of a site with no simulator: what it says when data, answers or evidence are lacking."""

import signal

import pytest
from selenium.webdriver import Keys

from support.broker import Client, Mosquitto, wait_until
from support.central import TOKEN, Central
from support.rig import RigFeed, raise_fault, rig_topology, rig_values

NOON = 1_700_049_600  # 2023-11-15
TIME_OUT = """const timeout = AbortSignal.timeout.bind(AbortSignal);
    AbortSignal.timeout = (ms) => timeout(ms > 9000 ? 300 : ms)"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


def visit(browser, central, address=""):
    browser.visit(f"{central.http.base_url}/#token={TOKEN}&{address}")


def test_a_fault_that_came_twice_and_an_action_that_got_no_answer(browser, broker, tmp_path):
    with Client(broker.port) as client, Central(tmp_path, rig_topology(), broker.url) as central:
        fault = raise_fault(central, feed := RigFeed(client, time=NOON))
        visit(browser, central, f"fault={fault['id']}")
        browser.press("Acknowledge", "#detail")
        browser.run(TIME_OUT)
        central.process.send_signal(signal.SIGSTOP)
        browser.one("#remark-dialog[open] [name=by]").send_keys(
            "Flight", Keys.TAB, "spare ordered", Keys.ENTER
        )
        browser.see("#notice", "may have done it")
        browser.press("Acknowledge", "#detail")
        assert browser.one("#remark-dialog [name=comment]").get_attribute("value") == "spare ordered"
        browser.press("Cancel", "#remark-dialog")
        central.process.send_signal(signal.SIGCONT)
        central.write(f"faults/{fault['id']}/acknowledge", {"by": "Night shift"})

        for bias, frames in (0, 30), (9, 10):
            feed.biases[fault["location"]] = bias
            central.reach(feed.send(frames))
        visit(browser, central, f"fault={fault['id']}&tab=trends&channel=BUS.L1.VIN")
        browser.see("#detail", "Acknowledged before it returned or worsened, by Night shift")
        browser.see("#detail", "Also active from 2023-11-15 12:00:3")
        wait_until(lambda: len(browser.all("#trend-plot .marker")) == 2, "a bar for each coming")

        since = browser.one("#trend-span [name=since]")
        since.send_keys(Keys.CONTROL, "a", Keys.NULL, "2023-11-15 11:00", Keys.TAB, Keys.TAB)
        browser.run("document.querySelector('#trend-plot svg').id = 'old'")
        browser.resize(1400, 900)
        wait_until(lambda: not browser.all("#old"), "the plot to be drawn again")
        assert since.get_attribute("value") == "2023-11-15 11:00"

        browser.press("History")
        browser.one("#filters [name=unit]").send_keys("bus", Keys.TAB)
        browser.one("#filters [name=to]").send_keys("2023-11-14", Keys.ENTER)
        browser.see("#records", "Nothing in the history")
        browser.one("#filters [name=to]").send_keys(Keys.CONTROL, "a", Keys.NULL, "2023-11-15", Keys.ENTER)
        browser.see("#records", "active ×2")
        browser.resize()


def test_every_misspelt_path_is_shown_and_the_header_is_not_green(browser, broker, tmp_path):
    paths = {"L1.IN.V": "vlots", "L2.IN.V": "votls"}
    topology = rig_topology("typo") | {"inputs": [{"topic": "tele", "time": "at", "channels": paths}]}

    def without_volts(unit, message):
        client.publish("tele", {"at": message["time"], "volts": 47})
        return [message | {"values": {k: v for k, v in message["values"].items() if k not in paths}}]

    with Client(broker.port) as client, Central(tmp_path, topology, broker.url) as central:
        feed = RigFeed(client, "typo")
        visit(browser, central, "tab=services")
        wait_until(
            lambda: feed.send(1, edit=without_volts) and "2 channels unheard" in browser.text("#state")
        )
        assert not browser.all("#state.normal")
        browser.see("#banner", "no usable sample comes for L1.IN.V, L2.IN.V")
        for path in paths.values():
            browser.see("#services", f"at {path}")


def test_a_sparse_recording_can_be_studied_once_it_has_ended(browser, broker, tmp_path):
    rows = [{k: v for unit in rig_values(n).values() for k, v in unit.items()} for n in range(12)]
    lines = [["time", *rows[0]], *([100 * n, *row.values()] for n, row in enumerate(rows))]
    (tmp_path / "beacons.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    flags = "--play", tmp_path / "beacons.csv", "--speed", 5000
    served = Central(tmp_path, rig_topology("sparse"), broker.url, *flags)
    served.arguments[0] = "serve"
    with served:
        visit(browser, served, "tab=trends&channel=L1.IN.V&last=all")
        browser.see("#link", "ENDED")
        assert not browser.all(".untrusted") and browser.text("#state") == "normal"
        wait_until(
            lambda: browser.run(
                "return document.querySelector('#trend-plot .measured')?.getTotalLength() > 500"
            )
        )
        browser.run("location.hash = 'at=550'")
        browser.see("#past", "the nearest kept")
        assert "live" in browser.look("BUS.L1") and browser.errors() == []
