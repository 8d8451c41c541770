"""A container's health check. It exits with 0 when all is well, and else says why not.

    health.py URL      the page answers 200
    health.py TOPIC    the retained status says online
    health.py          the broker lets this account in

It reads the service's own BUSWARDEN_… variables.
"""

import json
import os
import sys
import time
import urllib.request

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from buswarden import InputError
from buswarden.cli.service import DEFAULT_BROKER, broker_settings

PATIENCE = 5.0


def ask_page(url: str) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(url, timeout=PATIENCE).close()


def ask_broker(topic: str | None) -> None:
    settings = broker_settings(os.environ.get("BUSWARDEN_BROKER", DEFAULT_BROKER))
    statuses: list[bytes] = []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: statuses.append(bytes(message.payload))
    client.username_pw_set(settings.username, settings.password)
    if settings.tls:
        client.tls_set_context(settings.tls)
    client.connect(settings.host, settings.port)
    if topic:
        client.subscribe(topic)
    deadline = time.monotonic() + PATIENCE
    while not (statuses if topic else client.is_connected()):
        if client.loop(0.1):
            raise ConnectionError("the broker refused this account, or hung up")
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer from {topic or 'the broker'}")
    client.disconnect()
    if topic and json.loads(statuses[0]).get("online") is not True:
        raise ConnectionError(f"{topic} says offline")


def main(target: str | None = None) -> None:
    try:
        if target and target.startswith("http://"):
            ask_page(target)
        else:
            ask_broker(target)
    except (InputError, OSError, ValueError) as error:
        sys.exit(f"unhealthy: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
