import gzip
import io
import json

import polars as pl
import pytest

from tests.cli.recordings import run, spawn

TEXT = "Rig 4\nn;time;flow\n1;25.03.2024 10:00;NA\n2;25.03.2024 10:01;1,5\n\n"
TEXT += "3;25.03.2024 10:02;2,5\n4;25.03.2024 10:03;inf\n"
FLOW = {"flow": {"samples": 4, "missing": 2, "first": 1.5, "last": 2.5}}


@pytest.fixture
def rig(tmp_path):
    (path := tmp_path / "rig.csv").write_text(TEXT)
    return path


def test_json(capsys, rig):
    shown = json.loads(run(capsys, "inspect", rig, "--format", "json").out)
    assert (shown["rows"], shown["time_column"], shown["streams"]) == (4, "time", FLOW)
    assert (shown["skipped"], shown["ignored"]) == (1, {"n": "a counter"})
    assert shown["last_time"] == "2024-03-25T10:03:00Z"


def test_the_table_shows_each_guess(capsys, rig):
    result = run(capsys, "inspect", rig)
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    guesses = {
        "separator semicolon",
        "header line 2",
        "decimal mark ,",
        "not signals n (a counter)",
    }
    assert guesses < set(lines)
    assert lines[-1] == "flow 4 2 1.5 2.5 2024-03-25 10:00:00 2024-03-25 10:03:00"
    assert "Skipped 1 row: blank." in result.err


def test_a_folder_is_refused(capsys, tmp_path):
    result = run(capsys, "inspect", tmp_path)
    assert result.status == 1
    assert "can't be opened" in result.err


def parquet():
    buffer = io.BytesIO()
    pl.DataFrame({"flow": [None, 1.5, 2.5, None]}).write_parquet(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content", [gzip.compress(TEXT.encode()), parquet()], ids=["gzip", "parquet"]
)
def test_standard_input(content):
    out, _ = spawn("inspect", "-", "--format", "json").communicate(content, timeout=120)
    assert json.loads(out)["streams"] == FLOW
