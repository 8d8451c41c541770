"""Central for the length of one replay. Nothing reaches its folder, or anybody, until it is committed."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, cast

from pydantic import ValidationError

from buswarden.central.history.database import Database, NotStoredError
from buswarden.central.notifications.notifier import Notifier
from buswarden.central.options import CentralOptions
from buswarden.central.recalibration import saved_recalibration
from buswarden.central.supervision import Supervision
from buswarden.errors import InputError
from buswarden.messages.events import Event, Fault
from buswarden.messages.operators import SiteEvent
from buswarden.recordings.bookmark import Bookmark
from buswarden.recordings.frames import RecordedFrame
from buswarden.topology import Topology

_SECONDS_TO_NOTIFY = 60.0


class Batch:
    def __init__(self, topology: Topology, options: CentralOptions, database: Database) -> None:
        self._options, self._database = options, database
        self._check(database.write_trouble)
        tuned, _ = saved_recalibration(topology, options.data)
        self.supervision = Supervision(tuned, options, database, lambda: True)
        self.diagnostician, journal = self.supervision.diagnostician, self.supervision.journal
        self._notifier = Notifier(topology.name, options.notify, options.notify_severity, journal)
        self.bookmark = self._stored_bookmark()
        self._bookmark_before = self.bookmark.model_copy(deep=True)

    def step(self, frame: RecordedFrame) -> list[Event]:
        """Its events are as a replay without a folder would give them."""
        events = self.supervision.take(frame)
        if failure := self.diagnostician.failure:
            raise RuntimeError(f"diagnosis failed at {frame.time} s: {failure}")
        self._check(self.supervision.trends.trouble)
        for event in events:
            self._notifier.tell(event)
        return list(map(_plain, events))

    def commit(self) -> None:
        supervision = self.supervision
        if self.bookmark == self._bookmark_before and not (supervision.frames or self._options.notify):
            return
        supervision.conclude()
        supervision.journal.write([], {"bookmark": self.bookmark.model_dump_json()})
        # Trends go first: if the history does not follow, the next run's hide these.
        supervision.trends.commit()
        self._check(supervision.trends.trouble)
        try:
            self._database.commit_deferred()
        except NotStoredError as error:
            self._check(str(error))
        supervision.fault_recorder.trim()
        self._notifier.start()
        self._notifier.stop(_SECONDS_TO_NOTIFY)

    def _stored_bookmark(self) -> Bookmark:
        journal = self.supervision.journal
        stored, time = journal.state("bookmark", dict) or {}, journal.state("time", float)
        try:
            bookmark = Bookmark.model_validate(stored)
        except ValidationError:
            if isinstance(version := stored.get("version"), int) and version > Bookmark().version:
                raise InputError(
                    f"{self._database.path}: bookmark version {version} needs a newer buswarden"
                ) from None
            journal.note_garbled("state", "bookmark")
            bookmark = Bookmark()
        # They differ once central has gone on live. Before any frame, the history's time is 0.
        return (
            bookmark
            if (bookmark.last_frame or 0) == (time or 0)
            else Bookmark(last_frame=time, last_row=time)
        )

    def _check(self, trouble: str | None) -> None:
        if trouble:
            raise InputError(f"cannot write in {self._options.data}: {trouble}; nothing of this run was kept")


@contextmanager
def open_batch(topology: Topology, options: CentralOptions) -> Iterator[Batch]:
    with closing(Database(options.data, deferred=True)) as database:
        batch = Batch(topology, options, database)
        with closing(batch.supervision.trends):
            yield batch


def _plain(event: SiteEvent) -> Event:
    return cast(Event, _fields_of(Event, event) | {"fault": _fields_of(Fault, event["fault"])})


def _fields_of(shape: type, document: Any) -> dict[str, Any]:
    return {name: value for name, value in document.items() if name in shape.__annotations__}
