import asyncio

from buswarden.transport.inbox import Inbox, Received


def message(topic, number):
    return Received(topic, bytes(700), False, number)


def drain(inbox):
    return asyncio.run(inbox.take(most=10**6, timeout=0.01))


def test_the_oldest_telemetry_is_shed_and_alarms_keep_their_place():
    inbox = Inbox(capacity=100_000)
    for number in range(1000):
        inbox.keep(message("alarms/A", number)) if number % 100 == 0 else inbox.put(message("data/A", number))
    taken = drain(inbox)
    telemetry = [each.at for each in taken if each.topic == "data/A"]
    assert [each.at for each in taken] == sorted(each.at for each in taken)
    assert [each.at for each in taken if each.topic == "alarms/A"] == list(range(0, 1000, 100))
    assert 50 < len(telemetry) == 990 - inbox.shed <= 100
    assert telemetry == list(range(1000 - len(telemetry), 1000))


def test_a_flood_of_alarms_is_bounded_and_keeps_each_units_latest():
    inbox = Inbox(capacity=100_000)
    inbox.keep(message("alarms/quiet", 0))
    for number in range(20_000):
        inbox.keep(message("alarms/noisy", number))
    assert len(inbox) < 2000
    assert {each.leaf: each.at for each in drain(inbox)} == {"quiet": 0, "noisy": 19_999}


def test_an_empty_inbox_times_out():
    assert drain(Inbox()) == []
