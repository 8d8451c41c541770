"""Devices of both kinds, through a real broker."""

import json
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from buswarden.recordings.frames import open_recording
from buswarden.topology.loading import parse_topology
from support.broker import Client, Mosquitto, wait_until
from support.central import Central
from support.devices import devices_topology, schedule
from support.live import running
from support.rig import rig_topology, rig_values


def test_a_bias_among_bare_and_dated_devices_is_named_and_recorded(tmp_path, broker, client):
    period, healthy, biased = 0.2, 8, "L3.IN.V"
    saved = tmp_path / "saved.csv"
    with Central(tmp_path, devices_topology(period), broker.url) as central:
        with running(tmp_path, "record", central.topology, saved, "--broker", broker.url) as recorder:
            wait_until(lambda: "shed/BAT.OUT.V" in recorder.err.read_text(), "the recorder")
            start, plan = time.time(), {"loads_ahead": 3600, "biases": lambda t: {biased: 5 * (t > healthy)}}
            for at, topic, payload in schedule(start, healthy + 30, period, **plan):
                time.sleep(max(at - time.time(), 0))
                client.publish(topic, payload, retain=True)
                if (client.latest("buswarden/rig/faults") or {}).get("faults"):
                    break
        [fault] = [event["fault"] for event in central.events(event="vetted")]
        assert (fault["kind"], fault["location"]) == ("sensor_bias", biased)
        assert fault["size"] == pytest.approx(5, abs=0.2) and fault["detected_at"] > start + healthy - period
        assert central.get("health/units")["unheard"] == {}
    topology = parse_topology(devices_topology(period))
    with open_recording(saved, topology) as recording:
        table = np.array([frame.samples for frame in recording.frames()])
    volts = table[:, topology.channel_index[biased]]
    assert np.nanmax(volts) - np.nanmin(volts) == pytest.approx(5, abs=0.2)


def test_on_a_shared_broker_serve_tells_only_of_near_misses(tmp_path, broker, client):
    for topic in ("kitchen/lamp", "shed/bat.out.v"):
        client.publish(topic, "48", qos=1, retain=True).wait_for_publish()
    served = Central(tmp_path, devices_topology(), broker.url)
    served.arguments[0] = "serve"
    with served:
        told = wait_until(lambda: served.get("health")["drops"], "a drop")["unknown_topic"]
        assert (told["count"], told["topic"]) == (1, "shed/bat.out.v")
        assert 'did you mean "shed/BAT.OUT.V"?' in told["expected"]


def test_one_input_wakes_a_victron_gx_and_names_every_channel_from_its_topics(tmp_path, broker):
    """The stand-in publishes all its values at each empty keep-alive, as dbus-flashmq's README describes."""
    manual = (Path(__file__).parents[2] / "docs/live.md").read_text()
    entry = json.loads(manual.split("## Victron")[1].split("```")[1].removeprefix("json"))
    entry["keep_alive"]["period"], rounds, bias = 0.1, count(), {}

    def answer(_client, _data, message):
        assert (message.payload, message.retain) == (b"", False)
        gx.publish("N/ID/system/0/Serial", {"value": "ID"})
        for values in rig_values(next(rounds), bias).values():
            for name, value in values.items():
                gx.publish(f"N/ID/{name}", {"value": value})

    topology = rig_topology(period=0.1) | {"inputs": [entry]}
    with Client(broker.port, "R/ID/keepalive") as gx, Central(tmp_path, topology, broker.url) as central:
        gx.paho.on_message = answer
        wait_until(lambda: central.get("health")["frames"] > 10, "frames")
        assert (central.get("health/units")["unheard"], central.get("health")["drops"]) == ({}, {})
        bias["L3.IN.V"] = 5
        assert wait_until(lambda: "L3.IN.V" in [fault["location"] for fault in central.faults()])


def test_a_broker_that_refuses_a_subscription_to_everything_is_named_and_does_no_harm(tmp_path):
    if not (plugin := next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)):
        pytest.skip("needs Mosquitto's dynamic security plugin")
    role = {"rolename": "r", "acls": [{"acltype": "subscribeLiteral", "topic": "#", "allow": False}]}
    rights = {
        "defaultACLAccess": dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), True),
        "roles": [role],
        "groups": [{"groupname": "g", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "g",
    }
    (tmp_path / "rights.json").write_text(json.dumps(rights))
    settings = "allow_anonymous true", f"plugin {plugin}", f"plugin_opt_config_file {tmp_path}/rights.json"
    with Mosquitto(tmp_path, settings) as broker:
        served = Central(tmp_path, devices_topology(), broker.url)
        served.arguments[0] = "serve"
        with served:
            wait_until(lambda: "refuses #, as EMQX does" in served.log.read_text(), "the warning")
            assert "no broker" not in served.log.read_text()


def test_a_time_column_for_live_data_gets_a_warning(tmp_path, broker):
    served = Central(tmp_path, rig_topology(), broker.url, "--time-column", "stamp")
    served.arguments[0] = "serve"
    with served:
        assert "only --zone applies to live data" in served.log.read_text()
