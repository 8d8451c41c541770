"""The Kubernetes manifests: their schema, and two sites run from their commands and environments."""

import copy
import json
import re

import kubernetes_validate
import pytest
import yaml

from buswarden.plant.units.demo import SPECS
from support.broker import listening, wait_until
from support.containers import DEPLOY, Container, Host, make_credentials
from support.live import Site
from support.plants import FEEDER
from support.schemas import check_messages, read_schema

OLDEST = "1.31"
MANIFESTS = {
    path.stem: list(yaml.safe_load_all(path.read_text())) for path in (DEPLOY / "kubernetes").glob("*.yaml")
}


@pytest.mark.parametrize("name", ["broker", "site", "simulation"])
def test_the_manifests_fit_the_kubernetes_schema(name):
    assert len(MANIFESTS) == 3
    for resource in MANIFESTS[name]:
        assert kubernetes_validate.validate(resource, OLDEST, strict=True) == OLDEST


def test_the_schema_notices_a_misspelt_field():
    misspelt = json.loads(json.dumps(MANIFESTS["broker"][1]).replace("volumeMounts", "volumeMount"))
    with pytest.raises(kubernetes_validate.ValidationError, match="volumeMount"):
        kubernetes_validate.validate(misspelt, OLDEST, strict=True)


def test_services_lead_to_a_port_of_their_pods():
    for resources in MANIFESTS["broker"], MANIFESTS["site"]:
        [service] = [each["spec"] for each in resources if each["kind"] == "Service"]
        pods = [each["spec"]["template"] for each in resources if "template" in each.get("spec", {})]
        [pod] = [pod for pod in pods if pod["metadata"]["labels"] == service["selector"]]
        [port] = service["ports"]
        assert pod["spec"]["containers"][0]["ports"] == [
            {"name": port["targetPort"], "containerPort": port["port"]}
        ]


def apply(host, resources, namespace, folders):
    """What `kubectl apply` does. `folders` hold the secrets and config maps that are made by hand."""
    maps = {each["metadata"]["name"]: each["data"] for each in resources if each["kind"] == "ConfigMap"}
    pods = {}
    for workload in (each for each in resources if "template" in each.get("spec", {})):
        spec, pod = workload["spec"], workload["spec"]["template"]["spec"]
        [container], first = pod["containers"], spec.get("ordinals", {}).get("start", 0)
        for index in range(first, first + spec["replicas"]):
            name = f"{workload['metadata']['name']}-{index}"
            sources = {}
            for volume in pod["volumes"] + [
                claim["metadata"] for claim in spec.get("volumeClaimTemplates", ())
            ]:
                given = volume.get("secret", {}).get("secretName") or volume.get("configMap", {}).get("name")
                sources[volume["name"]] = (
                    folders[given] if given else host.folder / namespace / name / volume["name"]
                )
                sources[volume["name"]].mkdir(parents=True, exist_ok=True)
            mounts = {mount["mountPath"]: sources[mount["name"]] for mount in container["volumeMounts"]}
            fields = {
                "metadata.namespace": namespace,
                "metadata.labels['apps.kubernetes.io/pod-index']": str(index),
            }
            pods[name] = Container(
                host, f"{namespace}-{name}", mounts, variables(container, maps, folders, fields)
            )
            pods[name].command = container["command"]
            pods[name].start(container["command"])
    return pods


def variables(container, maps, folders, fields):
    found = {}
    for source in container.get("envFrom", ()):
        found |= maps[source["configMapRef"]["name"]]
    for variable in container.get("env", ()):
        match variable:
            case {"valueFrom": {"secretKeyRef": {"name": secret, "key": key}}}:
                value = (folders[secret] / key).read_text()
            case {"valueFrom": {"fieldRef": {"fieldPath": path}}}:
                value = fields[path]
            case _:
                value = re.sub(r"\$\((\w+)\)", lambda used: found[used[1]], variable["value"])
        found[variable["name"]] = value
    return found


@pytest.fixture
def fleet(tmp_path):
    files = {name: tmp_path / name / "topology" / "topology.json" for name in ("north", "south")}
    for name, path in files.items():
        topology = copy.deepcopy(FEEDER) | {"name": name, "period": 0.5}
        if name == "south":
            next(unit for unit in topology["units"] if unit["id"] == "DCDC")["monitor"] = SPECS["dc_link"]
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(topology))
    with Host(tmp_path, forks=True) as host:
        host.credentials = secrets = tmp_path / "credentials"
        assert make_credentials(secrets, *files.values()).returncode == 0
        [broker] = apply(host, MANIFESTS["broker"], "buswarden", {"broker": secrets / "broker"}).values()
        wait_until(lambda: broker.running() and listening(host.mqtt_port), "the broker")
        host.everything = host.enter_context(host.client("fleet", "buswarden/#"))
        host.sites = []
        for name, path in files.items():
            folders = {role: secrets / role / name for role in ("central", "component", "plant", "reactive")}
            pods = apply(
                host, MANIFESTS["site"] + MANIFESTS["simulation"], name, folders | {"topology": path.parent}
            )
            token = (folders["central"] / "token").read_text()
            host.sites.append(
                host.enter_context(Site(pods["central-0"].http_port, host.mqtt_port, name, token))
            )
            host.sites[-1].pods = pods
        for site in host.sites:
            site.await_ready(*site.pods.values())
            wait_until(lambda site=site: len(site.health["services"]) == len(site.pods), "every service")
        yield host


def test_one_central_is_killed_and_the_other_site_carries_on(fleet):
    north, south = fleet.sites
    with fleet.client("fleet", "buswarden/+/faults") as follower:

        def shorts(site):
            faults = (follower.latest(f"{site.root}/faults") or {}).get("faults", ())
            return {fault["location"]: fault["id"] for fault in faults if fault["kind"] == "short_circuit"}

        def online(site):
            return fleet.everything.latest(f"{site.root}/status/central")["online"]

        for site in fleet.sites:
            shares = [each["units"] for name, each in site.health["services"].items() if "component" in name]
            assert shares == [3, 3]
            wait_until(
                lambda site=site: None not in site.http.get("/api/v1/health/units").json()["units"].values()
            )

        north.inject("short_circuit", "PANEL.A")
        before = wait_until(lambda: shorts(north), "the first site's verdict")
        assert (list(before), shorts(south)) == (["PANEL.A"], {})

        central = north.pods["central-0"]
        central.process.kill()
        wait_until(lambda: not online(north), "the last will")
        south.inject("short_circuit", "PANEL.B")
        assert list(wait_until(lambda: shorts(south), "the second site's verdict")) == ["PANEL.B"]
        assert online(south)

        north.await_ready(central.start(central.command))
        wait_until(lambda: online(north), "central to say that it is back")
        assert shorts(north) == before

    wait_until(lambda: south.http.get("/api/v1/monitors").json()["monitors"], "the unit monitor", timeout=180)
    wait_until(lambda: fleet.everything.latest(f"{south.root}/monitors/+"), "the observer to hear it too")
    assert check_messages(fleet.everything.heard) == set(read_schema("asyncapi.json")["channels"]) - {
        "commands"
    }
