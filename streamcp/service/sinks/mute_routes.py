"""`/api/mutes`."""

from collections.abc import Callable
from typing import Any

import orjson
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from streamcp.errors import InputError, UsageError
from streamcp.service.log import log
from streamcp.service.mutes import Mute, Mutes

_LONGEST_BODY = 2**16


def routes(mutes: Mutes) -> list[Route]:
    async def all_of_them(request: Request) -> Response:
        if request.method != "POST":
            return _reply([mute.to_dict() for mute in await run_in_threadpool(mutes.current)])
        mute = await _alter(mutes.add, await _read_object(request))
        log.info("muted %r until %s: %r", mute.pattern, mute.to_dict()["until"], mute.reason)
        return _reply(mute.to_dict(), 201)

    async def end(request: Request) -> Response:
        mute = await _alter(mutes.end, request.path_params["id"])
        log.info("the mute of %r was ended", mute.pattern)
        return _reply(mute.to_dict())

    return [
        Route("/api/mutes", all_of_them, methods=["GET", "POST"]),
        Route("/api/mutes/{id}", end, methods=["DELETE"]),
    ]


async def _alter(action: Callable[[Any], Mute | None], argument: Any) -> Mute:
    try:
        mute = await run_in_threadpool(action, argument)
    except (UsageError, InputError) as error:
        raise HTTPException(400 if isinstance(error, UsageError) else 503, str(error)) from None
    if mute is None:
        raise HTTPException(404, "there is no mute with that id")
    return mute


async def _read_object(request: Request) -> dict[str, Any]:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _LONGEST_BODY:
            raise HTTPException(413, f"the body is larger than {_LONGEST_BODY // 2**10} KiB")
    try:
        asked = orjson.loads(body)
    except ValueError:
        asked = None
    if not isinstance(asked, dict):
        raise HTTPException(400, 'the body must be JSON such as {"pattern": "a/*", "for": "2h"}')
    return asked


def _reply(body: Any, status: int = 200) -> Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return JSONResponse(body, status, headers)
