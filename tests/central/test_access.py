"""Who may read and write, and what a mistake is answered with."""

import socket

import psutil
import pytest

from buswarden.central.api.app import build_app
from support.broker import Mosquitto
from support.central import TOKEN, Central
from support.rig import rig_topology
from support.system import free_port, run_buswarden

BEARER = {"Authorization": f"Bearer {TOKEN}"}
ACKNOWLEDGE = "/api/v1/faults/none/acknowledge"
WRITES = [
    (method, path.replace("{id}", "none"))
    for path, operations in build_app().openapi()["paths"].items()
    for method in sorted(operations.keys() - {"get"})
]


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("idle")
    with (
        Mosquitto(folder) as broker,
        Central(
            folder, rig_topology(), broker.url, "--allow-host", "ops.example", BUSWARDEN_LOG_LEVEL="debug"
        ) as central,
    ):
        yield central


def refusal(answer):
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.json()["status"] == answer.status_code
    assert answer.json()["title"]
    assert answer.json()["detail"]
    return answer.status_code


@pytest.mark.parametrize(("method", "path"), WRITES)
def test_every_write_needs_the_token(idle, method, path):
    for given in ("", "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é".encode()):
        assert refusal(idle.http.request(method, path, json={}, headers={"Authorization": given})) == 401
    admitted = idle.http.request(method, path, json={"by": "me"}, headers=BEARER)
    assert admitted.is_success or refusal(admitted) in (404, 409, 422)
    assert TOKEN not in idle.log.read_text()


def test_a_foreign_page_can_neither_write_nor_rebind_its_name(idle):
    def acknowledge(**headers):
        return refusal(idle.http.post(ACKNOWLEDGE, json={"by": "me"}, headers=BEARER | headers))

    assert acknowledge(Origin="https://foreign.example") == acknowledge(Origin="null") == 403
    assert acknowledge(Origin=f"http://127.0.0.1:{idle.port}") == 404
    assert acknowledge(Origin=f"http://127.0.0.1:{idle.port + 1}") == 403
    assert acknowledge(Origin="https://foreign.example", Host="ops.example") == 403
    for origin, proxied in (
        ("https://ops.example:8443", "ops.example"),
        ("https://ops.example", "ops.example:443"),
    ):
        assert acknowledge(Origin=origin, Host=proxied) == 404
    answers = {
        host: idle.http.get("/api/v1/faults", headers={"Host": host, "Origin": "https://foreign.example"})
        for host in (
            "foreign.example",
            "127.0.0.1.foreign.example",
            "ops.example:80",
            "central:8000",
            "[::1]:80",
        )
    }
    assert [answer.status_code for answer in answers.values()] == [403, 403, 200, 200, 200]
    assert not any("access-control-allow-origin" in answer.headers for answer in answers.values())


def test_mistakes_are_problems(idle):
    def post(content):
        headers = BEARER | {"Content-Type": "application/json"}
        return refusal(idle.http.post(ACKNOWLEDGE, content=content, headers=headers))

    assert post(b"{") == post(b'{"by": " "}') == post(b'{"by": "\\ud800"}') == post(b"") == 422
    blank = idle.write("faults/none/shelve", {"by": " "}).json()["detail"]
    assert blank == '"by" must not be blank; "seconds" is missing'
    assert post(b"[" * 60_000) == 400
    assert post(b" " * 70_000) == post(iter([b" " * 40_000] * 2)) == 413
    assert refusal(idle.http.get("/api/v1/nothing")) == refusal(idle.http.get("/api/v1/faults/none")) == 404
    assert refusal(idle.http.put("/api/v1/faults", headers=BEARER)) == 405
    for query in ("after=x", f"after={10**30}", "since=nan", "kind=gremlin", "limit=0"):
        assert refusal(idle.http.get(f"/api/v1/events?{query}")) == 422


def test_it_listens_on_loopback_only(idle):
    sockets = psutil.Process(idle.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


def test_reads_can_be_put_behind_the_token(tmp_path, broker):
    served = Central(tmp_path, rig_topology(), broker.url, "--protect-reads", "--allow-host", "ops.example")
    served.arguments[0], served.http.headers["Host"] = "serve", "ops.example"
    with served as central:
        for path in ("/api/v1/faults", "/api/v1/events.csv", "/metrics"):
            assert refusal(central.http.get(path)) == 401
            assert central.http.get(path, headers=BEARER).status_code == 200


def test_without_a_token_nobody_writes(tmp_path, broker):
    with Central(tmp_path, rig_topology(), broker.url, BUSWARDEN_TOKEN="") as central:
        assert (
            refusal(central.http.post(ACKNOWLEDGE, json={"by": "me"}, headers={"Authorization": "Bearer"}))
            == 401
        )


def test_a_bad_start_exits_2_and_names_the_cause(idle):
    def complaint(*flags):
        broker = idle.arguments[3]
        result = run_buswarden("central", idle.topology, "--broker", broker, *flags, timeout=120)
        assert (result.returncode, "Traceback" in result.stderr) == (2, False)
        return result.stderr

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in complaint("--port", taken.getsockname()[1])
    assert "another central" in complaint("--port", free_port(), "--data", idle.data)
