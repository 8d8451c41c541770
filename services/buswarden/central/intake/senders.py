"""Who sends telemetry: each unit on its own topic, then each of the topology's inputs."""

from collections import Counter
from typing import NamedTuple

from buswarden.messages.topics import Topics
from buswarden.topology import Topology
from buswarden.topology.inputs import expanded


class Sender(NamedTuple):
    name: str
    topic: str
    units: tuple[int, ...]
    """Those that it speaks for, as indices of the topology's."""
    needed: bool
    """Whether a healthy system has it sending."""
    shares: bool = False
    """Whether another speaks for one of its units too."""


class Report(NamedTuple):
    """One message's samples. `sender` indexes the senders, and `channels` the topology's."""

    sender: int
    time: float
    """NaN if it is to be timed on arrival."""
    channels: list[int]
    values: list[float]
    taken: float
    """When the values were taken: `time`, unless the message carries UNIT.TIME."""


def senders_of(topology: Topology) -> list[Sender]:
    topics, order = Topics(topology.name), {unit.id: at for at, unit in enumerate(topology.units)}
    inputs = expanded(topology.inputs, topology.channel_index)
    fed = {name for each in inputs for name in each.names}
    needed = {each.unit for each in topology.channels if not each.optional and each.name not in fed}
    senders = [Sender(unit, topics.telemetry(unit), (at,), unit in needed) for unit, at in order.items()]
    for each in inputs:
        channels = [topology.channels[topology.channel_index[name]] for name in each.names]
        units = tuple({order[channel.unit] for channel in channels})
        senders.append(Sender(each.topic, each.topic, units, not all(c.optional for c in channels)))
    voices = Counter(unit for sender in senders if sender.needed for unit in sender.units)
    return [each._replace(shares=any(voices[unit] > each.needed for unit in each.units)) for each in senders]
