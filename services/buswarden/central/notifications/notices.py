"""Which events are worth a message, and its words."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from buswarden.central.worsening import as_seen, is_much_worse
from buswarden.console.words import heat_and_duty, moment, term
from buswarden.messages.events import Severity
from buswarden.messages.operators import SiteEvent, SiteFault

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
        self._told: dict[str, SiteFault] = {}

    def notice(self, event: SiteEvent) -> Notice | None:
        """A fault that has been told of is followed to its end, even if it turns out less severe."""
        name, fault = event["event"], event["fault"]
        if name not in _SAID or fault["vetted_at"] is None:
            return None
        told = self._told.get(fault["id"])
        if name == "cleared":
            self._told.pop(fault["id"], None)
        minor = self._least == "critical" and fault["severity"] != "critical"
        note = event.get("note", "")
        is_same = name == "revised" and told is not None and _verdict(told) == _verdict(fault)
        is_worse = is_same and told is not None and is_much_worse(as_seen(told), as_seen(fault))
        if fault["shelf"] or (minor and not told) or (is_same and not (note or is_worse)):
            return None
        headline = f"{'Worse' if is_worse else _SAID[name]}: {term(fault['kind'])} ({fault['severity']})"
        line = f"{headline} at {fault['location']}, {moment(event['time'])}, fault {fault['id']}."
        if name == "cleared":
            return Notice("success", headline, _plain(f"{line} {note}"), event["seq"])
        self._told[fault["id"]] = fault
        level = "failure" if fault["severity"] == "critical" else "warning"
        line += "".join(f" {each[0].upper()}{each[1:]}." for each in heat_and_duty(fault))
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


def _verdict(fault: SiteFault) -> tuple[str, str, str]:
    return fault["kind"], fault["location"], fault["severity"]


def _plain(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_LINE])
    return _MENTION.sub("@ ", printable.strip())
