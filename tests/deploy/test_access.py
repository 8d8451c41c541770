"""The shipped Mosquitto configuration and ACL: every account tries every topic of two sites."""

import json
import stat
from contextlib import ExitStack

import paho.mqtt.client as paho
import pytest

from support.broker import wait_until
from support.containers import Host, account, make_credentials
from support.rig import rig_topology
from support.schemas import read_schema

UNITS = ("L1", "L2")
SERVICES = ("central", "reactive", "plant", "component", "component-L1", "component-L2")
PRIVATE = {f"plant/{each}" for each in ("requests", "replies", "readings", "actions")}
TOPICS = PRIVATE | {
    channel["address"].removeprefix("buswarden/{site}/").format(unit=unit, service=service)
    for channel in read_schema("asyncapi.json")["channels"].values()
    for unit in UNITS
    for service in SERVICES
}


def topics(words):
    """`kind/*` stands for both units."""
    return {word.replace("*", unit) for word in words.split() for unit in UNITS}


WRITES = {
    "central/a": topics("faults events commands/* estimates ready sequence status/central plant/requests"),
    "component/a": topics("telemetry/* alarms/* monitors/* status/component status/component-*"),
    "reactive/a": topics("samples/* blocks/* status/reactive plant/actions"),
    "plant/a": topics("plant/readings plant/replies status/plant"),
    "unit/a/L1": topics("telemetry/L1 alarms/L1 monitors/L1 samples/L1 blocks/L1 status/component-L1"),
    "observer/a": set(),
    "fleet": set(),
    "broker": set(),
}
READS = {
    "central/a": topics("telemetry/* alarms/* monitors/* faults events ready sequence plant/replies")
    | {f"status/{service}" for service in SERVICES},
    "component/a": topics("samples/* blocks/* status/component status/component-*"),
    "reactive/a": topics("commands/* plant/readings status/reactive"),
    "plant/a": topics("plant/requests plant/actions status/reactive status/plant"),
    "unit/a/L1": topics(
        "commands/L1 samples/L1 blocks/L1 faults events ready status/central status/component-L1"
    ),
    "observer/a": TOPICS,
    "broker": set(),
}
AWKWARD = {"L3": "pump: 3 $site %u é", "BAT": ".."}


def write_site(folder, name, **renamed):
    text = json.dumps(rig_topology(name))
    for old, new in renamed.items():
        text = text.replace(f'"{old}"', json.dumps(new))
    (folder / f"{name}.json").write_text(text)
    return folder / f"{name}.json"


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    with Host(folder) as host:
        host.start_broker(
            write_site(folder, "a"), write_site(folder, "b", **AWKWARD), with_inputs(folder, "c", INPUTS)
        )
        yield host


def catch_up(client):
    """The broker answers after whatever it had for this client."""
    answered = []
    client.paho.on_unsubscribe = lambda *_: answered.append(True)
    client.paho.unsubscribe("nothing")
    wait_until(lambda: answered, "the broker's answer")


@pytest.fixture(scope="module")
def heard(host):
    """By listener: each topic that it heard, with who wrote it."""
    with ExitStack() as stack:
        clients = {name: stack.enter_context(host.client(name, "#")) for name in WRITES}
        for name, client in clients.items():
            for topic in (f"buswarden/{site}/{topic}" for site in "ab" for topic in TOPICS | {"other"}):
                client.publish(topic, name)
            catch_up(client)
        for client in clients.values():
            catch_up(client)
        return {name: {(m.topic, m.payload.decode()) for m in each.heard} for name, each in clients.items()}


@pytest.mark.parametrize("name", WRITES)
def test_an_account_writes_its_own_topics_and_no_other(heard, name):
    written = {topic for topic, writer in heard["fleet"] if writer == name}
    assert written == {f"buswarden/a/{topic}" for topic in WRITES[name]}


@pytest.mark.parametrize("name", READS)
def test_an_account_reads_what_it_needs_and_no_more(heard, name):
    assert {topic for topic, _ in heard[name]} == {f"buswarden/a/{topic}" for topic in READS[name]}


def test_a_site_hears_nothing_of_another(host):
    with host.client("fleet", "#") as fleet, host.client("observer/a", "#") as observer:
        with host.client("central/b") as central:
            central.publish("buswarden/b/faults", "{}")
            wait_until(lambda: fleet.heard, "the other site")
        catch_up(observer)
        assert observer.heard == []


def connect(host, username, password, will=None):
    """Returns the client and the broker's answer."""
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.username_pw_set(username, password)
    if will:
        client.will_set(will, "{}")
    client.connect("127.0.0.1", host.mqtt_port)
    wait_until(lambda: client.loop(0.1) or answers, "the broker's answer")
    return client, answers[0]


