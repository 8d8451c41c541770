import asyncio
import re
import ssl
import subprocess
from pathlib import Path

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


def trouble_with(url, strict=False):
    async def attempt():
        settings = broker_settings(url)
        if strict:  # As from Python 3.13 on.
            settings.tls.verify_flags |= ssl.VERIFY_X509_STRICT
        async with Link(settings, TOPICS) as link:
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


@pytest.mark.parametrize("with_extensions", [True, False])
def test_the_manuals_certificates_pass_strict_checks_and_a_failure_is_explained(
    tmp_path, monkeypatch, with_extensions
):
    manual = (Path(__file__).parents[2] / "docs/deployment.md").read_text()
    recipe = re.search(r"```sh\n([^`]*openssl[^`]*)```", manual)[1].replace("HOST", "localhost")
    recipe = recipe if with_extensions else re.sub(r"-addext keyUsage\S+", "", recipe)
    subprocess.run(
        ["sh", "-ec", recipe.replace("openssl", program("openssl"))],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    monkeypatch.setenv("BUSWARDEN_MQTT_CA", str(tmp_path / "ca.crt"))
    files = f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, ["allow_anonymous true", *files]) as broker:
        trouble = trouble_with(f"mqtts://localhost:{broker.port}", strict=True)
    assert trouble is None if with_extensions else "key usage extension: Python 3.13 and later" in trouble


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
