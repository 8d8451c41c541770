"""One site's diagram, drawn once and painted once for each revision however many consoles watch."""

import hashlib
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, get_args

from buswarden.central.history.past_faults import cleared_unseen
from buswarden.central.site import Site
from buswarden.central.trends.channels import trended_channels
from buswarden.central.views import Views
from buswarden.commissioning.analysis.analyse import operating_point, predictions
from buswarden.console.diagram import Diagram
from buswarden.console.headline import headline
from buswarden.console.markup import serialise
from buswarden.console.symbols import legend
from buswarden.console.words import STARTUP, STATES
from buswarden.messages.events import FaultKind
from buswarden.messages.operators import SiteFault
from buswarden.transport.link import encode

_MOST_CLEARED_LISTED = 100


class LiveDiagram:
    def __init__(self, site: Site) -> None:
        self._site, self.diagram = site, Diagram(site.topology)
        drawing = serialise(self.diagram.draw())
        self._edition = hashlib.sha256(drawing.encode()).hexdigest()[:16]
        parts = []
        for part in self.diagram.parts.by_key.values():
            channels = [channel.name for channel in part.channels]
            aliases = [] if part.line else [*part.loads, *channels]
            parts.append({"key": part.key, "name": part.name, "aliases": aliases, "channels": channels})
        self.drawing_json = encode(
            {
                "edition": self._edition,
                "svg": drawing,
                "legend": serialise(legend()),
                "parts": parts,
                "channels": list(trended_channels(site.topology)),
                "kinds": get_args(FaultKind),
                "sources": any(unit.is_supply and not unit.traits.stores for unit in site.topology.units),
            }
        )
        self._lock, self._analysing = threading.Lock(), threading.Lock()
        self._blind_spots: bytes | None = None
        self._painted: tuple[tuple[int, int], bytes] | None = None
        self._cleared: tuple[int, list[SiteFault]] | None = None

    def blind_spots_json(self) -> bytes:
        """What `analyse` cannot see with every switch in its normal position, by kind and reason."""
        with self._analysing:
            if self._blind_spots is None:
                found = defaultdict(list)
                for fault in predictions(operating_point(self._site.topology, {}))[0]:
                    if not fault["seen"]:
                        found[fault["kind"], fault["reason"]].append(fault["location"])
                spots = [{"kind": kind, "reason": why, "locations": at} for (kind, why), at in found.items()]
                self._blind_spots = encode({"blind_spots": spots})
            return self._blind_spots

    def snapshot_json(self) -> bytes:
        with self._lock:
            # Read first: if it moves on meanwhile, the next request paints again.
            revision = self._site.revision, self._site.seq
            if self._painted is None or self._painted[0] != revision:
                self._painted = revision, self._paint()
            return self._painted[1]

    def _paint(self) -> bytes:
        seq, views, faults = self._site.seq, self._site.views, self._site.faults
        if self._cleared is None or self._cleared[0] != seq:
            # Critical ones first, so that a long list never hides them.
            found = cleared_unseen(self._site.journal, faults)
            self._cleared = seq, sorted(found, key=lambda fault: fault["severity"] != "critical")
        unheard = self._site.supervision.intake.overdue()
        return encode(self.picture(views, faults, self._cleared[1], seq, unheard))

    def picture(
        self,
        views: Views,
        faults: list[SiteFault],
        cleared: list[SiteFault],
        seq: int,
        unheard: Sequence[str] = (),
    ) -> dict[str, Any]:
        return {
            "edition": self._edition,
            "paint": self.diagram.paint(views.state, faults),
            "marks": serialise(self.diagram.marks(faults)),
            "operating": views.operating,
            "headline": headline(views.operating, views.state["coverage"], faults, cleared, unheard),
            "meaning": STATES.get(views.operating["state"]),
            "startup": [STARTUP[views.state["startup"]["status"]], *views.state["startup"]["findings"]],
            "coverage": views.state["coverage"],
            "meters": views.state["meters"],
            "unchecked": len(views.state["unchecked"]),
            "unobservable": len(views.state["unobservable"]),
            "faults": [_brief(fault) for fault in faults],
            "cleared": [_brief(fault) for fault in cleared[:_MOST_CLEARED_LISTED]],
            "more_cleared": len(cleared[_MOST_CLEARED_LISTED:]),
            "seq": seq,
        }


def _brief(fault: SiteFault) -> dict[str, Any]:
    return {key: each for key, each in fault.items() if key != "evidence"}
