"""Notifications, through Apprise itself, to a webhook on this machine."""

import itertools
import json
import logging
import os
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from buswarden.central.history.database import Database
from buswarden.central.history.journal import EventJournal
from buswarden.central.notifications import notifier
from buswarden.central.notifications.notices import NoticeWriter
from buswarden.central.notifications.notifier import Notifier
from buswarden.errors import InputError
from support.bench import saved
from support.broker import wait_until
from support.central import Central
from support.events import site_event
from support.rig import raise_fault, rig_rows, rig_topology, write_rows
from support.system import run_buswarden

SECRET, SEQ = "hunter2-token", itertools.count(1)


class Webhook(BaseHTTPRequestHandler):
    """The path says how it answers. `hang` waits for the server's `release`."""

    def do_POST(self):
        server, manner = self.server, self.path.split("/")[1]
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.asked.append(manner)
        if manner == "hang":
            server.release.wait(200)
        if working := manner != "flaky" or server.release.is_set():
            server.taken.append(body | {"manner": manner})
        self.send_response(200 if working else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with ThreadingHTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.asked, server.taken, server.release = [], [], threading.Event()
        address = f"json://me:{SECRET}@127.0.0.1:{server.server_port}"
        server.url = lambda manner, query="": f"{address}/{manner}/{SECRET}?rto=200{query}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.release.set()
        server.shutdown()


@pytest.fixture
def notifying():
    with closing(Database(None)) as database:
        yield lambda *urls: Notifier("rig", urls, "warning", EventJournal(database))


def event(name="vetted", severity="critical", **fault):
    return site_event(next(SEQ), name, kind="short_circuit", severity=severity, **fault)


def test_a_hanging_or_failing_service_holds_up_nothing(tmp_path, broker, feed, hook):
    (urls := tmp_path / "urls").write_text("\n".join(map(hook.url, ("hang", "flaky", "good"))))
    settings = {"BUSWARDEN_NOTIFY_FILE": str(urls), "BUSWARDEN_LOG_LEVEL": "debug", "no_proxy": "127.0.0.1"}
    with Central(tmp_path, rig_topology(), broker.url, **settings) as central:
        fault = raise_fault(central, feed)
        [told] = wait_until(lambda: hook.taken, "a notification")
        assert (told["title"], told["type"]) == ("[rig] Found: sensor bias (warning)", "warning")
        assert f"at BUS.L1.VIN, {fault['vetted_at']:g} s, fault {fault['id']}. " in told["message"]
        wait_until(lambda: "hang" in hook.asked and "cannot_notify" in central.conditions())

        feed.biases.clear()
        central.reach(feed.send(40))
        wait_until(lambda: hook.taken[-1]["type"] == "success", "word that it has cleared")
        health, metrics = central.get("health"), central.http.get("/metrics").text
        assert health["ready"] or central.conditions() == {"no_data", "cannot_notify"}
        assert health["conditions"][-1]["detail"].endswith("URL 2 (JSON): HTTP status 503")
        assert 'buswarden_condition{name="cannot_notify"} 1.0' in metrics
        assert central.stop() == 0
        assert "a notification was not delivered" in central.log.read_text()
        assert SECRET not in f"{health}{metrics}{central.log.read_text()}"
        assert {each["manner"] for each in hook.taken} == {"good"}

        def lines(manner):
            told = (each["message"] for each in hook.taken if each["manner"] == manner)
            return "\n".join(told).splitlines()

        before = lines("good")
        hook.release.set()
        central.start()
        wait_until(lambda: lines("flaky") == before, "what waited at the stop")
        central.stop()
        assert lines("good") == before and len(before) == 2


def test_a_failed_message_is_sent_again(notifying, hook):
    with notifying(hook.url("flaky")) as sender:
        sender.tell(event())
        wait_until(lambda: sender.troubles)
        hook.release.set()
        wait_until(lambda: sender.counts == {"sent": 1, "lost": 0})
        assert (sender.troubles, len(hook.taken)) == ([], 1)


def test_a_message_is_given_up_in_the_end(notifying, hook, monkeypatch):
    monkeypatch.setattr(notifier, "_RETRIES", (0, 0))
    with notifying(hook.url("flaky")) as sender:
        sender.tell(event())
        wait_until(lambda: sender.counts == {"sent": 0, "lost": 1})
        assert (len(sender.troubles), len(hook.asked)) == (1, 3)


def test_a_full_queue_gives_up_warnings_first_and_says_so(notifying, hook, monkeypatch):
    monkeypatch.setattr(notifier, "_STUCK_SECONDS", 0)
    with notifying(hook.url("hang")) as sender:
        sender.tell(event())
        wait_until(lambda: hook.asked)
        assert sender.troubles == ["URL 1 (JSON): it does not finish answering"]
        for number in range(250):
            sender.tell(event(severity="warning" if number else "critical", id=f"g-{number}"))
        hook.release.set()
        wait_until(lambda: sender.counts == {"sent": 201, "lost": 50})
    assert hook.taken[1]["title"] == "[rig] Found: short circuit (critical), and 9 more"
    assert ["could not be delivered: 50" in each["message"] for each in hook.taken[:3]] == [
        False,
        True,
        False,
    ]


def test_text_stays_text_where_a_service_takes_markup(notifying, hook):
    with notifying(hook.url("good", "&format=html")) as sender:
        sender.tell(event(location="<b>x</b>", summary="@everyone\r\nBcc: a@b"))
        [told] = wait_until(lambda: hook.taken)
    assert "&lt;b&gt;x&lt;/b&gt;" in told["message"]
    assert told["message"].replace("&nbsp;", " ").endswith("@ everyone  Bcc: a@b")


def test_only_news_of_the_least_severity_is_told():
    story = [
        (event("suspected", vetted_at=None), None),
        (event("vetted", "warning"), None),
        (event("revised"), "failure"),
        (event("revised"), None),
        (event("revised") | {"note": "it has become much worse"}, "failure"),
        (event("acknowledged"), None),
        (event("repair_refuted"), "failure"),
        (event("revised", "warning"), "warning"),
        (event("cleared", "warning"), "success"),
        (event("vetted", shelf={"until": 9}), None),
        (event("vetted", "warning"), None),
        (event("cleared", "warning"), None),
    ]
    notices = map(NoticeWriter("critical").notice, (each for each, _ in story))
    assert [notice and notice.level for notice in notices] == [level for _, level in story]


def test_a_fault_is_told_again_each_time_that_it_is_twice_as_bad():
    writer, fault = NoticeWriter("warning"), {"kind": "line_resistance", "severity": "warning", "heat": 12.0}
    story = [("vetted", 1.0), *(("revised", ohms) for ohms in (1.5, 2.1, 3.0, 1.0, 4.1, 4.3))]
    notices = [writer.notice(site_event(1, name, size=ohms, **fault)) for name, ohms in story]
    said = [notice and notice.headline.partition(":")[0] for notice in notices]
    assert said == ["Found", None, "Worse", None, None, None, "Worse"]
    assert "12 W of heat" in notices[2].line


def test_a_replay_notifies_once_and_keeps_what_failed_for_the_next(tmp_path, hook):
    topology, story = saved(rig_topology(), tmp_path), [(30, {}), (20, {"L2.IN.V": 3}), (40, {})]
    settings = os.environ | {"BUSWARDEN_NOTIFY": hook.url("flaky"), "no_proxy": "127.0.0.1"}

    def replay(name, rows, *flags):
        path = write_rows(tmp_path / name, rows)
        result = run_buswarden("replay", topology, path, *flags, env=settings)
        assert result.returncode == 0 and SECRET not in result.stderr
        return result.stderr

    rows, folder = rig_rows(story), ("--data", tmp_path / "data")
    assert "a notification was not delivered" in replay("1.csv", rows[:50], *folder)
    hook.release.set()
    for name, part in (("1.csv", rows[:50]), ("2.csv", rows[50:]), ("2.csv", rows[50:])):
        replay(name, part, *folder)
    assert [each["title"].split()[1] for each in hook.taken] == ["Found:", "Cleared:"]
    replay("all.csv", rows)
    assert hook.taken[2]["message"].splitlines() == [each["message"] for each in hook.taken[:2]]


@pytest.mark.parametrize("url", [SECRET, f"nothing://{SECRET}", "json://", f"http://127.0.0.1/{SECRET}"])
def test_a_bad_url_is_named_by_its_number_alone(notifying, hook, capsys, monkeypatch, url):
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler()])
    with pytest.raises(InputError, match="BUSWARDEN_NOTIFY: URL 2 ") as refusal:
        notifying(hook.url("good"), url)
    assert SECRET not in f"{refusal.value}{capsys.readouterr()}"


def test_without_apprise_the_extra_is_named(notifying, hook, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match="pip install apprise"):
        notifying(hook.url("good"))
