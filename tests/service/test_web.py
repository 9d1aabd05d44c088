"""The HTTP routes."""

import base64
import http.client
import subprocess
from contextlib import closing

import pytest

from tests.service.brokers import program
from tests.service.harness import (
    changes,
    expected,
    fetch,
    get,
    push,
    running,
    samples,
    stepped,
    wait_until,
)

SIGNAL = stepped(1)
COUNT = len(expected("a", SIGNAL))
ODD = 'Pump "2" <b>&/°'


@pytest.fixture(scope="module")
def service():
    with running(sinks=["-"]) as service:
        push(service, ["pump1", "<f8", SIGNAL], ["fan", 1], ["fan", "junk"])
        changes(service, COUNT)
        push(service, [ODD, "<f8", SIGNAL])
        changes(service, 2 * COUNT)
        yield service


def names(service, query):
    return [row["stream"] for row in get(service, f"/api/streams?{query}")]


def test_streams_are_searched_sorted_and_paged(service):
    assert names(service, "") == [ODD, "fan", "pump1"]
    assert names(service, "search=PUMP") == [ODD, "pump1"]
    assert names(service, "state=warming+up") == ["fan"]
    assert names(service, "sort=changed") == [ODD, "pump1", "fan"]
    assert names(service, "offset=1&limit=1") == ["fan"]
    assert fetch(service, "/api/streams?search=pump&limit=1")[1]["X-Total-Count"] == "2"
    summary = get(service, "/api/summary")
    assert (summary["streams"], summary["states"]["warming up"], summary["rejected"]) == (3, 1, 1)


def test_one_streams_live_view(service):
    view = get(service, "/api/stream?name=pump1&samples=20")
    assert view["recent"]["value"] == SIGNAL[view["recent"]["index"]].tolist()
    assert len(view["recent"]["value"]) == 20
    assert view["scan"]["index"][-1] <= len(SIGNAL) - 1
    assert [event["seq"] for event in view["events"]] == list(range(1, COUNT + 1))
    assert (view["last_value"], view["last_seq"]) == (SIGNAL[-1], COUNT)


def test_changes(service):
    def seqs(query):
        return [change["seq"] for change in get(service, f"/api/changes?{query}")]

    assert seqs("") == list(range(1, 2 * COUNT + 1))
    assert seqs("since=1&limit=2") == [2, 3]
    assert seqs("since=1&stream=pump1") == list(range(2, COUNT + 1))
    assert seqs(f"since={2 * COUNT}") == []
    assert seqs("latest=2") == [2 * COUNT - 1, 2 * COUNT]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/", 200),
        ("/healthz", 200),
        ("/api/changes?since=-1", 400),
        ("/api/changes?limit=0", 400),
        ("/api/changes?since=" + "9" * 30, 400),
        ("/api/changes?since=999", 410),
        ("/api/changes?since=1&store_id=another", 410),
        ("/api/changes?stream=%27%3B%00%FF", 200),
        ("/api/streams?state=happy", 400),
        ("/api/stream?name=nobody", 404),
    ],
)
def test_statuses(service, path, status):
    assert fetch(service, path)[0] == status


def test_a_pruned_position_is_gone():
    with running(keep_changes=1) as service:
        push(service, ["a", "<f8", SIGNAL])
        wait_until(lambda: service.store.seq == COUNT)
        assert fetch(service, "/api/changes?since=0")[0] == 410
        assert get(service, "/api/changes?since=0")["oldest_seq"] == COUNT
        assert len(get(service, "/api/changes")) == 1


def test_metrics_pass_promtool(service):
    text = fetch(service, "/metrics")[2]
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, "")
    assert f"streamcp_samples_total {sum(samples(service).values())}.0" in text
    assert 'streamcp_sink_up{sink="standard output"} 1.0' in text


def test_without_a_token_only_loopback_names_are_answered(service):
    assert fetch(service, "/api/streams", {"Host": "localhost:1"})[0] == 200
    assert fetch(service, "/api/streams", {"Host": "[::1]:1"})[0] == 200
    assert fetch(service, "/api/streams", {"Host": "plant.example"})[0] == 403


def test_the_token_guards_everything_but_the_verdict_of_health():
    token = "s3cret+token"
    with running(token=token) as service:
        for path in ("/", "/api/streams", "/api/changes", "/metrics", "/?token=wrong"):
            assert fetch(service, path, {"Authorization": "Bearer wrong"})[0] == 401
        assert get(service, "/healthz") == {"status": "ok"}
        basic = base64.b64encode(f"anyone:{token}".encode()).decode()
        for header in (f"Bearer {token}", f"Basic {basic}"):
            assert fetch(service, "/metrics", {"Authorization": header})[0] == 200
        with closing(http.client.HTTPConnection(service.url.removeprefix("http://"))) as browser:
            browser.request("GET", f"/?token={token}")
            reply = browser.getresponse()
        cookie = reply.headers["Set-Cookie"]
        assert (reply.status, reply.headers["Location"]) == (303, "./")
        assert "HttpOnly" in cookie
        assert token not in cookie
        assert fetch(service, "/api/streams", {"Cookie": cookie.partition(";")[0]})[0] == 200
