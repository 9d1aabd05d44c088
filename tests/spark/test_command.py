import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytest.importorskip("pyspark")

import streamcp
from streamcp import Event
from streamcp.cli.main import main
from tests.spark.conftest import CONF
from tools import fleet

VALUES = fleet.signals(3, 2000)


def run(*words):
    conf = [f"--conf={name}={value}" for name, value in CONF.items()]
    return main(["spark", *map(str, words), "--master", "local[2]", *conf])


def from_lines(text):
    return fleet.in_order(Event.from_dict(json.loads(line)) for line in text.splitlines())


def test_a_restart_that_repeats_a_batch_writes_and_publishes_each_change_once(java, tmp_path):
    def add(start):
        rows = fleet.table(VALUES[:, start : start + 1100], start, shuffle=0).to_pandas()
        rows["time"] = rows["time"].dt.as_unit("ns")  # As pandas and polars often write them.
        fleet.publish(pa.table(rows), tmp_path / "in" / f"day{start}" / "samples.parquet")

    # Not TCP, where Spark might take a port that was free a moment ago.
    endpoint, history = (f"ipc://{tmp_path / name}" for name in "ab")
    words = [tmp_path / "in", "--checkpoint", tmp_path / "saved", "--expire-after", "1d"]
    words += ["--output", tmp_path / "out", "--publish", endpoint, "--history", history]
    add(0)
    assert run(*words) == 0
    for commit in (tmp_path / "saved" / "commits").iterdir():
        commit.unlink()  # As after a crash between the outputs and the commit.

    add(1100)
    expected = fleet.all_events(VALUES)
    changes = streamcp.subscribe(endpoint, history=history, since=0, timeout=300)
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(lambda: list(islice(changes, len(expected))))
        assert run(*words) == 0
    assert [event.seq for event in heard.result()] == list(range(1, len(expected) + 1))
    bare = dict.fromkeys(("seq", "previous_seq", "store_id", "v"))
    assert fleet.in_order(replace(event, **bare) for event in heard.result()) == expected

    written = pq.read_table(tmp_path / "out").to_pylist()
    assert {row["batch"] for row in written} == {0, 1}
    assert sorted((row["id"], row["time"]) for row in written) == sorted(
        (event.id, event.time) for event in expected
    )


def test_a_wide_csv_file_is_printed_with_counts_of_its_bad_rows(java, tmp_path, capsys):
    times = fleet.times(0, 2000)
    flow, heat = VALUES[0], np.where(np.arange(2000) == 7, np.nan, VALUES[1])
    lines = [f"{at}Z;{a};{b}" for at, a, b in zip(times, flow, heat, strict=True)]
    text = "\n".join(["at;flow;heat.1", "never;1;1", *lines]).replace("nan", "fault")
    (tmp_path / "site=007").mkdir()
    (tmp_path / "site=007" / "log.csv").write_text(text)
    (tmp_path / "site=007" / "README.txt").write_text("not samples")
    words = ["--key", "site", "--time", "at", "--value", "flow", "--value", "heat.1"]
    assert run(tmp_path, *words, "--option", "sep=;", "--format", "jsonl") == 0
    printed = capsys.readouterr()
    assert from_lines(printed.out) == [
        *fleet.events("007/flow", flow, times, flush=True),
        *fleet.events("007/heat.1", heat, times, flush=True),
    ]
    assert "1 without a number, 2 without a key or a time" in printed.err


def test_a_file_with_its_columns_in_another_order_is_refused(java, tmp_path, capsys):
    (tmp_path / "in").mkdir()
    rows = "".join(f"a,{n},{n}\n" for n in range(2000))
    (tmp_path / "in" / "1.csv").write_text("stream,time,value\n" + rows)
    (tmp_path / "in" / "2.csv").write_text("stream,value,time\na,1,2\n")
    assert run(tmp_path / "in", "--checkpoint", tmp_path / "saved") == 1
    said = capsys.readouterr().err
    assert "CSV header does not conform" in said
    assert "Traceback" not in said
    assert "org.apache" not in said


def test_a_checkpoint_carries_on_only_with_its_own_columns(java, tmp_path, capsys):
    rows = fleet.table(VALUES[:1]).drop("stream").append_column("heat", [VALUES[1]])
    # Spark would take these brackets for a pattern.
    folder = tmp_path / "plant [old]"
    fleet.publish(rows, folder / "in" / "stream=pump0" / "1.parquet")
    words = [folder / "in", "--checkpoint", folder / "saved", "--format", "jsonl"]
    assert run(*words) == 0
    assert from_lines(capsys.readouterr().out) == fleet.all_events(VALUES[:1])
    for other, reason in [
        ("--value=heat", "made with --value value, and can't carry on with --value heat"),
        ("--no-key", "made with --key stream"),
        ("--time=heat", "made with --time time"),
        ("--time-unit=ms", "made with no --time-unit"),
        ("--expire-after=1d", "made with no --expire-after"),
    ]:
        assert run(*words, other) == 2
        assert reason in capsys.readouterr().err
    assert run((folder / "in").rename(folder / "moved"), *words[1:]) == 2
    assert f"made with the folder {folder / 'in'}" in capsys.readouterr().err


@pytest.mark.parametrize("streaming", [False, True])
def test_a_new_run_leaves_earlier_changes_alone(java, tmp_path, capsys, streaming):
    fleet.publish(fleet.table(VALUES), tmp_path / "in" / "1.parquet")
    earlier = tmp_path / "out" / "batch=0" / "part-0.txt"
    earlier.parent.mkdir(parents=True)
    earlier.write_text("{}")
    checkpoint = ["--checkpoint", tmp_path / "saved"] * streaming
    for _ in range(2):  # The refused run must not pass for one to carry on from.
        assert run(tmp_path / "in", "--output", tmp_path / "out", *checkpoint) == 2
        assert "is not empty" in capsys.readouterr().err
    assert earlier.exists()


@pytest.mark.parametrize(
    ("words", "status", "reason"),
    [
        ("nowhere", 1, "is not a folder"),
        ("empty", 1, "holds no .parquet or .csv file"),
        ("mixed", 2, "choose with --input-format"),
        ("in --follow", 2, "--follow needs --checkpoint"),
        ("in --checkpoint saved --expire-after soon", 2, "must be a positive duration"),
        ("in --checkpoint in/saved", 2, "inside the input folder"),
        ("in --checkpoint out/saved --output out", 2, "--checkpoint is inside --output"),
        ("in --window 1", 2, "window must be"),
    ],
)
def test_wrong_calls_are_refused_before_spark_starts(
    tmp_path, monkeypatch, capsys, words, status, reason
):
    monkeypatch.chdir(tmp_path)
    for name in ("empty/notes.txt", "mixed/a.csv", "mixed/b.parquet", "in/a.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert run(*words.split()) == status
    said = capsys.readouterr().err
    assert reason in said
    assert "Starting Spark" not in said
