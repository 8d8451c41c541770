"""Every error is an RFC 9457 problem."""

import re
from collections.abc import Mapping
from http import HTTPMethod, HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from buswarden.central.fault_register import RefusedError, UnknownFaultError
from buswarden.central.history.database import NotStoredError
from buswarden.central.trends.reading import NotKeptError
from buswarden.central.trends.store import ArchiveError
from buswarden.messages.rest import Problem
from buswarden.suggestions import quote
from buswarden.transport.link import encode

MEDIA_TYPE = "application/problem+json"
# What any route may let through, each with its status and detail. {} is the error's own text.
ANSWERS: dict[type[Exception], tuple[int, str]] = {
    UnknownFaultError: (404, "no fault has this id"),
    NotKeptError: (404, "{}"),
    RefusedError: (409, "{}"),
    NotStoredError: (503, "nothing was done, because the history cannot be written: {}"),
    ArchiveError: (503, "the trend archive cannot be read: {}"),
}
_CAUSES = {
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), "must be a number"),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("string_pattern_mismatch", "string_too_short"), "must not be blank"),
    "missing": "is missing",
    "extra_forbidden": "is not a field of this request",
    "json_invalid": "is not JSON",
    "model_attributes_type": "must be a JSON object",
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    printable = detail.encode(errors="replace").decode()
    body = Problem(type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=printable)
    return Response(encode(body), status, headers, MEDIA_TYPE)


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def answer_to(error: Exception) -> tuple[int, str]:
    status, detail = next(answer for kind, answer in ANSWERS.items() if isinstance(error, kind))
    return status, detail.format(error)


def _allowed(app: FastAPI, request: Request) -> list[str]:
    """The router itself names only the methods of the first route on the path."""
    # A fixed path such as /faults/acknowledge is not also a /faults/{id}.
    if operations := app.openapi()["paths"].get(request.url.path):
        return [method.upper() for method in operations]
    scopes = {method: {**request.scope, "method": method.value} for method in HTTPMethod}
    return [
        method
        for method, scope in scopes.items()
        if any(route.matches(scope)[0] is Match.FULL for route in app.routes)
    ]


def _in_words(mistake: Mapping[str, Any]) -> str:
    """From pydantic's account, which is for programmers."""
    names = [each for each in mistake["loc"][1:] if isinstance(each, str)]
    subject = quote(".".join(names)) if names else "the body"
    if cause := _CAUSES.get(mistake["type"]):
        return f"{subject} {cause}"
    cause, reworded = re.subn(r"^\w+ should", "must", mistake["msg"].replace(" after validation", ""))
    return f"{subject} {cause}" if reworded else f"{subject}: {cause.removeprefix('Value error, ')}"


def answer_with_problems(app: FastAPI) -> None:
    async def answered(_: Request, error: Exception) -> Response:
        return problem(*answer_to(error))

    for kind in ANSWERS:
        app.add_exception_handler(kind, answered)

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            return problem(405, error.detail, {"Allow": ", ".join(_allowed(app, request))})
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem(422, "; ".join(map(_in_words, error.errors()[:10])))

    @app.exception_handler(Exception)
    async def failed(_: Request, __: Exception) -> Response:
        return problem(500, "central could not answer; its log has the cause")
