import random
from collections import defaultdict
from itertools import combinations, pairwise
from math import hypot

import pytest

from buswarden import Topology
from buswarden.console import STATIC
from buswarden.console.diagram import Diagram
from buswarden.console.layout.layout import lay_out
from buswarden.console.layout.shapes import LEFT, RIGHT
from buswarden.console.markup import serialise, tag
from support.plants import ored

SHIPPED = [
    "spacecraft",
    "adapt",
    "adapt-lite",
    "microgrid",
    "cubesat",
    "lightsail2",
    "offgrid",
    "sensor-node",
]


def tangle(seed, size):
    """Any kinds joined anyhow: loops, islands, parallel lines, converters back to front."""
    choose, units, free = random.Random(seed), [], []
    for number in range(size):
        kind = choose.choice(["switchgear"] * 4 + ["junction", "source", "battery", "load", "converter"])
        names = ["IN", "OUT"] if kind == "converter" else [f"P{n}" for n in range(choose.randint(1, 6))]
        ports = {name: {"switch": choose.choice(["closed", "closed", "open", None])} for name in names}
        for port in ports.values():
            if choose.random() < 0.2:
                port["load"] = {"power": 10}
        units.append({"id": f"U{number}", "kind": kind, "ports": ports})
        free += [(f"U{number}", name) for name in names if choose.random() < 0.7]
    free.sort(key=lambda end: int(end[0][1:]) + choose.uniform(0, 15))
    lines = [
        dict(zip(("oru1", "switch1", "oru2", "switch2"), (*first, *second), strict=True), resistance=0.1)
        for first, second in zip(free[::2], free[1::2], strict=False)
    ]
    return Topology(version=1, name="tangle", voltage=48, units=units, connections=lines)


def systems():
    yield from (pytest.param(Topology.load(name), id=name) for name in SHIPPED)
    yield pytest.param(ored(), id="diodes")
    yield from (pytest.param(tangle(seed, 1 + 2 * seed), id=f"tangle-{seed}") for seed in range(25))


def extent(block):
    return block.x - block.reach(LEFT), block.x + block.reach(RIGHT), block.top, block.bottom


def meet(first, second):
    return first[0] < second[1] and second[0] < first[1] and first[2] < second[3] and second[2] < first[3]


@pytest.mark.parametrize("topology", list(systems()))
def test_units_do_not_overlap_and_lines_pass_through_no_other_unit(topology):
    layout = lay_out(topology)
    extents = {name: extent(block) for name, block in layout.blocks.items()}
    assert [pair for pair in combinations(extents, 2) if meet(*map(extents.get, pair))] == []
    for left, right, top, bottom in extents.values():
        assert 0 <= left < right <= layout.width and 0 <= top < bottom <= layout.height
    for line in topology.connections:
        path = layout.paths[line.name]
        assert {path[0][1], path[-1][1]} == {layout.pins[end].y for end in line.ends}
        for (x1, y1), (x2, y2) in pairwise(path):
            assert x1 == x2 or y1 == y2
            stroke = (*sorted((x1, x2)), *sorted((y1, y2)))
            assert {name for name, each in extents.items() if meet(stroke, each)} <= {line.oru1, line.oru2}


@pytest.mark.parametrize("topology", list(systems()))
def test_no_two_lines_run_along_each_other(topology):
    runs = defaultdict(list)
    for name, path in lay_out(topology).paths.items():
        for (x1, y1), (x2, y2) in pairwise(path):
            key, ends = (("level", y1), (x1, x2)) if y1 == y2 else (("upright", x1), (y1, y2))
            runs[key].append((name, *sorted(ends)))
    pairs = (pair for each in runs.values() for pair in combinations(each, 2))
    assert [(a, b) for a, b in pairs if a[0] != b[0] and a[1] < b[2] and b[1] < a[2]] == []


def test_power_flows_left_to_right():
    blocks = lay_out(Topology.load("spacecraft")).blocks
    chain = ["SAR1-1", "MBSU1-1", "MBSU1-X", "DDCU1-1", "MBSU1-2", "DDCU1-2", "MBSU1-3", "PDU1-2"]
    assert [blocks[name].column for name in chain] == list(range(8))
    assert blocks["BCDU1-2"].column == blocks["DDCU1-1"].column


def test_a_thousand_units_are_all_drawn():
    topology = tangle(1, 1000)
    assert len(Diagram(topology).draw().findall("g[@class='part unit']")) == 1000


@pytest.mark.parametrize("name", SHIPPED)
def test_no_text_overlaps_or_lies_under_a_mark_in_a_browser(browser, tmp_path, name):
    diagram = Diagram(Topology.load(name))
    fault = {"id": "f", "kind": "unexplained", "severity": "critical", "alternatives": []}
    each_alone = [diagram.marks([fault | {"location": p.name}])[0] for p in diagram.parts.by_key.values()]
    widest = {part.key: ("live", "888.8 V") for part in diagram.parts.units.values()}
    for place, pin in diagram.layout.pins.items():
        widest[diagram.parts.ports[place].key] = (
            "live closed",
            "→" * pin.wired + "88.8 A" if pin.shows_flow else "",
        )
    styles = tag("style", "", *((STATIC / sheet).read_text() for sheet in ("theme.css", "diagram.css")))
    page = tmp_path / "diagram.html"
    page.write_text(
        f"<meta charset=utf-8>{serialise(styles)}{serialise(diagram.draw(widest))}", encoding="utf-8"
    )
    browser.visit(page.as_uri())
    # A text's box includes its leading, which is not ink.
    boxes = browser.run("""return [...document.querySelectorAll('text, .switch, .icon')]
        .map(each => [each.parentNode.firstChild.textContent, each.getBBox()]).filter(([, box]) => box.width)
        .map(([name, {x, y, width, height}]) => [name, [x, x + width, y + 1, y + height - 1]])""")
    assert len(boxes) > len(diagram.parts.units)
    assert [(a[0], b[0]) for a, b in combinations(boxes, 2) if meet(a[1], b[1])] == []
    for mark in each_alone:
        x, y, radius = (float(mark.find("circle").get(key)) for key in ("cx", "cy", "r"))
        gaps = {hypot(max(b[0] - x, 0, x - b[1]), max(b[2] - y, 0, y - b[3])): name for name, b in boxes}
        assert min(gaps) > radius - 1, f"{mark.findtext('title')} covers {gaps[min(gaps)]}"
