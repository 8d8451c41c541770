"""What the log says of a command that is not carried out."""

import asyncio
from contextlib import suppress

from buswarden.reactive.driver import Reading
from buswarden.reactive.service import serve
from buswarden.transport.settings import BrokerSettings
from support.broker import Client, Mosquitto
from support.plants import feeder

TOPIC = "buswarden/feeder/commands/PANEL"
ORDER = {"id": "1", "expires": 100, "target": "PANEL.A", "action": "open"}


def test_a_command_that_waited_for_the_hardware_is_not_called_retained(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("buswarden.reactive.service._LONGEST_WAIT", 0.01)

    def causes():
        return [each.cause for each in caplog.records if each.message == "a command was refused"]

    class Slow:
        async def read(self):
            if len(causes()) > 1:
                raise asyncio.CancelledError
            if causes():  # The retained one has come, so the service is subscribed.
                client.publish(TOPIC, ORDER, qos=1)
            await asyncio.sleep(0.2)
            return Reading(time=1)

        async def close(self):
            pass

    with Mosquitto(tmp_path) as broker, Client(broker.port) as client, suppress(asyncio.CancelledError):
        client.publish(TOPIC, ORDER, qos=1, retain=True).wait_for_publish()
        asyncio.run(serve(feeder(), BrokerSettings(port=broker.port), Slow(), tmp_path))
    assert causes()[:2] == ["it is a retained message", "it waited too long for the hardware"]
