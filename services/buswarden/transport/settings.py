"""Where the broker is, and how to be let in."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from buswarden.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerSettings:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    keepalive: int = 5
    """Seconds between pings. A hung broker is noticed within twice this."""

    @classmethod
    def from_url(cls, url: str) -> "BrokerSettings":
        # The URL may hold a password, so no message repeats it.
        advice = "write it as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise InputError(f"the broker's address has a bad host or port; {advice}") from None
        if parts.scheme not in _PORTS:
            raise InputError(f"the broker's address has an unknown scheme; {advice}")
        if not parts.hostname or port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
            raise InputError(f"the broker's address must be a host and a port only; {advice}")
        return cls(
            host=parts.hostname,
            port=port or _PORTS[parts.scheme],
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password) if parts.password else None,
            tls=tls_context() if parts.scheme == "mqtts" else None,
        )

    @property
    def url(self) -> str:
        """Without credentials, so that it can be logged."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def tls_context(
    authority: Path | None = None, certificate: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Verifies the broker and its name against `authority`, or else the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"{authority}: not a readable PEM certificate authority: {error}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, key)
        except OSError as error:
            raise InputError(f"{certificate}: not a readable PEM certificate and key: {error}") from None
    return context
