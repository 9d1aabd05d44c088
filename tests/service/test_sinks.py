"""Webhooks, and what a dead sink does to the rest."""

import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from streamcp.service import link
from tests.service.brokers import certificate
from tests.service.harness import (
    changes,
    expected,
    fetch,
    ids,
    is_healthy,
    push,
    running,
    stepped,
    wait_until,
)

SIGNAL = stepped(1)
WANTED = ids(expected("a", SIGNAL))


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        change = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(change)
        self.server.calls.append((status, change, self.path, self.headers))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiver(answer, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.answer, server.calls = answer, []
        server.place = f"127.0.0.1:{server.server_port}"
        server.taken = lambda: [
            change["id"] for status, change, *_ in server.calls if status == 200
        ]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_dead_sink_holds_up_nothing_and_catches_up_after_a_restart(tmp_path, log):
    with receiver(lambda _: 503) as dead, receiver(lambda _: 200) as alive:
        sinks = [f"http://{dead.place}/services/T0P5ECRET", f"http://{alive.place}"]
        with running(sinks=sinks, state=tmp_path) as service:
            push(service, ["a", "<f8", SIGNAL])
            wait_until(lambda: alive.taken() == WANTED and len(dead.calls) > 1)
            assert is_healthy(service)
            metrics = fetch(service, "/metrics")[2]
        assert f'streamcp_sink_behind{{sink="http://{dead.place}"}} {len(WANTED)}.0' in metrics
        assert "T0P5ECRET" not in log.text + metrics
        dead.answer = lambda _: 200
        with running(sinks=sinks, state=tmp_path):
            wait_until(lambda: dead.taken() == WANTED)
        assert alive.taken() == WANTED


def test_a_sink_that_hangs_holds_up_nothing():
    release = threading.Event()
    with (
        receiver(lambda _: release.wait() and 200) as hook,
        running(sinks=[f"http://{hook.place}"]) as service,
    ):
        push(service, ["a", "<f8", SIGNAL])
        assert ids(changes(service, len(WANTED))) == WANTED
        release.set()
        wait_until(lambda: set(hook.taken()) == set(WANTED))


def test_a_redirect_is_a_failure_and_a_refused_change_is_skipped(monkeypatch, log):
    monkeypatch.setattr(link, "_LONGEST_WAIT", 0.01)
    answers = iter([302, *[422] * 5])
    with (
        receiver(lambda _: next(answers, 200)) as hook,
        running(sinks=[f"http://{hook.place}"]) as service,
    ):
        push(service, ["a", "<f8", SIGNAL])
        wait_until(lambda: hook.taken() == WANTED[1:])
        assert service.relays[0].skipped == 1
    assert "never got change 1: it answered 422" in log.text


def test_https_with_a_token_from_the_environment(tmp_path, monkeypatch):
    cert, key = certificate(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    monkeypatch.setenv("HOOK_TOKEN", "a&b")
    with receiver(lambda _: 200, tls) as hook:
        sink = f"https://{hook.place}/in?to=ops@plant#token=${{HOOK_TOKEN}}&ca={cert}"
        with running(sinks=[sink]) as service:
            push(service, ["a", "<f8", SIGNAL])
            _, change, path, headers = wait_until(lambda: hook.calls)[0]
    assert (path, headers["Authorization"]) == ("/in?to=ops@plant", "Bearer a&b")
    assert headers["Idempotency-Key"] == change["id"]
