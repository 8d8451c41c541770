"""Each destination has its own queue and thread, so one that hangs holds up nothing else."""

import json
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import chain, repeat

from buswarden.central.history.journal import EventJournal, HistoryFilter
from buswarden.central.notifications.destination import Destination
from buswarden.central.notifications.notices import Notice, NoticeWriter, message
from buswarden.messages.events import Severity
from buswarden.messages.operators import SiteEvent

log = logging.getLogger(__name__)

_MOST_WAITING, _MOST_A_MESSAGE = 200, 10
# Seconds before each further attempt: about an hour in all.
_RETRIES = (1, 2, 5, 15, 30, 60, 120, *[300] * 11)
_MOST_EVENTS_RESUMED = 10_000
_STUCK_SECONDS, _PARTING_SECONDS = 30.0, 2.0


class Courier:
    def __init__(self, site: str, destination: Destination, progressed: Callable[[], None]) -> None:
        self._site, self._destination, self._progressed = site, destination, progressed
        self.done_with = 0
        """The `seq` up to which nothing waits."""
        self.counts = {"sent": 0, "lost": 0}
        """Of notices."""
        self._waiting: deque[Notice] = deque()
        self._owned_up = 0
        """How many of the lost ones a message has told of."""
        self._failure: str | None = None
        self._busy_since: float | None = None
        self._changed, self._closing = threading.Condition(), threading.Event()
        self.thread = threading.Thread(target=self._run, name="notifications", daemon=True)

    @property
    def trouble(self) -> str | None:
        stuck = (since := self._busy_since) is not None and time.monotonic() - since > _STUCK_SECONDS
        cause = self._failure or ("it does not finish answering" if stuck else None)
        return cause and f"{self._destination.name}: {cause}"

    def post(self, notice: Notice) -> None:
        with self._changed:
            if len(self._waiting) == _MOST_WAITING:
                lesser = (each for each in self._waiting if each.level != "failure")
                self._waiting.remove(next(lesser, self._waiting[0]))
                self.counts["lost"] += 1
            self._waiting.append(notice)
            self._changed.notify()

    def close(self) -> None:
        """What waits gets one more attempt."""
        with self._changed:
            self._closing.set()
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
                notices = [self._waiting.popleft() for _ in range(min(len(self._waiting), _MOST_A_MESSAGE))]
            if not notices:
                return
            self._busy_since = time.monotonic()
            outcome = "sent" if self._deliver(notices) else "lost"
            if outcome == "lost" and self._closing.is_set():
                return
            self.done_with = notices[-1].seq
            self._progressed()
            with self._changed:
                self.counts[outcome] += len(notices)
            self._busy_since = None

    def _deliver(self, notices: Sequence[Notice]) -> bool:
        for pause in (*_RETRIES, None):
            lost, failed_before = self.counts["lost"], self._failure
            self._failure = self._destination.send(*message(self._site, notices, lost - self._owned_up))
            if not self._failure:
                self._owned_up = lost
                return True
            if not failed_before:
                log.warning("a notification was not delivered", extra={"cause": self.trouble})
            if pause is None or self._closing.is_set():
                break
            self._closing.wait(pause)
        return False


class Notifier:
    """It sends while it is entered. The history keeps its place, so what waits outlives a stop or a crash."""

    def __init__(self, site: str, urls: Sequence[str], least: Severity, journal: EventJournal) -> None:
        self._writer, self._journal = NoticeWriter(least), journal
        self._couriers = [Courier(site, Destination(n, url), self._save) for n, url in enumerate(urls, 1)]
        self._saving, self._closed = threading.Lock(), False
        # By the URL's number, so that one which was mistyped gets its notifications once it is corrected.
        saved, latest = journal.state("notified", list) or [], journal.latest_seq()
        for courier, seq in zip(self._couriers, chain(saved, repeat(latest)), strict=False):
            courier.done_with = min(seq, latest) if isinstance(seq, int) else latest
        since = min((each.done_with for each in self._couriers), default=latest)
        # What was last told of a standing fault decides whether its next revision is news.
        standing = [fault["id"] for fault in journal.unclosed()] if urls else []
        told = [
            event for event in journal.events_of(standing, ["vetted", "revised"]) if event["seq"] <= since
        ]
        waiting = journal.events(HistoryFilter(after=since), _MOST_EVENTS_RESUMED, newest_first=True)
        for event in (*told, *reversed(waiting)):
            self.tell(event)
        if saved or urls:
            self._save()

    def __enter__(self) -> "Notifier":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(_PARTING_SECONDS)

    def start(self) -> None:
        for courier in self._couriers:
            courier.thread.start()

    def stop(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        for courier in self._couriers:
            courier.close()
        for courier in self._couriers:
            courier.thread.join(deadline - time.monotonic())
        with self._saving:
            self._closed = True

    def _save(self) -> None:
        with self._saving:
            if not self._closed:
                self._journal.write([], {"notified": json.dumps([each.done_with for each in self._couriers])})

    def tell(self, event: SiteEvent) -> None:
        """Returns at once."""
        if self._couriers and (notice := self._writer.notice(event)):
            for courier in self._couriers:
                if notice.seq > courier.done_with:
                    courier.post(notice)

    @property
    def troubles(self) -> list[str]:
        return [trouble for courier in self._couriers if (trouble := courier.trouble)]

    @property
    def counts(self) -> dict[str, int]:
        return {outcome: sum(each.counts[outcome] for each in self._couriers) for outcome in ("sent", "lost")}
