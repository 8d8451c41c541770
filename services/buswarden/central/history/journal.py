"""Events, the faults that they leave behind, and central's own state."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from buswarden.central.history.database import Database, TableRows
from buswarden.central.history.rows import read_body
from buswarden.messages.operators import SiteEvent, SiteFault
from buswarden.transport.link import encode

log = logging.getLogger(__name__)

_MOST_IN_MEMORY = 20_000
_EXPIRED_AT_ONCE = 100
# The bound on first_seq only spares a look at every younger fault.
_EXPIRED = """
    SELECT id, first_seq FROM {faults}
    WHERE ended_at IS NOT NULL
    AND (status = 'dismissed' OR CASE WHEN json_valid(body) THEN json_extract(body, '$.acknowledged') END)
    AND first_seq < coalesce(
        (SELECT seq FROM {events} WHERE at BETWEEN :before AND :now ORDER BY seq LIMIT 1), 1 << 62)
    AND NOT EXISTS (SELECT 1 FROM {events} WHERE fault_id = id AND (at >= :before OR seq >= :keep_from))
    ORDER BY first_seq LIMIT :most
"""
# A cleared fault that may be coming back is `suspected`, and keeps its `cleared_at` meanwhile.
_CLEARED_UNSEEN = """status IN ('cleared', 'suspected') AND CASE WHEN json_valid(body)
    THEN json_extract(body, '$.cleared_at') IS NOT NULL AND NOT json_extract(body, '$.acknowledged')
    ELSE 1 END"""
_BRIEF = "CASE WHEN json_valid(body) THEN json_set(body, '$.evidence', json('[]')) END"
_ALL = 2**62


@dataclass(frozen=True)
class HistoryFilter:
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
    # Earlier releases stored the latest detection of a fault that had returned.
    "until": "(detected_at <= :until OR (SELECT time FROM {events} WHERE seq = first_seq) <= :until)",
    "fault": "id = :fault",
}


class EventJournal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.garbled: set[tuple[str, object]] = set()
        """The table and key of each row that could not be read."""

    def write(self, events: Sequence[SiteEvent], state: Mapping[str, str]) -> None:
        """In one transaction, so that the state after a crash is that which the events describe.

        What the disk will not take is held in memory.
        """
        database = self._database
        if not database.write(self._rows(events, state)) and events:
            database.keep_newest("events", in_memory=_MOST_IN_MEMORY)
            oldest = events[-1]["seq"] - _MOST_IN_MEMORY
            database.forget("faults", "ended_at IS NOT NULL AND first_seq < ?", (oldest,))

    def commit(self, events: Sequence[SiteEvent], state: Mapping[str, str]) -> None:
        """As `write`, but what the disk will not take is refused, with `NotStoredError`."""
        self._database.commit(self._rows(events, state))

    def adopt(self, faults: Sequence[SiteFault], seq: int) -> None:
        """Enter faults whose events were lost with a damaged file. `seq` is the latest."""
        numbered = enumerate(faults, seq - len(faults) + 1)
        rows = [_fault_row(it, n, it["detected_at"], None) for n, it in numbered if not self.fault(it["id"])]
        self._database.write({"faults": rows})

    def expire(self, before: float, now: float, keep_from: int | None) -> bool:
        """Remove some closed faults, each whole, whose every event is from `before`. True if more may be.

        Times are the wall clock's. Events from the `seq` `keep_from` on stay, however old, and so does a
        fault that waits for an acknowledgement.
        """
        parameters = {"before": before, "now": now, "keep_from": keep_from, "most": _EXPIRED_AT_ONCE}
        ids = [fault_id for fault_id, _ in self._database.query(_EXPIRED, parameters)]
        if ids:
            self._database.delete({"events": "fault_id", "faults": "id", "clips": "fault_id"}, ids)
        return len(ids) == _EXPIRED_AT_ONCE

    def _rows(self, events: Sequence[SiteEvent], state: Mapping[str, str]) -> TableRows:
        event_rows: list[Sequence[object]] = []
        fault_rows: dict[str, tuple[Any, ...]] = {}
        for event in events:
            fault, seq, time = event["fault"], event["seq"], event["time"]
            sql = "SELECT id, first_seq, detected_at + 0.0, ended_at FROM {faults} WHERE id = ?"
            known = fault_rows.get(fault["id"]) or next(iter(self._database.query(sql, (fault["id"],))), None)
            first, detected, ended = known[1:4] if known else (seq, fault["detected_at"], None)
            is_open = fault["status"] in ("suspected", "active")
            ended = None if is_open else time if ended is None else ended
            row = seq, time, event["at"], event["event"], fault["id"], *_labels(fault), encode(event).decode()
            event_rows.append(row)
            fault_rows[fault["id"]] = _fault_row(fault, first, min(detected, fault["detected_at"]), ended)
        return {"events": event_rows, "faults": list(fault_rows.values()), "state": list(state.items())}

    def state(self, name: str, kind: type = object) -> Any:
        """None if there is none, or it is garbled."""
        for (text,) in self._database.query("SELECT value FROM {state} WHERE name = ?", (name,)):
            with suppress(ValueError, TypeError):
                if (value := json.loads(text)) is None or isinstance(value, kind):
                    return value
            self.note_garbled("state", name)
        return None

    def latest_seq(self) -> int:
        stored = self._database.query("SELECT seq FROM {events} ORDER BY seq DESC LIMIT 1")
        return int(max([self.state("seq", int) or 0, *(seq for (seq,) in stored)]))

    def events(self, selection: HistoryFilter, limit: int, *, newest_first: bool = False) -> list[SiteEvent]:
        order = "seq DESC" if newest_first else "seq"
        return [event for _, event in self._select("events", *_where(_EVENT_TESTS, selection), order, limit)]

    def event_pages(self, selection: HistoryFilter, size: int) -> Iterator[list[SiteEvent]]:
        while events := self.events(selection, size):
            yield events
            selection = replace(selection, after=events[-1]["seq"])

    def events_of(self, fault_ids: Sequence[str], names: Sequence[str]) -> list[SiteEvent]:
        where = "fault_id IN (SELECT value FROM json_each(:ids))"
        where += " AND event IN (SELECT value FROM json_each(:names))"
        given = {"ids": json.dumps(fault_ids), "names": json.dumps(names)}
        return [event for _, event in self._select("events", where, given, "seq")]

    def faults(self, selection: HistoryFilter, limit: int) -> list[tuple[int, SiteFault]]:
        """Newest first, each with the `seq` of its first event."""
        return self._select("faults", *_where(_FAULT_TESTS, selection), "first_seq DESC", limit)

    def fault(self, fault_id: str) -> SiteFault | None:
        found = self.faults(HistoryFilter(fault=fault_id), 1)
        return found[0][1] if found else None

    def unclosed(self) -> list[SiteFault]:
        return [it for _, it in self._select("faults", "status IN ('suspected', 'active')", {}, "first_seq")]

    def cleared_unseen(self) -> list[SiteFault]:
        """The cleared faults that nobody has acknowledged, newest first and without their evidence."""
        found = self._select("faults", _CLEARED_UNSEEN, {}, "first_seq DESC", body=_BRIEF)
        return [fault for _, fault in found if fault["cleared_at"] is not None and not fault["acknowledged"]]

    def unit_called(self, written: str) -> str:
        """As the history spells it, if it differs only in letter case."""
        units = [str(unit) for (unit,) in self._database.query("SELECT DISTINCT unit FROM {faults}")]
        alike = (unit for unit in units if unit.casefold() == written.casefold())
        return written if written in units else next(alike, written)

    def note_garbled(self, table: str, key: object) -> None:
        if (table, key) not in self.garbled:
            self.garbled.add((table, key))
            log.error("a row of the history cannot be read", extra={"table": table, "key": str(key)})

    def _select(
        self,
        table: str,
        where: str,
        given: Mapping[str, object],
        order: str,
        limit: int = _ALL,
        body: str = "body",
    ) -> list[tuple[int, Any]]:
        """Each body with its number. Further rows make up for those that are garbled."""
        columns = "seq, seq" if table == "events" else "first_seq + 0, id"
        sql = f"SELECT {columns}, {body} FROM {{{table}}} WHERE {where} ORDER BY {order}"
        found, read = list[tuple[int, Any]](), 0
        while most := limit - len(found):
            rows = self._database.query(
                f"{sql} LIMIT :most OFFSET :read", {**given, "most": most, "read": read}
            )
            found += [(number, it) for number, key, text in rows if (it := self._read(table, key, text))]
            read += len(rows)
            if len(rows) < most:
                break
        return found

    def _read(self, table: str, key: Any, body: str) -> Any:
        """A garbled fault is taken from its latest event."""
        if document := read_body(table, key, body):
            return document
        self.note_garbled(table, key)
        latest = self.events(HistoryFilter(fault=key), 1, newest_first=True) if table == "faults" else []
        return latest[0]["fault"] if latest else None


def _where(tests: Mapping[str, str], selection: HistoryFilter) -> tuple[str, dict[str, object]]:
    given = {name: value for name, value in asdict(selection).items() if value is not None}
    return " AND ".join(tests[name] for name in given) or "1", given


def _fault_row(
    fault: SiteFault, first_seq: int, detected_at: float, ended_at: float | None
) -> tuple[Any, ...]:
    return fault["id"], first_seq, detected_at, ended_at, *_labels(fault), encode(fault).decode()


def _labels(fault: SiteFault) -> tuple[str, str, str]:
    return fault["unit"], fault["kind"], fault["status"]