def test_nobody_gets_in_without_the_right_password(host):
    password = account(host.credentials / "unit/a/L1")["password"]
    for given in (None, None), ("central/a", None), ("central/a", password):
        assert connect(host, *given)[1] == "Not authorized"


def test_a_last_will_cannot_forge_a_verdict(host):
    with host.client("fleet", "#") as fleet:
        for topic in ("faults", "status/central", "status/component-L1"):
            client, _ = connect(host, **account(host.credentials / "unit/a/L1"), will=f"buswarden/a/{topic}")
            if client.socket():
                client.socket().close()
        wait_until(lambda: fleet.heard, "the honest will")
        catch_up(fleet)
        assert [message.topic for message in fleet.heard] == ["buswarden/a/status/component-L1"]


@pytest.mark.parametrize(
    ("unit", "name"), [(AWKWARD["L3"], "pump%3A%203%20%24site%20%25u%20%C3%A9"), ("..", "%2E.")]
)
def test_a_units_name_stays_text(host, unit, name):
    with host.client("fleet", "#") as fleet, host.client(f"unit/b/{name}") as client:
        client.publish(f"buswarden/b/telemetry/{unit}", "{}")
        assert wait_until(lambda: fleet.heard, "its telemetry")[0].topic == f"buswarden/b/telemetry/{unit}"


def test_secrets_are_private_distinct_and_kept_until_deleted(tmp_path):
    folder, site = tmp_path / "credentials", write_site(tmp_path, "a")

    def secrets():
        assert make_credentials(folder, site).returncode == 0
        return {path: path.read_text() for path in folder.rglob("*") if path.name in ("password", "token")}

    first = secrets()
    assert len(set(first.values())) == len(first) == 13
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (folder, *folder.rglob("*")))
    assert not any(secret in (folder / "broker/passwords").read_text() for secret in first.values())
    assert (folder / ".gitignore").read_text() == "*\n"
    (folder / "unit/a/L1/password").unlink()
    assert [path for path, secret in secrets().items() if secret != first[path]] == [
        folder / "unit/a/L1/password"
    ]


def test_two_sites_of_one_name_are_refused(tmp_path):
    twice = make_credentials(tmp_path / "out", "spacecraft", "spacecraft")
    assert (twice.returncode, "another site is called 'spacecraft'" in twice.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


INPUTS = [
    {"topic": "shed/1/v", "channel": "L1.IN.V", "device": "board"},
    {"topic": "shed/+/i", "channel": "L3.IN.I", "device": "board"},
    {"topic": "tele/two loads", "channels": {"L1.IN.I": "a", "L2.IN.I": "b"}},
    {"topic": "N/gx/+", "channel": "BAT.OUT.{1}", "device": "gx", "keep_alive": {"topic": "R/gx/keepalive"}},
]


def with_inputs(folder, name, inputs):
    (folder / f"{name}.json").write_text(json.dumps(rig_topology(name) | {"inputs": inputs}))
    return folder / f"{name}.json"


def test_a_device_speaks_only_for_its_own_channels(host):
    tried = {"shed/1/v", "shed/3/i", "tele/two loads", "N/gx/V"}
    writes = {
        "device/c/gx": {"N/gx/V"},
        "device/c/board": {"shed/1/v", "shed/3/i"},
        "device/c/tele%2Ftwo%20loads": {"tele/two loads"},
        "unit/c/L1": {"shed/1/v", "buswarden/c/telemetry/L1"},
        "unit/c/L2": set(),
        "unit/a/L1": set(),
    }
    with host.client("central/c", "#") as central, host.client("observer/c", "#") as observer:
        for name in writes:
            with host.client(name) as client:
                for topic in (*tried, "buswarden/c/telemetry/L1", "buswarden/c/faults"):
                    client.publish(topic, name)
                catch_up(client)
        for reader in (central, observer):
            catch_up(reader)
            heard = {(message.payload.decode(), message.topic) for message in reader.heard}
            assert heard == {(name, topic) for name, topics in writes.items() for topic in topics}


def test_only_central_sends_a_keep_alive(host):
    with host.client("device/c/gx", "#") as device:
        for name in ("observer/c", "device/c/board", "central/a", "central/c"):
            with host.client(name) as client:
                client.publish("R/gx/keepalive", name)
                catch_up(client)
        catch_up(device)
    assert [message.payload for message in device.heard] == [b"central/c"]


@pytest.mark.parametrize("topic", ["shed/1/+", "R/gx/+", "buswarden/c/faults"])
def test_an_input_cannot_reach_into_another_site(tmp_path, topic):
    sites = with_inputs(tmp_path, "c", INPUTS), with_inputs(tmp_path, "d", [INPUTS[0] | {"topic": topic}])
    refused = make_credentials(tmp_path / "out", *sites)
    assert (refused.returncode, "which is not this site's" in refused.stderr) == (2, True)
