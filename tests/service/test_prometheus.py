"""Prometheus as a source, and the rules with which it watches the service."""

import json
import re
import subprocess
import time

import numpy as np
import pytest

from streamcp.cli.main import main
from streamcp.errors import UsageError
from streamcp.formats.payloads.decode import decode
from streamcp.service.sources import make_source, prometheus
from streamcp.service.zeromq.sockets import Sockets
from tests.service.brokers import program
from tests.service.harness import fetch, get, running, samples, wait_until
from tests.service.monitoring import Prometheus, started, web

NOW = int(time.time()) // 60 * 60
MINUTES = range(NOW - 3 * 3600, NOW + 1, 60)
GAP = range(NOW - 7200, NOW - 3600)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    past = [f'free{{job="node",instance="db",mount="/"}} {at} {at}' for at in MINUTES]
    past += [f'free{{job="node",instance="web"}} {at} {at}' for at in MINUTES if at not in GAP]
    past += [f'sent_total{{job="node",instance="db",code="200"}} {at} {at}' for at in MINUTES]
    with started(Prometheus(tmp_path_factory.mktemp("prometheus"), past)) as server:
        yield server


def source_of(url, position=None):
    source = make_source(url, Sockets())
    source.resume(json.loads(json.dumps(position)), None)
    source.open()
    return source


def test_history_comes_once_at_its_own_times_however_often_it_restarts(server, monkeypatch):
    monkeypatch.setattr(prometheus, "_SAMPLES_AT_ONCE", 50)
    url, position, found = server.url("query=free&step=1m&learn=1d&delay=0"), None, {}
    for _ in range(100):
        source = source_of(url, position)
        messages, position = source.read(0), source.position
        for [record] in map(decode, messages):
            values = record.fields[""]
            times = record.time // 10**9 + 60 * np.arange(len(values))
            assert source.learning == all(times * 1000 < position["live"])
            found.setdefault(record.stream, []).extend(zip(times, values, strict=True))
        if position["next"] > position["live"]:
            break
    assert not source.learning
    assert [pair for pair in found["node/db/free,mount=%2F"] if pair[0] <= NOW] == [
        (at, at) for at in MINUTES
    ]
    assert found["node/web/free"] == [(at, at) for at in MINUTES if at not in GAP]


