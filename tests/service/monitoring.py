"""A real Prometheus and Alertmanager, and receivers of HTTP and mail, on free loopback ports."""

import email
import email.policy
import json
import socketserver
import subprocess
import threading
import urllib.request
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.service.brokers import Server, program
from tests.service.harness import PATIENCE, free_port

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class _WebServer(Server):
    def __init__(self, folder):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.folder.mkdir(exist_ok=True)
        self.place = f"127.0.0.1:{self.port}"

    def get(self, path):
        with _DIRECT.open(f"http://{self.place}{path}", timeout=PATIENCE) as reply:
            return reply.read()

    def is_ready(self):
        with suppress(OSError):
            return bool(self.get("/-/ready"))
        return False


class Prometheus(_WebServer):
    """It holds the `past`, lines of OpenMetrics, and scrapes the `target` four times a second."""

    def __init__(self, folder, past=(), target=None):
        super().__init__(folder)
        if past:
            text = self.write("past.txt", "\n".join([*past, "# EOF"]))
            load = ["tsdb", "create-blocks-from", "openmetrics", text, self.folder / "data"]
            subprocess.run([program("promtool"), *load], check=True, capture_output=True)
        job = {"job_name": "rig", "static_configs": [{"targets": [target]}]}
        config = {"global": {"scrape_interval": "250ms"}, "scrape_configs": [job] * bool(target)}
        self.arguments = [
            program("prometheus"),
            f"--config.file={self.write('prometheus.yml', json.dumps(config))}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            f"--web.listen-address={self.place}",
        ]

    def url(self, options):
        return f"prometheus://{self.place}?{options}"


class Alertmanager(_WebServer):
    """It passes each alert on to the `hook` at once."""

    def __init__(self, folder, hook=None):
        super().__init__(folder)
        route = {"receiver": "r", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
        hooks = [{"url": f"http://{hook}/"}] * bool(hook)
        config = {"route": route, "receivers": [{"name": "r", "webhook_configs": hooks}]}
        self.arguments = [
            program("prometheus-alertmanager"),
            f"--config.file={self.write('alertmanager.yml', json.dumps(config))}",
            f"--storage.path={self.folder / 'data'}",
            f"--web.listen-address={self.place}",
            "--cluster.listen-address=",
        ]
        self.sink = f"alertmanager://{self.place}"

    def firing(self):
        return json.loads(self.get("/api/v2/alerts"))


@contextmanager
def started(server):
    with closing(server):
        server.start()
        yield server


class _Http(BaseHTTPRequestHandler):
    def do_GET(self):
        self._reply(200, self.server.page())

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, text = self.server.answer
        if status < 300:
            self.server.paths.append(self.path)
            self.server.logins.append(self.headers["Authorization"])
            self.server.taken.append(body)
        self._reply(status, text)

    def _reply(self, status, text):
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


class _Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"QUIT"):
                return self.wfile.write(b"221 bye\r\n")
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.taken.append(email.message_from_bytes(text, policy=email.policy.SMTP))
            self.wfile.write(b"250 ok\r\n")
        return None


@contextmanager
def _serving(server, **attributes):
    with server:
        vars(server).update(attributes, taken=[], place=f"127.0.0.1:{server.server_address[1]}")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def web(page=None):
    """Gives the `page` to a GET. Keeps the JSON of a POST in `taken`, if its `answer` is a yes."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Http)
    return _serving(server, page=page, answer=(200, ""), paths=[], logins=[])


def mail():
    return _serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Smtp))
