"""From a metric to a page and back, and the commands of someone on call."""

import json
import re
import signal
import time

import pytest

from streamcp.cli.main import main
from streamcp.engine.compiling import ensure_compiled
from streamcp.service.address import Address
from streamcp.service.http_client import HttpClient, HttpError
from tests.service.harness import Child, get, push, running, samples, stepped, wait_until
from tests.service.monitoring import Alertmanager, Prometheus, started, web

# Prometheus adds the noise, so that a scrape that is late doesn't look like a stuck sensor.
QUERY = "query=flow+scalar(sin(vector(time()^2)))&id=flow&step=20ms&delay=0.5s&learn=1m"


def test_a_fault_is_one_alert_that_resolves_after_a_kill(tmp_path):
    ensure_compiled()  # So that no deadline covers compiling.
    flow = [32]
    with web(lambda: f"# TYPE flow gauge\nflow {flow[0]}\n") as exporter, web() as pager:
        past = [f'flow{{job="rig",instance="{exporter.place}"}} 32 {int(time.time()) - 120}']
        with (
            started(Prometheus(tmp_path / "prometheus", past, exporter.place)) as prometheus,
            started(Alertmanager(tmp_path / "alertmanager", pager.place)) as alertmanager,
        ):
            arguments = (
                prometheus.url(QUERY),
                "--sink",
                alertmanager.sink,
                "--state",
                tmp_path / "s",
            )
            with Child(*arguments) as service:
                wait_until(lambda: sum(samples(service).values()) > 3000)
                assert alertmanager.firing() == []
                flow[0] = 0
                [alert] = wait_until(alertmanager.firing)
                wait_until(lambda: pager.taken)
                service.stop(signal.SIGKILL)
            assert f"rig/{exporter.place}/flow" in alert["annotations"]["summary"]
            assert alert["generatorURL"].startswith(f"{service.url}/#/incident/")
            flow[0] = 32
            assert len(alertmanager.firing()) == 1
            with Child(*arguments) as service:
                wait_until(lambda: not alertmanager.firing())
                wait_until(lambda: pager.taken[-1]["status"] == "resolved")
                records = get(service, "/api/incidents")
                [stream] = get(service, "/api/streams")
    assert {(one["group"], one["number"]) for one in records} == {(alert["labels"]["group"], 1)}
    assert (records[0]["state"], records[-1]["state"]) == ("opened", "recovered")
    assert stream["late"] == stream["repeated"] == 0
    assert {page["commonLabels"]["incident"] for page in pager.taken} == {"1"}


def test_a_mute_from_the_command_line_marks_events_and_outlasts_a_restart(
    tmp_path, capsys, monkeypatch
):
    options = {"state": tmp_path, "token": "s3cret"}
    with web() as hook:
        options["sinks"] = [f"http://{hook.place}#muted=hold"]
        with running(**options) as service:
            mute = ["mute", "--http", service.url, "a*"]
            assert main([*mute, "--for", "2h"]) == 1
            assert "STREAMCP_TOKEN" in capsys.readouterr().err
            monkeypatch.setenv("STREAMCP_TOKEN", "s3cret")
            assert main([*mute, "--for", "soon"]) == 2
            assert main([*mute, "--for", "2h", "--reason", "oil\x1b[2J"]) == 0
        with running(**options) as service:
            push(service, ["a", "<f8", stepped(1)], ["b", "<f8", stepped(1)])
            wait_until(lambda: hook.taken and not service.relays[0].behind)
            stored = [json.loads(change.json) for change in service.store.changes(0)]
            capsys.readouterr()
            assert main(["mute", "--state", str(tmp_path)]) == 0
            assert re.search(r"a\* is muted until .*: oil\\x1b", capsys.readouterr().out)
            assert main(["mute", "--http", service.url, "a*", "--end"]) == 0
            assert main(["mute", "--http", service.url, "a*", "--end"]) == 1
    assert {change["stream"] for change in hook.taken} == {"b"}
    assert {(one["stream"], bool(one.get("muted"))) for one in stored} == {
        ("a", True),
        ("b", False),
    }


def test_the_routes_of_mutes_refuse_what_is_wrong():
    with running(mutes=[{"pattern": "x", "days": ["sat"]}]) as service:
        client = HttpClient(Address.parse(service.url), secure=False)
        for method, path, body, status in [
            ("POST", "", b'{"pattern": "a"}', 400),
            ("POST", "", b'{"pattern": ["a"], "for": "1h"}', 400),
            ("POST", "", b'{"pattern": "a", "until": "2020-01-01"}', 400),
            ("POST", "", b'{"pattern": "a", "for": 1e300}', 400),
            ("POST", "", b"[]", 400),
            ("POST", "", b" " * 70_000, 413),
            ("DELETE", "/file-1", None, 400),
            ("DELETE", "/other", None, 404),
        ]:
            with pytest.raises(HttpError, match=rf'{status}: \{{"error"'):
                client.ask(f"/api/mutes{path}", body, method=method)
        assert [mute["scheduled"] for mute in get(service, "/api/mutes")] == [True]


def test_a_test_notification_reaches_each_sink_or_says_why_not(tmp_path, capsys):
    with web() as chat, web() as shut, started(Alertmanager(tmp_path)) as alertmanager:
        shut.answer = 404, "no such channel"
        sinks = [f"http://{shut.place}", f"notify+json://{chat.place}", alertmanager.sink]
        assert main(["notify", *sinks]) == 1
        assert [alert["labels"]["alertname"] for alert in alertmanager.firing()] == ["StreamcpTest"]
    assert [message["title"] for message in chat.taken] == ["Test: streamcp"]
    assert f"Not sent to {sinks[0]}: it answered 404: no such channel" in capsys.readouterr().err