@pytest.mark.parametrize("at_once", [1, 10_000])
@pytest.mark.parametrize("step", [20, 60, 120])
def test_missed_scrapes_leave_a_gap_and_slow_ones_do_not(server, monkeypatch, step, at_once):
    monkeypatch.setattr(prometheus, "_MOST_STEPS", at_once)
    first = (GAP.start - 240) // step * step
    position = {"next": first * 1000, "live": (GAP.start + 360) * 1000, "counters": []}
    source = source_of(server.url(f'query=free{{instance=~"w.{{2}}"}}&step={step}s'), position)
    times = []
    while source.position["next"] < position["live"]:
        for [record] in map(decode, source.read(0)):
            times += [record.time // 10**9 + step * n for n in range(len(record.fields[""]))]
    last_scrape = GAP.start - 60
    assert times == list(range(first, last_scrape + max(step, 60), step))


def test_a_service_loses_and_repeats_no_step_across_restarts(server, tmp_path):
    options = {"sources": [server.url("query=time()&step=50ms&learn=5s&delay=0&id=clock")]}
    for _ in range(2):
        with running(state=tmp_path, **options) as service:
            before = samples(service).get("clock", 0)
            wait_until(lambda: samples(service).get("clock", 0) > max(before, 100) + 5)  # noqa: B023
            stream = get(service, "/api/stream?name=clock&samples=1000")
        time.sleep(0.3)
    assert len(stream["recent"]["value"]) > 110
    assert np.allclose(np.diff(stream["recent"]["value"]), 0.05, atol=1e-3)
    assert stream["late"] == stream["repeated"] == stream["missing"] == 0


def test_labels_fill_a_template_and_counters_are_known(server):
    url = server.url('query={instance="db"}&step=1m&learn=1h')
    with running(sources=[url + "&name={instance}/{metric}"]) as service:
        wait_until(lambda: samples(service).keys() == {"db/free", "db/sent_total"})
        told = [get(service, f"/api/stream?name=db/{name}") for name in ("free", "sent_total")]
    assert [stream["settings"]["counter"] for stream in told] == ["auto", True]
    source = source_of(url)
    names = [message.header["stream"] for message in source.read(0)]
    later = make_source(url, Sockets())
    later.resume(source.position, None)
    assert [name for name in names if later.is_counter(name)] == ["node/db/sent_total,code=200"]


def test_a_fault_in_the_history_is_told_to_nobody(server):
    fault = f"30*(time() > bool {NOW - 1500})*(time() < bool {NOW - 1200})"
    url = server.url(f"query=sin(vector(time()^2))+{fault}&id=a&step=1s&delay=0&learn=1h")
    with web() as hook:
        sinks = [f"http://{hook.place}#send=incidents,changes,status"]
        with running(sources=[url], sinks=sinks) as service:
            wait_until(lambda: samples(service).get("a", 0) > 3601)
            values = get(service, "/api/stream?name=a&samples=4000")["recent"]["value"]
    assert max(values) > 25
    assert hook.taken == []


def test_a_declared_type_outranks_a_metrics_name(tmp_path):
    types = {"sent": "counter", "handles_total": "gauge", "wait": "histogram"}
    page = "".join(f"# TYPE {name} {kind}\n" for name, kind in types.items())
    page += 'sent 1\nhandles_total 1\nwait_count 1\nwait_bucket{le="+Inf"} 1\nother_total 1\n'
    with web(lambda: page) as exporter, started(Prometheus(tmp_path, (), exporter.place)) as real:
        source = source_of(real.url('query={job="rig"}&step=0.5s&delay=0.5s'))
        messages = wait_until(lambda: source.read(0.1))
    counters = {m.header["metric"] for m in messages if source.is_counter(m.header["stream"])}
    assert counters == {"sent", "wait_count", "wait_bucket", "other_total"}


def test_a_wrong_query_is_told_in_prometheuss_words(server):
    with running(sources=[server.url("query=rate(free)")]) as service:
        wait_until(lambda: "expected type range vector" in fetch(service, "/healthz")[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [("step=5s", "needs a query"), ("query=up&step=0", "step must"), ("query=up&lern=1d", "lern")],
)
def test_a_wrong_url_is_refused(options, message):
    with pytest.raises(UsageError, match=message):
        make_source(f"prometheus://127.0.0.1:1?{options}", Sockets())


def test_each_rule_fires_on_a_metric_that_the_service_has(tmp_path, capsys):
    assert main(["serve", "--alert-rules"]) == 0
    rules = capsys.readouterr().out
    (tmp_path / "rules.yml").write_text(rules)
    with running(sinks=["-"]) as service:
        offered = set(re.findall(r"(?m)^streamcp_\w+", fetch(service, "/metrics")[2]))
    assert set(re.findall(r"streamcp_\w+", rules)) <= offered
    well_and_ill = {
        'up{job="streamcp"}': ("1+0x90", "0+0x90"),
        "streamcp_store_up": ("1+0x90", "0+0x90"),
        "streamcp_sink_up": ("1+0x90", "0+0x90"),
        "streamcp_source_up": ("1+0x90", "0+0x90"),
        "streamcp_sink_skipped_total": ("3+0x90", "0+1x90"),
        "streamcp_samples_total": ("0+1x90", "9+0x90"),
        "streamcp_intake_bytes": ("900+0x90", "16000000+0x90"),
        'streamcp_losses_total{kind="unread"}': ("2+0x90", "0+1x90"),
        "streamcp_messages_total": ("0+10x90", "0+10x90"),
        "streamcp_rejected_total": ("0+1x90", "0+9x90"),
    }
    count = 'count(ALERTS{alertstate="firing"}) or vector(0)'
    tests = [
        {
            "input_series": [{"series": s, "values": v[ill]} for s, v in well_and_ill.items()],
            "interval": "1m",
            "promql_expr_test": [
                {"expr": count, "eval_time": "80m", "exp_samples": [{"value": firing}]}
            ],
        }
        for ill, firing in enumerate([0, rules.count("- alert:")])
    ]
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": ["rules.yml"], "tests": tests}))
    for task in (["check", "rules", "rules.yml"], ["test", "rules", "test.yml"]):
        done = subprocess.run([program("promtool"), *task], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout + done.stderr
