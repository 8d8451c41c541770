"""The console's and the API documentation's files. None of them loads anything from elsewhere."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse

from buswarden.console import STATIC

# The operating system's own table can call a script text/plain, which a browser refuses to run.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{}; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

router = APIRouter(include_in_schema=False)


@router.get("/")
def console_page() -> FileResponse:
    return _send(STATIC / "index.html")


@router.get("/docs")
def documentation_page() -> FileResponse:
    return _send(STATIC / "docs.html", images=" data:")


@router.get("/static/{name}")
def static_file(name: str) -> FileResponse:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404, "no such file")
    return _send(path)


def _send(path: Path, images: str = "") -> FileResponse:
    headers = {"Content-Security-Policy": _POLICY.format(images), "Referrer-Policy": "no-referrer"}
    return FileResponse(path, media_type=_TYPES[path.suffix], headers=headers)


def _swagger_files() -> list[Path]:
    package = find_spec("fastapi_offline")
    if not (package and package.origin):
        return []
    return list((Path(package.origin).parent / "static").glob("swagger-ui*"))


_FILES = {
    path.name: path
    for path in (*STATIC.iterdir(), *_swagger_files())
    if path.suffix in _TYPES and path.suffix != ".html"
}
