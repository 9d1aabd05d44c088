import csv
import io
import json
import select
import signal as signals
from datetime import datetime

import numpy as np
import pytest

from streamcp import Detector, Event
from tests.cli.recordings import TIMES, run, save, signal, spawn

SIGNALS = {"late": signal(2000, seed=1), "early": signal(1000, seed=2)}


@pytest.fixture
def pump(tmp_path):
    return save(tmp_path / "pump.csv", **SIGNALS)


def expected(name, values, times=TIMES, **settings):
    detector = Detector(**settings)
    changes = [*detector.update_many(values, times), *detector.flush()]
    return [Event.of(name, change).to_dict() for change in changes]


def test_events_are_the_detectors_in_the_order_of_confirmation(capsys, pump):
    result = run(capsys, "detect", pump, "--format", "jsonl")
    events = [event for name, values in SIGNALS.items() for event in expected(name, values)]
    assert result.events == sorted(events, key=lambda event: event["detected_index"])
    assert {event["stream"] for event in events} == {"early", "late"}
    assert result.status == 0
    assert result.err.count("at most one false alarm a stream in 100,000 samples (27.8 hours)") == 1
    assert "in 2 streams (6,000 samples" in result.err


def test_output_is_the_same_for_any_threads_and_pieces(capsys, tmp_path, monkeypatch):
    path = save(tmp_path / "many.csv", **{f"s{n}": signal(2500 - 200 * n, n) for n in range(8)})
    alone = run(capsys, "detect", path, "--jobs", 1)
    monkeypatch.setattr("streamcp.formats.containers.source.CHUNK", 20_000)
    assert run(capsys, "detect", path, "--jobs", 4) == alone
    assert len(alone.out.splitlines()) > 8


def test_settings_and_columns_are_obeyed(capsys, pump):
    flags = ["--column", "early", "--false-alarm-every", "30d", "--kinds", "variance", "--rate", 2]
    result = run(capsys, "detect", pump, "--format", "jsonl", *flags)
    settings = {"false_alarm_every": "30d", "kinds": "variance", "rate": 2}
    assert result.events == expected("early", SIGNALS["early"], **settings)
    assert "5,184,000 samples (30 days)" in result.err


def test_a_sentinel_is_missing(capsys, tmp_path):
    values = SIGNALS["late"].copy()
    values[700:900] = -200
    path = save(tmp_path / "air.csv", co=values)
    result = run(capsys, "detect", path, "--missing", "-200", "--format", "jsonl")
    assert result.events == expected("co", np.where(values == -200, np.nan, values))
    assert "200 missing" in result.err


def test_the_table_has_a_line_for_each_change(capsys, pump):
    header, *lines = run(capsys, "detect", pump, "--column", "late").out.splitlines()
    assert header.split() == ["stream", "index", "95%", "interval", "time", "p", "change"]
    for line, event in zip(lines, expected("late", SIGNALS["late"]), strict=True):
        assert line.split()[:3] == ["late", str(event["index"]), "{}-{}".format(*event["interval"])]
        assert line[header.index("time") :].startswith(event["time"][:19].replace("T", " "))
        assert line[header.index("change") :] == event["summary"]


def test_names_stay_text_in_spreadsheets_and_terminals(capsys, tmp_path):
    names = ["=SUM(A1)", "@x", 'say "a,b"', "red\x1b[31m"]
    path = save(tmp_path / "odd.csv", **dict.fromkeys(names, SIGNALS["late"]))
    rows = list(csv.DictReader(io.StringIO(run(capsys, "detect", path, "--format", "csv").out)))
    assert {row["stream"] for row in rows} == {"'=SUM(A1)", "'@x", 'say "a,b"', r"red\x1b[31m"}
    assert float(rows[0]["log10_p"]) == expected("", SIGNALS["late"])[0]["log10_p"]
    assert "\x1b" not in run(capsys, "detect", path).out


def test_a_short_file_says_so_and_still_gives_a_csv_header(capsys, tmp_path):
    (path := tmp_path / "short.csv").write_text("v\n1\n5\n2\n")
    result = run(capsys, "detect", path, "--format", "csv")
    assert (result.status, result.out.count("\n")) == (0, 1)
    assert result.out.startswith("stream,index,")
    assert "too short" in result.err.lower()
    assert "Nothing was tested in 1 stream" in result.err
    assert "No changes" not in result.err + run(capsys, "segment", path).err


