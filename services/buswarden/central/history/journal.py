"""Events, the faults that they leave behind, and central's own state."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, cast

from pydantic_core import to_json

from buswarden.central.history.database import Database
from buswarden.messages.operators import SiteEvent, SiteFault

_TABLES = ("events", "faults", "state")
_MOST_IN_MEMORY = 20_000


@dataclass(frozen=True)
class Selection:
    """None leaves a criterion out. `after` and `before` are on `seq`, a fault's being its first."""

    after: int | None = None
    before: int | None = None
    since: float | None = None
    until: float | None = None
    unit: str | None = None
    kind: str | None = None
    status: str | None = None
    fault: str | None = None
    event: str | None = None


_COMMON = {"unit": "unit = :unit", "kind": "kind = :kind", "status": "status = :status"}
_EVENT_TESTS = _COMMON | {
    "after": "seq > :after",
    "before": "seq < :before",
    "since": "time >= :since",
    "until": "time <= :until",
    "fault": "fault_id = :fault",
    "event": "event = :event",
}
_FAULT_TESTS = _COMMON | {
    "before": "first_seq < :before",
    "since": "(ended_at IS NULL OR ended_at >= :since)",
    "until": "detected_at <= :until",
    "fault": "id = :fault",
}


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database

    def write(self, events: Sequence[SiteEvent], state: Mapping[str, str]) -> None:
        """In one transaction, so that the state after a crash is that which the events describe."""
        database = self._database
        for event in events:
            fault, seq, time = event["fault"], event["seq"], event["time"]
            known = database.query("SELECT first_seq, ended_at FROM {faults} WHERE id = ?", (fault["id"],))
            first, ended = known[0] if known else (seq, None)
            is_open = fault["status"] in ("suspected", "active")
            ended = None if is_open else time if ended is None else ended
            row = seq, time, event["at"], event["event"], fault["id"], *_labels(fault), _text(event)
            database.put("events", [row])
            self._put_fault(fault, first, ended)
        database.put("state", state.items())
        if not database.save(_TABLES) and events:
            database.keep_newest("events", in_memory=_MOST_IN_MEMORY)
            oldest = events[-1]["seq"] - _MOST_IN_MEMORY
            database.forget("faults", "ended_at IS NOT NULL AND first_seq < ?", (oldest,))

    def adopt(self, faults: Sequence[SiteFault], seq: int) -> None:
        """Enter faults whose events were lost with a damaged file. `seq` is the latest."""
        for number, fault in enumerate(faults, seq - len(faults) + 1):
            if not self.fault(fault["id"]):
                self._put_fault(fault, number, None)

    def _put_fault(self, fault: SiteFault, first_seq: int, ended_at: float | None) -> None:
        row = fault["id"], first_seq, fault["detected_at"], ended_at, *_labels(fault), _text(fault)
        self._database.put("faults", [row])

    def state(self, name: str) -> Any:
        rows = self._database.query("SELECT value FROM {state} WHERE name = ?", (name,))
        return json.loads(rows[0][0]) if rows else None

    def events(self, selection: Selection, limit: int, *, newest_first: bool = False) -> list[SiteEvent]:
        order = "seq DESC" if newest_first else "seq"
        rows = self._select("SELECT seq, body FROM {events}", _EVENT_TESTS, selection, order, limit)
        return [event for _, event in rows]

    def faults(self, selection: Selection, limit: int) -> list[tuple[int, SiteFault]]:
        """Newest first, each with the `seq` of its first event."""
        select = "SELECT first_seq, body FROM {faults}"
        return self._select(select, _FAULT_TESTS, selection, "first_seq DESC", limit)

    def fault(self, fault_id: str) -> SiteFault | None:
        found = self.faults(Selection(fault=fault_id), 1)
        return found[0][1] if found else None

    def unclosed(self) -> list[SiteFault]:
        sql = (
            "SELECT first_seq, body FROM {faults} WHERE status IN ('suspected', 'active') ORDER BY first_seq"
        )
        return [cast(SiteFault, json.loads(body)) for _, body in self._database.query(sql)]

    def _select(
        self, select: str, tests: Mapping[str, str], selection: Selection, order: str, limit: int
    ) -> list[tuple[int, Any]]:
        given = {name: value for name, value in asdict(selection).items() if value is not None}
        where = " AND ".join(tests[name] for name in given) or "1"
        sql = f"{select} WHERE {where} ORDER BY {order} LIMIT :limit"
        return [(key, json.loads(body)) for key, body in self._database.query(sql, given | {"limit": limit})]


def _labels(fault: SiteFault) -> tuple[str, str, str]:
    return fault["unit"], fault["kind"], fault["status"]


def _text(document: object) -> str:
    return to_json(document, inf_nan_mode="null").decode()
