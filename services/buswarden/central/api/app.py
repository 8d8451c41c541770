"""The application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from buswarden.central.api import (
    calibration,
    evidence,
    faults,
    health,
    history,
    metrics,
    plant,
    system,
    trends,
)
from buswarden.central.api.access import Gate, needs_token
from buswarden.central.api.problems import answer_with_problems, problems
from buswarden.central.console import pages, routes
from buswarden.central.options import CentralOptions
from buswarden.central.site import Site
from buswarden.messages.rest import Problem

ROUTERS = (
    faults.router,
    evidence.router,
    history.router,
    trends.router,
    system.router,
    calibration.router,
    plant.router,
    health.router,
    metrics.router,
    routes.router,
    pages.router,
)


def build_app(site: Site | None = None, options: CentralOptions | None = None) -> FastAPI:
    """Without a site it needs no broker, and is good for `openapi()` only."""
    options = options or CentralOptions()
    # The stock documentation pages load their scripts from the internet.
    app = _Application(
        title="buswarden",
        summary="Vetted faults of a DC power system",
        version=version("buswarden"),
        docs_url=None,
        redoc_url=None,
    )
    app.state.site, app.state.options = site, options
    # `include_router` would build every route's validators a second time.
    app.router.routes += [route for router in ROUTERS for route in router.routes]
    app.add_middleware(Gate, options=options)
    answer_with_problems(app)
    return app


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds what happens outside the routes: the gate's refusals, and errors being problems."""
        for route in self.routes:
            if isinstance(route, APIRoute):
                route.operation_id = route.name
        document = super().openapi()
        components = document["components"]
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        components["schemas"]["Problem"] = TypeAdapter(Problem).json_schema()
        for name in ("HTTPValidationError", "ValidationError"):
            components["schemas"].pop(name, None)
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                statuses = [403, *([422] if "422" in operation["responses"] else [])]
                statuses += [400, 413] if "requestBody" in operation else []
                if needs_token(method.upper(), path, self.state.options):
                    operation["security"] = [{"token": []}]
                    statuses.append(401)
                operation["responses"] |= {str(code): each for code, each in problems(*statuses).items()}
        return document
