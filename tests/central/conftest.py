import pytest

from support.broker import Client, Mosquitto
from support.central import Central
from support.rig import RigFeed, rig_topology


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def client(broker):
    topics = (f"buswarden/rig/{name}" for name in ("events", "faults", "ready", "status/+", "commands/+"))
    with Client(broker.port, *topics) as connected:
        yield connected


@pytest.fixture
def feed(client):
    return RigFeed(client)


@pytest.fixture
def central(tmp_path, broker):
    with Central(tmp_path, rig_topology(), broker.url, BUSWARDEN_MQTT_KEEPALIVE="2") as running:
        yield running
