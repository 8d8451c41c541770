import asyncio
import contextlib

import pytest

from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.transport.embedded import embedded_broker
from buswarden.transport.inbox import Inbox
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings
from support.broker import Client, Mosquitto, listening, retained, wait_until
from support.system import free_port

TOPICS = Topics("site")
STATUS = TOPICS.status("tested")


def link_to(port):
    return Link(BrokerSettings(port=port, keepalive=1), TOPICS, "tested")


async def until(condition):
    return await asyncio.to_thread(wait_until, condition)


@pytest.fixture(params=["mosquitto", "embedded"])
def port(request, tmp_path):
    with Mosquitto(tmp_path) if request.param == "mosquitto" else embedded_broker(free_port()) as broker:
        yield broker.port


def test_messages_pass_both_ways_and_a_clean_stop_says_offline(port):
    large = {"text": "x" * 300_000}

    async def scenario(client):
        link, inbox = link_to(port), Inbox()
        link.subscribe(TOPICS.telemetry(), inbox.put)
        async with link:
            await until(lambda: client.latest(STATUS) == {"online": True})
            client.publish(TOPICS.telemetry("A"), b"1")
            [message] = await inbox.take()
            assert (message.leaf, message.payload) == ("A", b"1")
            link.publish(TOPICS.estimates, large)
            link.deliver(TOPICS.events, {"size": float("nan")})

    with Client(port, "buswarden/#") as client:
        asyncio.run(scenario(client))
        wait_until(lambda: client.latest(STATUS) == {"online": False})
        assert client.payloads(TOPICS.events) == [{"size": None}]
        assert client.payloads(TOPICS.estimates) == [large]


def test_a_late_broker_and_a_restarted_one_both_get_the_retained_state(tmp_path):
    broker = Mosquitto(tmp_path)

    async def scenario():
        async with link_to(broker.port) as link:
            link.retain(TOPICS.faults, {"faults": [1]})
            link.retain(TOPICS.faults, {"faults": [2]})
            await until(lambda: link.trouble)
            for connections in (1, 2):
                broker.restart()
                await until(lambda n=connections: link.connections == n)
                await link.flush()
                assert retained(broker.port, TOPICS.faults) == {"faults": [2]}
                assert retained(broker.port, STATUS) == {"online": True}

    with contextlib.ExitStack() as stack:
        stack.callback(broker.stop)
        asyncio.run(scenario())


def test_a_hung_broker_is_noticed_and_the_outbox_is_delivered_in_order(tmp_path):
    async def scenario(broker, client):
        async with link_to(broker.port) as link:
            await link.connected.wait()
            broker.pause()
            await until(lambda: link.trouble)
            for number in range(100):
                link.deliver(TOPICS.events, number)
            await asyncio.sleep(2.5)  # Long enough for an attempt to reconnect to time out too.
            broker.resume()
            await until(lambda: client.latest(TOPICS.events) == 99)
            await until(lambda: client.latest(STATUS) == {"online": True})

    with Mosquitto(tmp_path) as broker, Client(broker.port, "buswarden/#") as client:
        asyncio.run(scenario(broker, client))
        assert list(dict.fromkeys(client.payloads(TOPICS.events))) == list(range(100))


def test_the_late_will_of_a_dead_predecessor_is_corrected(tmp_path):
    async def scenario(broker, client):
        async with link_to(broker.port):
            await until(lambda: client.latest(STATUS))
            client.publish(STATUS, b'{"online":false}', retain=True)
            await until(lambda: [each["online"] for each in client.payloads(STATUS)] == [True, False, True])

    with Mosquitto(tmp_path) as broker, Client(broker.port, STATUS) as client:
        asyncio.run(scenario(broker, client))


def test_the_embedded_broker_names_a_port_in_use_and_frees_its_own():
    port = free_port()
    with embedded_broker(port), pytest.raises(InputError, match=f"port {port} is in use"):
        embedded_broker(port).__enter__()
    assert not listening(port)
