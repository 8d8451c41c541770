import pytest

from buswarden.errors import InputError
from buswarden.topology.inputs import expanded, overlap, own_topics
from buswarden.topology.loading import parse_topology
from support.rig import rig_topology
from support.schemas import read_schema

FIRST = {"topic": "shed/v", "channel": "L1.IN.V"}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (
            {"channel": "L2.IN.VV"},
            'input 2 (t), channel: unknown channel "L2.IN.VV"; did you mean "L2.IN.V"?',
        ),
        ({"channels": {"l1.in.v": "v"}}, '"L1.IN.V" already comes from input 1 (shed/v)'),
        ({}, 'it needs one of "channel" and "channels"'),
        ({"channel": "L2.IN.V", "time": "at"}, "a bare value has no time"),
        ({"channels": {"L2.IN.V": "bus-v"}}, '"bus-v" is not a path'),
        ({"channels": {"L2.IN.V": "v"}, "time": "$.at"}, 'time: "$.at" is not a path'),
        ({"channels": {"L2.IN.V": "&volts"}}, '"&volts" is not a path; & belongs only in sort_by'),
        ({"channels": {"L2.IN.V": "not_null(&a, b)"}}, "& belongs only"),
        ({"channels": {"L2.IN.V": "mean(cells)"}}, "JMESPath has no function mean"),
        ({"channels": {"L2.IN.V": "sum(a, b)"}}, "sum takes 1 argument"),
        ({"channels": {"L2.IN.V": "cells[::0]"}}, "step cannot be 0"),
        ({"channel": "{1}"}, 'no channel without an input has a name like "{1}"'),
        ({"channel": "L1.{1}.V", "topic": "t/+"}, "no channel without an input"),
        ({"channels": {"{1}.IN.V": "v", "BAT.OUT.V": "b"}, "topic": "t/+"}, "give it an input of its own"),
        ({"channel": "L2.IN.V", "keep_alive": {"topic": "R/+"}}, "is not a topic to publish on"),
        ({"channel": "L2.IN.V", "keep_alive": {"topic": "buswarden/rig/commands/BUS"}}, "overlaps"),
        ({"channel": "L2.IN.V", "keep_alive": {"topic": "R", "period": 0}}, "period"),
        ({"channel": "L2.IN.V", "topic": "a/#/b"}, "is not a topic"),
        ({"channel": "L2.IN.V", "topic": "a\ntopic write b"}, "is not a topic"),
        ({"channel": "L2.IN.V", "topic": "shed/+"}, '"shed/+" overlaps "shed/v"'),
        ({"channel": "L2.IN.V", "topic": "+/rig/faults"}, "overlaps buswarden's own buswarden/rig/faults"),
        ({"channel": "L2.IN.V", "topic": "shed/v", "device": "other"}, "gives this topic to another device"),
    ],
)
def test_a_mistake_in_an_input_is_named(second, message):
    with pytest.raises(InputError, match="has 1 mistake") as refusal:
        parse_topology(rig_topology() | {"inputs": [FIRST, {"topic": "t"} | second]})
    assert message in str(refusal.value)


def test_letter_case_is_forgiven_and_a_topic_may_be_shared():
    inputs = [FIRST | {"channel": "l1.in.v"}, {"topic": "shed/v", "channels": {"l2.in.v": "@"}}]
    topology = parse_topology(rig_topology() | {"inputs": inputs})
    assert [each.names for each in topology.inputs] == [("L1.IN.V",), ("L2.IN.V",)]


def test_wildcards_name_the_channels_that_no_other_input_has():
    inputs = [
        {"topic": "tele/+/+/SENSOR", "channels": {"{2}.IN.V": "max_by(a, &v).v", "{2}.IN.I": "i"}},
        {"topic": "shed/#", "channel": "BAT.OUT.{1}"},
        FIRST,
    ]
    topology = parse_topology(rig_topology() | {"inputs": inputs})
    assert {each.topic: set(each.names) for each in expanded(topology.inputs, topology.channel_index)} == {
        "tele/+/L1/SENSOR": {"L1.IN.I"},
        **{f"tele/+/{unit}/SENSOR": {f"{unit}.IN.V", f"{unit}.IN.I"} for unit in ("L2", "L3")},
        "tele/+/BUS/SENSOR": {"BUS.IN.I"},
        "shed/V": {"BAT.OUT.V"},
        "shed/I": {"BAT.OUT.I"},
        "shed/v": {"L1.IN.V"},
    }


def test_every_topic_of_ours_is_kept_from_inputs():
    for channel in read_schema("asyncapi.json")["channels"].values():
        topic = channel["address"].format(site="s", unit="u", service="x")
        assert any(overlap(each, topic) for each in own_topics("s")), topic
