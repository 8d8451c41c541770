"""Faults, marked where they are."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from math import dist
from xml.etree.ElementTree import Element

from buswarden.central.console.layout.layout import Layout
from buswarden.central.console.layout.shapes import LETTER, TITLE_LETTER
from buswarden.central.console.layout.tracks import Point
from buswarden.central.console.pictures.markup import tag
from buswarden.central.console.pictures.parts import Part, Parts
from buswarden.central.console.pictures.symbols import badge
from buswarden.central.console.pictures.words import term
from buswarden.messages.events import Fault

_HEIGHT = 18


def marks(layout: Layout, parts: Parts, faults: Sequence[Fault], past: Sequence[Fault]) -> Element:
    wanted: list[tuple[Fault, str, str, str]] = []
    wanted += [(fault, fault["severity"], fault["kind"], fault["location"]) for fault in faults]
    wanted += [(fault, "cleared", fault["kind"], fault["location"]) for fault in past]
    wanted += [
        (fault, "alternative", each["kind"], each["location"])
        for fault in faults
        for each in fault["alternatives"]
    ]
    group, stacked, marked = tag("g", "marks"), Counter[str](), set()
    for fault, style, kind, location in wanted:
        part = parts.locate(kind, location) or parts.units.get(fault["unit"])
        if part and (fault["id"], part.key) not in marked:
            marked.add((fault["id"], part.key))
            label = "" if style == "alternative" else fault["id"]
            width = _HEIGHT + (LETTER * len(label) + 6 if label else 0)
            x, y = _place(layout, part, width)
            x, y = min(max(x, 0), layout.width - width), max(y, _HEIGHT / 2) + _HEIGHT * stacked[part.key]
            stacked[part.key] += 1
            group.append(
                tag(
                    "g",
                    f"mark {style}",
                    tag("title", "", f"{fault['id']}: {'or ' * (not label)}{term(kind)} at {location}"),
                    tag("rect", "plate", x=x, y=y - _HEIGHT / 2, width=width, height=_HEIGHT, rx=4)
                    if label
                    else None,
                    *badge(style, x + _HEIGHT / 2 + bool(label), y),
                    tag("text", "id", label, x=x + _HEIGHT + 2, y=y + 3.5),
                    data_fault=fault["id"],
                    data_part=part.key,
                )
            )
    return group


def _place(layout: Layout, part: Part, width: float) -> Point:
    """The middle of the mark's left edge: on or beside the part, and off its own labels."""
    if part.type == "line":
        path = layout.paths[part.name]
        upright = [(a, b) for a, b in pairwise(path) if a[0] == b[0] and dist(a, b) > 2 * _HEIGHT]
        (x1, y1), (x2, y2) = max(upright or pairwise(path), key=lambda ends: dist(*ends))
        return (x1 + x2 - width) / 2, (y1 + y2) / 2
    if part.type == "unit":
        block = layout.blocks[part.name]
        if block.is_bar:
            return block.x + TITLE_LETTER * len(block.title) / 2 + 3, block.span[0] - 22
        return block.x - width / 2, block.span[0] - 23
    pin = layout.pins[part.name]
    block = pin.block
    if pin.wired and not (block.is_bar or pin.label):
        return block.x + pin.side * block.half_width - width / 2, pin.y - 23
    out = block.half_width + pin.label_end + 2 if pin.wired else block.reach(pin.side) + 2
    return block.x + pin.side * out - (width if pin.side < 0 else 0), pin.y - (6 if pin.wired else 0)
