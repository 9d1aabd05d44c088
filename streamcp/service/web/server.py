"""Runs the HTTP application on a thread."""

import os
import socket
import threading

import uvicorn

from streamcp.service.address import host_and_port
from streamcp.service.web.app import make_app
from streamcp.service.web.view import ServiceView


class WebServer:
    def __init__(
        self, service: ServiceView, host: str, port: int, token: str | None, insecure: bool
    ) -> None:
        host = "0.0.0.0" if host == "*" else host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise OSError(f"can't listen on {host_and_port(host, port)}: {cause}") from None
        port = self._socket.getsockname()[1]
        self.url = f"http://{host_and_port(host, port)}"
        config = uvicorn.Config(
            make_app(service, token, port, insecure),
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,  # A browser's first request has the token in its URL.
            server_header=False,
            limit_concurrency=500,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="http", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join()
        self._socket.close()
