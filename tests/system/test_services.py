"""Each layer as a process of its own on a real Mosquitto, and what happens when one goes away."""

import json
import signal
from contextlib import ExitStack

import pytest

from support.broker import Mosquitto, retained, wait_until
from support.live import Site, running
from support.plants import FEEDER
from support.system import free_port


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    (folder / "site.json").write_text(json.dumps(FEEDER))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))

        def start(service, *flags):
            return stack.enter_context(
                running(folder, service, folder / "site.json", "--broker", broker.url, *flags)
            )

        site = stack.enter_context(Site(port, broker.port, FEEDER["name"]))
        site.broker, site.start = broker, start
        site.reactive = start("reactive")
        site.one = start("component", "--unit", "PANEL")
        rest = [word for unit in FEEDER["units"] if unit["id"] != "PANEL" for word in ("--unit", unit["id"])]
        others = start("component", *rest), start("plant", "--speed", 5), start("central", "--port", port)
        site.await_ready(site.reactive, site.one, *others)
        wait_until(lambda: all_online(site), "every service")
        site.let_pass(6)
        site.repair()
        yield site
        for process in (site.reactive, site.one, *others):
            process.terminate()


def all_online(site):
    return sum(status["online"] is True for status in site.health["services"].values()) == 5


def test_cutting_component_from_central_gives_missing_data_and_clears(site):
    site.one.kill()
    site.until(lambda: site.named() == {("missing_data", "PANEL")}, "missing_data", within=60)
    assert retained(site.broker.port, f"{site.root}/status/component-PANEL") == {"online": False}
    site.one = site.start("component", "--unit", "PANEL")
    wait_until(lambda: not site.faults(), "the fault to clear")


def test_cutting_reactive_from_component_is_one_condition_and_no_fault(site):
    site.reactive.kill()
    wait_until(lambda: [each["name"] for each in site.health["conditions"]] == ["clock_stopped"])
    assert site.faults() == []
    site.reactive = site.start("reactive")
    wait_until(lambda: site.health["ready"], "fresh data")


def test_old_repeated_and_retained_commands_are_never_acted_on(site):
    def send(name, action, life, **options):
        command = {"id": name, "expires": site.plant()["time"] + life, "target": "PANEL.A", "action": action}
        client.publish(f"{site.root}/commands/PANEL", command, qos=1, **options)

    def counts():
        status = site.health["services"]["reactive"]
        return status.get("commands"), status.get("refused")

    with site.listen("status/reactive") as client:
        send("first", "open", 1000, retain=True)
        wait_until(lambda: site.plant()["unpowered"] == ["HEATER"], "the switch to open")
        send("second", "close", 1000)
        send("first", "open", 1000)
        send("late", "open", -1)
        client.publish(f"{site.root}/commands/PANEL", "open it", qos=1)
        wait_until(lambda: counts() == (2, 3), "the refusals")
    site.reactive.send_signal(signal.SIGINT)
    assert site.reactive.wait(60) == 0
    site.reactive = site.start("reactive")
    wait_until(lambda: counts() == (0, 1), "the retained command to be refused")
    site.let_pass(2)
    assert site.plant()["unpowered"] == []


def test_after_a_broker_restart_all_come_back_and_alarms_are_published_again(site):
    assert site.inject("short_circuit", "PANEL.B")["tripped"] == ["PANEL.B"]
    wait_until(lambda: site.named() == {("short_circuit", "PANEL.B")}, "the fault")
    site.broker.restart()
    with site.listen("alarms/PANEL", "status/+") as client:
        wait_until(lambda: len({heard.topic for heard in client.heard}) == 6, "the retained state")
    assert client.latest(f"{site.root}/alarms/PANEL")["alarms"][0]["location"] == "PANEL.B"
    wait_until(lambda: all_online(site), "every service")
    site.repair()
