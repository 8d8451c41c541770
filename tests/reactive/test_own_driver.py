"""A lab's own driver: the one in the documentation."""

import json
import re
from pathlib import Path

import pytest

from buswarden.errors import InputError
from buswarden.reactive.loading import load_driver
from support.broker import Client, Mosquitto, wait_until
from support.live import running
from support.plants import FEEDER, feeder


def test_the_documented_driver_sends_samples_and_takes_commands(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "layers.md").read_text()
    (tmp_path / "bench.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    (tmp_path / "site.json").write_text(json.dumps(FEEDER))
    topic = "buswarden/feeder/samples/PANEL"
    with Mosquitto(tmp_path) as broker, Client(broker.port, topic) as client:
        arguments = "reactive", tmp_path / "site.json", "--broker", broker.url, "--driver", "bench:Bench"
        with running(tmp_path, *arguments, PYTHONPATH=str(tmp_path)):
            sample = wait_until(lambda: client.latest(topic), "a sample")
            assert sample["values"]["PANEL.A.STATE"] == 1
            order = {"id": "1", "expires": sample["time"] + 100, "target": "PANEL.A", "action": "open"}
            client.publish("buswarden/feeder/commands/PANEL", order, qos=1)
            wait_until(lambda: client.latest(topic)["values"]["PANEL.A.STATE"] == 0, "the switch to open")


@pytest.mark.parametrize(
    ("name", "cause"), [("nowhere:Bench", "PYTHONPATH"), ("builtins:str", "lacks the methods")]
)
def test_a_bad_driver_is_explained(name, cause):
    with pytest.raises(InputError, match=cause):
        load_driver(name, feeder())
