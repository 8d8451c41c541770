import math

import pytest

from buswarden.recordings.frames import open_recording
from buswarden.recordings.request import ReadOptions
from buswarden.topology.loading import parse_topology
from support.bench import bench_document


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """From a file's content or path to its frames, as (time, {name: value}), and its notes in one text."""
    scratch = tmp_path_factory.mktemp("recordings") / "run.csv"

    def read(content, document=None, **options):
        topology = parse_topology(document or bench_document())
        names = [*topology.channel_index, *(f"{unit.id}.TIME" for unit in topology.units)]
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        with open_recording(content, topology, ReadOptions(**options)) as recording:
            frames = [
                (time, {n: v for n, v in zip(names, [*samples, *times], strict=True) if not math.isnan(v)})
                for time, samples, times in recording.frames()
            ]
            return frames, "\n".join(recording.notes())

    return read
