import asyncio
import subprocess

import pytest

from buswarden.cli.service import broker_settings
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.transport.inbox import Inbox
from buswarden.transport.link import Link
from support.broker import Mosquitto, wait_until
from support.system import program

TOPICS = Topics("site")


@pytest.fixture
def guarded(tmp_path, monkeypatch):
    """A broker that wants TLS, a client certificate and a password; the environment has all three."""
    certificate, key, accounts = (tmp_path / name for name in ("cert.pem", "key.pem", "accounts"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", accounts, "central", "p@ss"], check=True)
    (tmp_path / "secret").write_text("p@ss\r\n", encoding="utf-8-sig")
    variables = {"USERNAME": "central", "PASSWORD_FILE": tmp_path / "secret", "CA": certificate}
    for name, value in (variables | {"CERT": certificate, "KEY": key}).items():
        monkeypatch.setenv(f"BUSWARDEN_MQTT_{name}", str(value))
    settings = [
        f"cafile {certificate}",
        f"certfile {certificate}",
        f"keyfile {key}",
        "require_certificate true",
    ]
    with Mosquitto(tmp_path, [*settings, f"password_file {accounts}"]) as broker:
        yield f"mqtts://127.0.0.1:{broker.port}"


def trouble_with(url):
    async def attempt():
        async with Link(broker_settings(url), TOPICS) as link:
            await asyncio.to_thread(wait_until, lambda: link.trouble or link.connected.is_set())
            return link.trouble

    return asyncio.run(attempt())


def test_a_burst_passes_through_tls_with_credentials(guarded):
    async def echo():
        link, inbox = Link(broker_settings(guarded), TOPICS, "tested"), Inbox()
        link.subscribe(TOPICS.telemetry(), inbox.put)
        async with link:
            await link.connected.wait()
            for number in range(500):
                link.publish(TOPICS.telemetry("A"), bytes(7 * number))
            await asyncio.to_thread(wait_until, lambda: len(inbox) == 500)
            return [len(message.payload) for message in await inbox.take()]

    assert asyncio.run(echo()) == list(range(0, 3500, 7))


def test_a_wrong_password_is_named_and_not_repeated(guarded):
    assert "Not authorized" in trouble_with(guarded.replace("//", "//central:wrong@"))
    assert trouble_with(guarded.replace("//", "//central:p%40ss@")) is None


def test_an_unknown_authority_or_a_wrong_name_is_refused(guarded, monkeypatch):
    assert "mismatch" in trouble_with(guarded.replace("127.0.0.1", "localhost"))
    monkeypatch.delenv("BUSWARDEN_MQTT_CA")
    assert "CERTIFICATE_VERIFY_FAILED" in trouble_with(guarded)


@pytest.mark.parametrize(
    "url", ["http://u:hush@host", "mqtt://u:hush@host:x", "mqtt://", "mqtt://u:hush/@host", "a..b"]
)
def test_a_bad_address_is_explained_without_its_password(url):
    with pytest.raises(InputError, match="mqtt://HOST:PORT") as caught:
        broker_settings(url)
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("CA", "ca.pem", "TLS would be off"),
        ("PASSWORD", "hush", "without BUSWARDEN_MQTT_USERNAME"),
        ("PASSWORD_FILE", "absent", "absent: cannot read the secret"),
        ("KEEPALIVE", "often", "BUSWARDEN_MQTT_KEEPALIVE"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, value, cause):
    monkeypatch.setenv(f"BUSWARDEN_MQTT_{name}", value)
    with pytest.raises(InputError, match=cause):
        broker_settings("mqtt://127.0.0.1")
