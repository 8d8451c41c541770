"""`serve` inside the test's own process, where the engine can be made to misbehave."""

import asyncio
import contextlib

import httpx
import pytest

from buswarden import Topology
from buswarden.central.service import Options, serve
from buswarden.messages.wire import Command
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.transport.settings import BrokerSettings
from support.broker import wait_until
from support.rig import leak, rig_topology
from support.system import free_port

BEARER = {"Authorization": "Bearer t"}


def with_central(broker, scenario, **options):
    """`scenario` gets the list of frame times that central has reported, and an HTTP client."""
    port, times = free_port(), []

    async def both():
        ready, topology = asyncio.Event(), Topology.model_validate(rig_topology())
        settings = BrokerSettings(port=broker.port)
        central = asyncio.create_task(
            serve(topology, settings, Options(port=port, token="t", **options), ready, times.append)
        )
        await ready.wait()
        try:
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=BEARER, trust_env=False) as http:
                await asyncio.to_thread(scenario, times, http)
        finally:
            central.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await central

    asyncio.run(both())


@pytest.mark.parametrize("probe", [True, False])
def test_commands_go_to_their_units_only_when_probing(broker, feed, client, monkeypatch, probe):
    commands = [
        Command(id="1", expires=9, target="BUS.L1", action="open"),
        Command(id="2", expires=9, target="BAT", action="disable"),
    ]
    batches = [commands]
    monkeypatch.setattr(ProbingEngine, "take_commands", lambda _: batches.pop() if batches else [])

    def scenario(times, _):
        last = feed.send(3)
        wait_until(lambda: last in times)

    with_central(broker, scenario, probe=probe)
    wait_until(lambda: client.latest("buswarden/rig/status/central") == {"online": False})
    for unit, command in zip(("BUS", "BAT"), commands, strict=True):
        assert client.payloads(f"buswarden/rig/commands/{unit}") == [command.model_dump()] * probe


def test_a_failing_engine_is_reported_and_forgets_no_fault(broker, feed, monkeypatch):
    step = ProbingEngine.step_array
    monkeypatch.setattr(
        ProbingEngine,
        "step_array",
        lambda self, time, *data: 1 / 0 if time == 41 else step(self, time, *data),
    )

    def scenario(times, http):
        get = http.get
        feed.send(30)
        feed.biases["BUS.L1.VIN"] = 3
        feed.send(11)
        wait_until(lambda: "ZeroDivisionError" in get("/api/v1/health").text)
        assert get("/readyz").status_code == 503
        feed.biases["L2.IN.V"] = 3
        last = feed.send(40)
        wait_until(lambda: last in times)
        vetted = [event["fault"] for event in get("/api/v1/events?event=vetted").json()["events"]]
        assert [fault["location"] for fault in vetted] == ["BUS.L1.VIN", "L2.IN.V"]
        assert len({fault["id"] for fault in get("/api/v1/faults").json()["faults"]}) == 2
        assert "diagnosis_failed" not in get("/api/v1/health").text

    with_central(broker, scenario)


def test_a_repair_that_diagnosis_could_not_test_is_never_called_confirmed(broker, feed, client, monkeypatch):
    def untested(*arguments, step=ProbingEngine.step_array):
        return [it | {"untested": True} if it["event"] == "cleared" else it for it in step(*arguments)]

    monkeypatch.setattr(ProbingEngine, "step_array", untested)

    def scenario(_, http):
        feed.send(30)
        feed.biases = leak(2)
        feed.send(10)
        [fault] = wait_until(lambda: http.get("/api/v1/faults").json()["faults"])
        http.post(f"/api/v1/faults/{fault['id']}/repaired", json={"by": "me"})
        feed.biases = {}
        feed.send(30)
        wait_until(lambda: client.latest("buswarden/rig/events")["event"] == "cleared")
        event = client.latest("buswarden/rig/events")
        assert (event["untested"], event["fault"]["repair"]["outcome"]) == (True, "untested")
        assert "operator's word" in event["note"]
        assert http.get(f"/api/v1/faults/{fault['id']}").json() == event["fault"]
        assert http.get("/api/v1/history.csv").text.count('"untested"') == 1

    with_central(broker, scenario)
