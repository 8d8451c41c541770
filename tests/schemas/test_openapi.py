"""Schemathesis, from schemas/openapi.json, against a central that has a fault and a simulated plant."""

import os
import subprocess
import sys

from support.broker import Client, Mosquitto, wait_until
from support.central import TOKEN, Central
from support.live import running
from support.rig import RigFeed, rig_topology
from support.schemas import SCHEMAS

OPENAPI = SCHEMAS / "openapi.json"
SETTINGS = """
seed = 1
headers = {{ Authorization = "Bearer {token}" }}
parameters = {{ "path.id" = "{fault}" }}

[generation]
max-examples = 5
database = "none"

[phases.stateful]
enabled = false

# A well-formed order for a part that the plant does not have gets 422, as does a span that ends first.
[[operations]]
include-path-regex = "/plant|/trends"
checks.positive_data_acceptance.enabled = false

# These two say 503 when there is no broker or no fresh data.
[[operations]]
include-path-regex = "^/(healthz|readyz)"
checks.not_a_server_error.expected-statuses = [200, "4xx", 503]
"""


def test_the_file_is_openapi():
    import schemathesis  # Slow, and every worker collects this file.

    schemathesis.openapi.from_path(OPENAPI).validate()


def test_central_does_what_its_openapi_file_says(tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker.port) as client:
        central = Central(tmp_path, rig_topology(), broker.url)
        with running(tmp_path, "plant", central.topology, "--broker", broker.url) as plant, central:
            feed = RigFeed(client)
            feed.send(30)
            feed.biases = {"BUS.L1.VIN": 5}
            central.reach(feed.send(20))
            [fault] = wait_until(central.faults, "the fault")
            wait_until(lambda: central.get("health")["plant"], "the plant")
            (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(token=TOKEN, fault=fault["id"]))
            done = subprocess.run(
                [
                    sys.executable,
                    "-m",
                    "schemathesis.cli",
                    "run",
                    OPENAPI,
                    "--url",
                    str(central.http.base_url),
                ],
                cwd=tmp_path,
                env=os.environ | {"no_proxy": "127.0.0.1"},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout + done.stderr
            assert central.events(event="acknowledged"), "no write got through"
            assert plant.poll() is None, plant.err.read_text()
            assert "Traceback" not in central.log.read_text()
