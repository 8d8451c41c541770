import asyncio
import contextlib

import psutil
import pytest
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.publish import multiple

from buswarden.central.duty import DutyLink
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.transport import embedded
from buswarden.transport.embedded import embedded_broker
from buswarden.transport.inbox import Inbox
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings
from support.broker import Client, Mosquitto, Relay, listening, retained, wait_until
from support.system import free_port, program

TOPICS = Topics("site")
STATUS = TOPICS.status("tested")


def link_to(port):
    return Link(BrokerSettings(port=port, keepalive=1), TOPICS, "tested")


async def until(condition):
    return await asyncio.to_thread(wait_until, condition)


@pytest.fixture(params=["Mosquitto", "iotcore"])
def port(request, monkeypatch):
    monkeypatch.setattr(embedded, "_LOOK_EVERY", 0.1)
    if request.param == "iotcore":
        monkeypatch.setattr(embedded, "installed_mosquitto", lambda: None)
    else:
        program("mosquitto")
    with embedded_broker(free_port()) as broker:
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


def test_centrals_link_finds_the_version_that_the_broker_speaks_and_is_heard(port):
    async def scenario():
        link = DutyLink(BrokerSettings(port=port), TOPICS)
        link.retain_state(0, [])
        async with link:
            await until(link.on_duty)
            return link.refusals(vital=True), link.unconfirmed, link.connections

    assert asyncio.run(scenario()) == ({}, [], 1)


def test_mqtt_5_properties_are_no_part_of_a_payload(tmp_path):
    async def scenario(port):
        link, inbox = DutyLink(BrokerSettings(port=port), TOPICS), Inbox()
        link.retain_state(0, [])
        link.subscribe(TOPICS.telemetry(), inbox.put)
        async with link:
            await until(link.on_duty)
            for size in (1, 200, 20_000):
                properties = Properties(PacketTypes.PUBLISH)
                properties.UserProperty = "note", "x" * size
                message = TOPICS.telemetry("A"), b"1", 0, False, properties
                multiple([message], "127.0.0.1", port, protocol=MQTTv5)
            await until(lambda: len(inbox) == 3)
            return [message.payload for message in await inbox.take()]

    with Mosquitto(tmp_path) as broker:
        assert asyncio.run(scenario(broker.port)) == [b"1"] * 3


def test_messages_of_every_length_and_qos_arrive_whole(tmp_path):
    # With the topic, these straddle each point at which MQTT's length field grows, and the read-ahead.
    sizes = [size for edge in (64, 128, 16_384) for size in range(edge - 64, edge)] + [3 << 20, 17 << 20, 0]
    sent = [(bytes([number % 251]) * size, number % 2) for number, size in enumerate(sizes)]

    async def scenario(broker, client):
        link, inbox = Link(BrokerSettings(port=broker.port), TOPICS), Inbox()
        client.publish(TOPICS.telemetry("Ω"), b"old", qos=1, retain=True).wait_for_publish()
        link.subscribe(TOPICS.telemetry(), inbox.put)
        link.subscribe(TOPICS.alarms(), inbox.put, qos=1)
        async with link:
            await link.connected.wait()
            for payload, qos in sent:
                client.publish(TOPICS.alarms("A") if qos else TOPICS.telemetry("A"), payload, qos=qos)
            await until(lambda: len(inbox) > len(sent))
            return await inbox.take()

    with Mosquitto(tmp_path) as broker, Client(broker.port) as client:
        old, *fresh = asyncio.run(scenario(broker, client))
    assert (old.leaf, old.payload, old.retained) == ("Ω", b"old", True)
    assert sorted(message.payload for message in fresh) == sorted(payload for payload, _ in sent)
    assert not any(message.retained for message in fresh)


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
            lost = await until(lambda: link.trouble)
            for number in range(100):
                link.deliver(TOPICS.events, number)
            await until(lambda: link.trouble != lost)  # An attempt to reconnect has failed too.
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
    with embedded_broker(port), pytest.raises(InputError, match=f"port {port} is in use.*--mqtt-port"):
        embedded_broker(port).__enter__()
    assert not listening(port)


def test_the_embedded_broker_outlives_a_topic_that_begins_outside_ascii_and_a_kill(port):
    def echoes():
        client.publish("shed/volts", 24)
        return client.payloads("shed/volts")

    with Client(port, "#") as client:
        client.publish("été/volts", 24)
        wait_until(echoes)
        children = psutil.Process().children(recursive=True)
        [broker] = (it for it in children if any(each.laddr.port == port for each in it.net_connections()))
        broker.kill()
        wait_until(lambda: not client.paho.is_connected())
        client.heard.clear()
        wait_until(echoes)


def test_an_installed_mosquitto_is_used_and_keeps_every_retained_message():
    program("mosquitto")
    with embedded_broker(free_port()) as broker, Client(broker.port) as sender:
        [sender.publish(f"shed/{n}", n, qos=1, retain=True) for n in range(500)][-1].wait_for_publish()
        with Client(broker.port, "shed/#") as late:
            assert wait_until(lambda: len(late.heard) == 500)


def test_the_limits_that_an_mqtt_5_broker_states_are_kept(tmp_path):
    async def scenario(relay, client):
        link = DutyLink(BrokerSettings.from_url(relay.url), TOPICS)
        link.retain_state(0, [])
        async with link:
            await until(link.on_duty)
            await link.flush()
            relay.deaf = True
            for seq in range(1, 11):
                link.deliver(TOPICS.events, {"seq": seq})
            await until(lambda: client.payloads(TOPICS.events))
            link.publish(TOPICS.estimates, b"0")
            await until(lambda: client.payloads(TOPICS.estimates))
            assert len(client.payloads(TOPICS.events)) <= 3
            relay.deaf = False
            await until(lambda: len(client.payloads(TOPICS.events)) == 10)

            link.retain(TOPICS.faults, {"faults": ["x" * 2000]})
            await until(lambda: link.refusals(vital=True))
            return link.refusals(vital=True), link.connections

    settings = "allow_anonymous true", "max_inflight_messages 3", "max_packet_size 1000"
    with Mosquitto(tmp_path, settings) as broker, Relay(broker) as relay, Client(broker.port, "#") as client:
        assert asyncio.run(scenario(relay, client)) == (
            {TOPICS.faults: "it takes no packet over 1000 bytes"},
            1,
        )