def test_a_bad_file_does_not_stop_the_others(capsys, pump, tmp_path):
    (empty := tmp_path / "empty.csv").touch()
    other = save(tmp_path / "other.csv", early=SIGNALS["early"])
    result = run(capsys, "detect", other, empty, pump, "--column", "early", "--format", "jsonl")
    assert result.events == [
        event for path in (other, pump) for event in expected(f"{path}:early", SIGNALS["early"])
    ]
    assert result.status == 1
    assert f"streamcp: {empty}: it is empty" in result.err


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["absent.csv"], 1, "absent.csv: there is no such file"),
        (["--column", "flux"], 1, "no column or stream 'flux'"),
        (["--window", "3"], 2, "window must be"),
        (["--jobs", "0"], 2, "--jobs must be"),
        (["--separator", "ab"], 2, "separator must be"),
        (["--report", "pump.csv"], 2, "ends in .html"),
        (["--report", "absent/out.html"], 2, "a folder that exists"),
        (["--plot", "out.xyz"], 2, "out.xyz"),
    ],
)
def test_wrong_calls_fail_before_any_output(capsys, pump, flags, status, cause):
    result = run(capsys, "detect", pump, *flags)
    assert (result.status, result.out) == (status, "")
    assert cause in result.err


def test_report_and_plot(capsys, pump, tmp_path):
    report, plot = tmp_path / "out.html", tmp_path / "out.png"
    result = run(capsys, "detect", pump, "--format", "jsonl", "--report", report, "--plot", plot)
    assert result.events[0]["summary"] in report.read_text()
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_live_pipe_gives_each_event_while_it_is_open():
    values = SIGNALS["early"]
    first = Event.of("0", Detector().update_many(values)[0]).to_dict()
    with spawn("detect", "-", "--format", "jsonl") as process:
        try:
            for value in values[: first["detected_index"] + 1]:
                process.stdin.write(f"{value}\n".encode())
                process.stdin.flush()
            assert select.select([process.stdout], [], [], 120)[0]
            assert json.loads(process.stdout.readline()) == first
            process.send_signal(signals.SIGINT)
            assert process.wait(60) == 130
            assert b"Traceback" not in process.stderr.read()
        finally:
            process.kill()


def test_the_washing_machine_starts_and_finishes(capsys, data):
    path = data / "wild" / "home_assistant_history.csv"
    flags = ["--every", "5s", "--fill", "hold", "--min-shift", 20, "--format", "jsonl"]
    times = [datetime.fromisoformat(e["time"]) for e in run(capsys, "detect", path, *flags).events]
    rows = list(csv.DictReader(path.read_text().splitlines()))
    running = [datetime.fromisoformat(r["last_changed"]) for r in rows if float(r["state"]) > 20]
    for moment, slack in ((running[0], 300), (running[-1], 1200)):  # it ends by fits and starts
        assert min(abs(time - moment).total_seconds() for time in times) < slack


def test_one_sample_is_counted_in_the_singular(capsys, tmp_path):
    (tmp_path / "one.csv").write_text("v\n1.5\n")
    assert "in 1 stream (1 sample)." in run(capsys, "detect", tmp_path / "one.csv").err


@pytest.mark.parametrize("command", ["detect", "segment", "incidents", "inspect"])
def test_a_table_gives_times_in_the_zone_that_it_names(capsys, tmp_path, command):
    path = save(tmp_path / "pump.csv", flow=signal(1500))
    table = run(capsys, command, path, "--time-zone", "Asia/Tokyo").out
    assert " (Asia/Tokyo)  " in table
    assert "2026-03-01 12:" in table and "2026-03-01 03:" not in table


def test_a_row_whose_time_is_unreadable_does_not_stop_a_grid(capsys, tmp_path):
    rows = [f"{'7-?' if n == 70 else n},{x}" for n, x in enumerate(SIGNALS["early"])]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,flow", *rows]))
    result = run(capsys, "detect", path, "--every", "1s", "--format", "jsonl")
    assert result.status == 0
    assert any(abs(event["index"] - 1000) < 20 for event in result.events)
    assert "1 sample(s) had no time" in result.err
