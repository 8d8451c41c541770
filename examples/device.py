"""The panel of panel.json, publishing its own telemetry: `python device.py [HOST [PORT]]`.

Press Enter to put a 3 V bias on one of its sensors, and again to take it off.
"""

import contextlib
import json
import os
import random
import sys
import threading
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

TOPIC = "buswarden/bench/telemetry/PANEL"
PERIOD = 0.5


def measure(bias: float) -> dict[str, float]:
    """Read your own sensors here. Current is positive leaving the unit."""
    values = {}
    for port, amperes in {"IN": -5.0, "A": 2.0, "B": 3.0}.items():
        values[f"PANEL.{port}.V"] = random.gauss(28.0, 0.02)
        values[f"PANEL.{port}.I"] = random.gauss(amperes, 0.02)
    values["PANEL.A.V"] += bias
    return values


def main(host: str = "127.0.0.1", port: str = "1883") -> None:
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(os.getenv("BUSWARDEN_MQTT_USERNAME"), os.getenv("BUSWARDEN_MQTT_PASSWORD"))
    client.connect(host, int(port))
    client.loop_start()
    presses: list[str] = []
    threading.Thread(target=presses.extend, args=[sys.stdin], daemon=True).start()
    while True:
        time.sleep(PERIOD - time.time() % PERIOD)  # Units that sample on the tick share a frame.
        values = measure(bias=3.0 if len(presses) % 2 else 0.0)
        client.publish(TOPIC, json.dumps({"time": time.time(), "values": values}))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
