"""Which events are worth a message, and its words."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from buswarden.console.words import moment, term
from buswarden.messages.events import Severity
from buswarden.messages.operators import SiteEvent

_SAID = {"vetted": "Found", "revised": "Revised", "cleared": "Cleared", "repair_refuted": "Not repaired"}
_LONGEST_LINE = 400
# Apprise escapes markup, but a chat would still call on everybody for "@everyone".
_MENTION = re.compile(r"(?<!\w)@(?=\S)")


class Notice(NamedTuple):
    level: str
    """As Apprise has it: success, warning or failure."""
    headline: str
    line: str
    seq: int


class NoticeWriter:
    def __init__(self, least: Severity) -> None:
        self._least = least
        self._told: dict[str, tuple[str, str, str]] = {}

    def notice(self, event: SiteEvent) -> Notice | None:
        """A fault that has been told of is followed to its end, even if it turns out less severe."""
        name, fault = event["event"], event["fault"]
        if name not in _SAID or fault["vetted_at"] is None:
            return None
        verdict, told = (fault["kind"], fault["location"], fault["severity"]), self._told.get(fault["id"])
        if name == "cleared":
            self._told.pop(fault["id"], None)
        minor = self._least == "critical" and fault["severity"] != "critical"
        note = event.get("note", "")
        if fault["shelf"] or (minor and not told) or (name == "revised" and verdict == told and not note):
            return None
        headline = f"{_SAID[name]}: {term(fault['kind'])} ({fault['severity']})"
        line = f"{headline} at {fault['location']}, {moment(event['time'])}, fault {fault['id']}."
        if name == "cleared":
            return Notice("success", headline, _plain(f"{line} {note}"), event["seq"])
        self._told[fault["id"]] = verdict
        level = "failure" if fault["severity"] == "critical" else "warning"
        line += f" Note: {note}." if note else ""
        return Notice(level, headline, _plain(f"{line} {fault['summary']}"), event["seq"])


def message(site: str, notices: Sequence[Notice], lost: int) -> tuple[str, str, str]:
    """Its level, title and body. The gravest notice gives the first two."""
    gravest = max(notices, key=lambda notice: ("success", "warning", "failure").index(notice.level))
    more = f", and {len(notices) - 1} more" if notices[1:] else ""
    lines = [notice.line for notice in notices]
    if lost:
        lines.append(f"Earlier notifications that could not be delivered: {lost}. The history has them.")
    return gravest.level, _plain(f"[{site}] {gravest.headline}{more}"), "\n".join(lines)


def _plain(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_LINE])
    return _MENTION.sub("@ ", printable.strip())
