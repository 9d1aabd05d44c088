"""The dashboard's page and files. They hold no data: the page polls the JSON API."""

from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route
from starlette.staticfiles import StaticFiles

from streamcp.views.assets import plotly_script, shared_files

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # Plotly writes its own style rules, but no script may come from anywhere else.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # Ask each time, so that an upgrade shows at once.
}


def routes() -> list[BaseRoute]:
    """`/` and `/static/NAME`. Only the files listed here can be fetched."""
    files = {
        file.name: file
        for file in (plotly_script(), *shared_files(), *_STATIC.iterdir())
        if file.suffix in _TYPES
    }

    def send(request: Request) -> Response:
        file = files.get(request.path_params.get("name", "index.html"))
        if file is None:
            raise HTTPException(404)
        response = StaticFiles().file_response(file, file.stat(), request.scope)
        response.headers.update({**_HEADERS, "Content-Type": _TYPES[file.suffix]})
        return response

    return [Route("/", send), Route("/static/{name}", send)]
