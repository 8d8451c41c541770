"""docker-compose.yml: its schema, and its services run from its own commands and environments."""

import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
import yaml

from support.broker import Client, wait_until
from support.containers import CHECKOUT, DEPLOY, Container, Host, account
from support.live import Site
from support.schemas import check_messages

COMPOSE = CHECKOUT / "docker-compose.yml"
SERVICES = yaml.safe_load(re.sub(r"\${\w+:-([^}]*)}", r"\1", COMPOSE.read_text()))["services"]
LASTING = ["broker", "central", "component", "plant", "reactive"]


def volumes(name):
    return [(*each.split(":"), "rw")[:3] for each in SERVICES[name]["volumes"]]


def test_the_file_fits_the_compose_schema(tmp_path):
    def check(path):
        command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
        return subprocess.run(command, capture_output=True, text=True)

    assert (done := check(COMPOSE)).returncode == 0, done.stdout
    (tmp_path / "misspelt.yml").write_text(COMPOSE.read_text().replace("healthcheck:", "health_check:"))
    assert "health_check" in check(tmp_path / "misspelt.yml").stdout


def test_ports_are_on_loopback_and_each_service_has_only_its_own_secrets():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert published == ["127.0.0.1:1883:1883", "127.0.0.1:8000:8000"]
    for name in LASTING:
        secrets = [(source, mode) for source, _, mode in volumes(name) if "credentials" in source]
        assert secrets == [(f"{name}-credentials", "ro")]


def test_central_is_given_the_hosts_settings_for_notifications_and_a_proxy():
    passed = yaml.safe_load(COMPOSE.read_text())["services"]["central"]["environment"]
    for name in ("BUSWARDEN_NOTIFY", "BUSWARDEN_NOTIFY_SEVERITY", "BUSWARDEN_ALLOW_HOST"):
        assert passed[name].startswith(f"${{{name}:-")


def test_the_image_is_not_root_and_owns_every_mount_point():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["10001:10001"]
    owned = re.search(r"install --directory --owner buswarden (.*\\\n)*.*", dockerfile)[0].split()
    named = {target for name in SERVICES for source, target, _ in volumes(name) if source[0] != "."}
    assert named and named <= set(owned)
    assert not any("user" in service for service in SERVICES.values())


def health(container, name):
    kind, *command = SERVICES[name]["healthcheck"]["test"]
    assert kind == "CMD"
    return container.run(command)


def await_health(container, name):
    wait_until(lambda: container.running() and health(container, name).returncode == 0, f"a healthy {name}")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """What `docker compose up --wait` does."""
    with Host(tmp_path_factory.mktemp("compose")) as host:
        host.containers = containers = {}
        needs = {name: service.get("depends_on", {}) for name, service in SERVICES.items()}
        met = set()
        for name in TopologicalSorter(needs).static_order():
            for other in needs[name].keys() - met:
                if needs[name][other]["condition"] == "service_healthy":
                    await_health(containers[other], other)
                else:
                    assert containers[other].process.wait(60) == 0, containers[other].err.read_text()
                met.add(other)
            mounts = {}
            for source, target, _ in volumes(name):
                mounts[target] = (CHECKOUT if source[0] == "." else host.folder) / source
                mounts[target].mkdir(exist_ok=True)
            containers[name] = Container(host, name, mounts, SERVICES[name].get("environment", {}))
            containers[name].start(SERVICES[name]["command"])
        observer = account(host.folder / "credentials/observer/spacecraft")
        host.observer = host.enter_context(Client(host.mqtt_port, "buswarden/spacecraft/#", **observer))
        token = (host.folder / "central-credentials/spacecraft/token").read_text()
        host.site = host.enter_context(Site(containers["central"].http_port, host.mqtt_port, token=token))
        host.site.await_ready(*(containers[name] for name in LASTING))
        for name in set(LASTING) - met:
            await_health(containers[name], name)
        yield host


def test_a_short_climbs_every_layer_and_outlives_central(stack):
    site, central = stack.site, stack.containers["central"]
    done = central.run(["buswarden", "inject", "short_circuit", "PDU1-1.RPC3", "--url", site.url])
    assert done.returncode == 0, done.stderr
    wait_until(lambda: ("short_circuit", "PDU1-1.RPC3") in site.named(), "the verdict")
    wait_until(lambda: stack.observer.latest(f"{site.root}/faults")["faults"], "the retained verdict")
    [fault_id] = [fault["id"] for fault in site.faults() if fault["kind"] == "short_circuit"]
    assert (
        site.http.post(f"/api/v1/faults/{fault_id}/acknowledge", json={"by": "operator"}).status_code == 200
    )

    central.process.terminate()
    assert central.process.wait(60) == 0
    assert health(central, "central").returncode == 1
    await_health(central.start(SERVICES["central"]["command"]), "central")
    assert site.http.get(f"/api/v1/faults/{fault_id}").json()["acknowledged"]
    assert any((stack.folder / "history/spacecraft").iterdir())


def test_a_command_from_centrals_account_reaches_the_plant(stack):
    site = stack.site
    command = {"id": "c-1", "expires": site.plant()["time"] + 100, "target": "PDU1-1.RPC1", "action": "open"}
    before = set(site.plant()["unpowered"])
    with Client(stack.mqtt_port, **account(stack.folder / "central-credentials/spacecraft")) as client:
        client.publish(f"{site.root}/commands/PDU1-1", command, qos=1).wait_for_publish(60)
    wait_until(lambda: set(site.plant()["unpowered"]) > before, "the switch to open")
    assert {"commands", "telemetry", "estimates"} <= check_messages(stack.observer.heard, most=1)


def test_a_health_check_fails_when_its_service_dies(stack):
    reactive = stack.containers["reactive"]
    reactive.process.kill()
    wait_until(lambda: "says offline" in health(reactive, "reactive").stderr, "the check to fail")
    (stack.folder / "broker-credentials/password").write_text("wrong")
    refused = health(stack.containers["broker"], "broker")
    assert (refused.returncode, "refused" in refused.stderr) == (1, True)
