"""Who may ask. It stands before every route, so that a new one cannot be left open by mistake."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from buswarden.central.api.problems import problem
from buswarden.central.options import CentralOptions

LARGEST_BODY = 64 << 10
_READS = ("GET", "HEAD", "OPTIONS")
_PRIVATE = ("/api/", "/metrics")
_ALWAYS = {"x-content-type-options": "nosniff", "x-frame-options": "DENY", "cache-control": "no-cache"}


def needs_token(method: str, path: str, options: CentralOptions) -> bool:
    return method not in _READS or (options.protect_reads and path.startswith(_PRIVATE))


class Gate:
    def __init__(self, app: ASGIApp, options: CentralOptions) -> None:
        self._app, self._options = app, options
        self._names = {name.lower().rstrip(".") for name in (*options.allowed_hosts, options.host)}
        self._digest = hashlib.sha256(options.token.encode()).digest() if options.token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _ALWAYS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope)
        if not refusal and scope["method"] not in _READS:
            if bounded := await _read_body(receive):
                receive = bounded
            else:
                refusal = problem(413, f"a request's body may have {LARGEST_BODY} bytes at most")
        await (refusal or self._app)(scope, receive, send_marked)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        if not self._is_ours(host):
            return problem(403, "central is not known by this host name; start it with --allow-host NAME")
        if origin and scope["method"] not in _READS and not _is_same_site(origin, host):
            return problem(403, "a page from another origin may not write")
        if needs_token(scope["method"], scope["path"], self._options) and not self._has_token(headers):
            why = "send Authorization: Bearer with central's token"
            detail = (
                why if self._digest else "central was started without BUSWARDEN_TOKEN, so nobody may write"
            )
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        return None

    def _has_token(self, headers: Headers) -> bool:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        # Digests are compared, so that the time taken does not give away the length either.
        given = hashlib.sha256(token.strip().encode("latin-1")).digest()
        return bool(self._digest and hmac.compare_digest(given, self._digest) and scheme.lower() == "bearer")

    def _is_ours(self, host: str) -> bool:
        """A foreign page can point its own domain at this machine, but not an address or a bare name."""
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            if "." in name and name not in self._names and not name.endswith(".localhost"):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _is_same_site(origin: str, host: str) -> bool:
    """A proxy may leave the port out of the host, as nginx's `$host` does, or spell out the usual one."""
    try:
        page, ours = urlsplit(origin), urlsplit(f"//{host}")
        port = page.port or {"http": 80, "https": 443}.get(page.scheme)
        return page.hostname == ours.hostname and ours.port in (None, port)
    except ValueError:
        return False


async def _read_body(receive: Receive) -> Receive | None:
    """A `receive` that gives the body again, or None if it is too large."""
    body, more = b"", True
    while more:
        message = await receive()
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > LARGEST_BODY:
            return None
    waiting = [{**message, "body": body}]

    async def again() -> Message:
        return waiting.pop() if waiting else await receive()

    return again
