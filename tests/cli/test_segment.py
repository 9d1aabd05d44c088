import pytest

import streamcp
from streamcp.offline.methods import METHODS
from tests.cli.recordings import TIMES, run, save, signal

VALUES = signal(1500)


@pytest.fixture
def pump(tmp_path):
    return save(tmp_path / "pump.csv", flow=VALUES)


def expected(method, **options):
    changes = streamcp.segment(VALUES, method, times=TIMES, **options).changes
    assert any(abs(change.index - 1500) < 100 for change in changes)
    return [streamcp.Event.of("flow", change).to_dict() for change in changes]


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_what_it_does_in_python(capsys, pump, method, monkeypatch):
    monkeypatch.setattr("streamcp.formats.containers.source.CHUNK", 20_000)
    result = run(capsys, "segment", pump, "--method", method, "--format", "jsonl")
    assert (result.status, result.events) == (0, expected(method))
    assert f"Method: {method}" in result.err


def test_a_methods_own_options(capsys, pump):
    flags = ["--method", "mcp2-bh", "--window", 80, "--alpha", 0.01, "--mean-shift"]
    result = run(capsys, "segment", pump, "--format", "jsonl", *flags)
    assert result.events == expected("mcp2-bh", window=80, alpha=0.01, mean_shift=True)
    assert "window 80" in result.err


def test_another_methods_option_is_a_wrong_call(capsys, pump):
    result = run(capsys, "segment", pump, "--method", "lrsm", "--seed", 1)
    assert (result.status, result.out) == (2, "")
    assert "seed" in result.err


def test_report(capsys, pump, tmp_path):
    report = tmp_path / "out.html"
    result = run(capsys, "segment", pump, "--format", "jsonl", "--report", report)
    assert result.events[0]["summary"] in report.read_text()
