"""A controller that follows a site's vetted faults: `python controller.py SITE [HOST [PORT]]`."""

import contextlib
import json
import os
import sys

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion


def main(site: str, host: str = "127.0.0.1", port: str = "1883") -> None:
    # All three are retained, so a controller that starts late misses nothing.
    topics = [f"buswarden/{site}/{name}" for name in ("status/central", "ready", "faults")]
    latest = dict.fromkeys(topics, b"{}")
    shown = None

    def decide() -> None:
        nonlocal shown
        status, readiness, verdict = (json.loads(latest[topic] or b"{}") for topic in topics)
        # No faults means healthy only while central is alive and has fresh data.
        if not (status.get("online") and readiness.get("ready") and "faults" in verdict):
            view = "cannot tell"
        else:
            view = "; ".join(f"{fault['kind']} at {fault['location']}" for fault in verdict["faults"])
        if view != shown:
            shown = view
            print(view or "healthy", flush=True)  # Shed a load or call somebody here.

    def subscribe(*_: object) -> None:
        client.subscribe([(topic, 1) for topic in topics])

    def hear(_client: Client, _data: object, message: MQTTMessage) -> None:
        latest[message.topic] = bytes(message.payload)
        decide()

    def forget(*_: object) -> None:
        latest.update(dict.fromkeys(topics, b"{}"))
        decide()

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(os.getenv("BUSWARDEN_MQTT_USERNAME"), os.getenv("BUSWARDEN_MQTT_PASSWORD"))
    client.on_connect, client.on_message, client.on_disconnect = subscribe, hear, forget
    client.connect(host, int(port), keepalive=5)
    client.loop_forever()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
