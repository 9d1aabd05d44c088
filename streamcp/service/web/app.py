"""The HTTP routes."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamcp.service.web import dashboard
from streamcp.service.web.access import Access
from streamcp.service.web.api import Api, reply
from streamcp.service.web.metrics import Metrics
from streamcp.service.web.records import Records
from streamcp.service.web.view import ServiceView


def make_app(service: ServiceView, token: str | None, port: int, insecure: bool) -> Starlette:
    api, records = Api(service), Records(service)
    routes = [
        Route("/api/summary", api.summary),
        Route("/api/streams", api.streams),
        Route("/api/stream", api.stream),
        Route("/api/changes", records.changes),
        Route("/api/incidents", records.incidents),
        Route("/api/incidents/{id}", records.incident),
        Route("/api/incidents/{id}/settle", records.settle, methods=["POST"]),
        Route("/api/samples", api.samples),
        Route("/api/groups", records.groups),
        Route("/api/rejects", api.rejects),
        Route("/api/losses", api.losses),
        Route("/healthz", api.health),
        Route("/metrics", Metrics(service).respond),
        *service.notifying.routes(),
        *dashboard.routes(service),
    ]
    access = Middleware(Access, token=token, port=port, insecure=insecure)
    return Starlette(routes=routes, middleware=[access], exception_handlers={HTTPException: _error})


def _error(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return reply({"error": error.detail}, error.status_code, error.headers)
