"""Which streams a table holds, in whatever pieces it arrives."""

import numpy as np
import pytest

import streamcp
from streamcp import InputError

A = [1.5, 2.5, 1.25, 3.5, 2.25, 1.75]
B = [51.5, 50.25, 52.5, 49.5, 50.75, 51.25]


def long_rows(pattern, names=("a", "b"), lag=0):
    return [
        pattern.format(t=f"2024-03-25 10:0{n}:0{lag * side}", s=names[side], v=values[n]) + "\n"
        for n in range(6)
        for side, values in enumerate((A, B))
    ]


ROWS = long_rows("{t},{s},{v}")
LONG = {
    "interleaved": ["time,sensor,value\n", *ROWS],
    "one after the other": ["time,sensor,value\n", *ROWS[::2], *ROWS[1::2]],
    "newest first": ["time,sensor,value\n", *ROWS[::-1]],
    "any names": ["wann,wo,wieviel\n", *ROWS],
    "any names, one after the other": ["wann,wo,wieviel\n", *ROWS[::2], *ROWS[1::2]],
    "any names, each at its own time": ["wann,wo,wieviel\n", *long_rows("{t},{s},{v}", lag=1)],
    "a total": ["sensor,time,value\n", *long_rows("{s},{t},{v}"), "Total,,318.5\n"],
    "one name padded": ["time,sensor,value\n", ROWS[0].replace(",a", ",\u00a0a "), *ROWS[1:]],
    "any names and times, one after the other": [
        "wann,wo,wieviel\n",
        *sorted(long_rows("{t},{s},{v}", lag=1), key=lambda row: row.split(",")[1]),
    ],
    "no header": ROWS,
    "no times": ["name,value\n", *long_rows("{s},{v}")],
    "with units": ["time,tag,value,unit\n", *long_rows("{t},{s},{v},{s}-unit")],
    "with a constant site": ["time,station,metric,value\n", *long_rows("{t},roof,{s},{v}")],
    "with row numbers": ["id,time,tag,value\n", *(f"{n},{row}" for n, row in enumerate(ROWS))],
}


@pytest.mark.parametrize("name", LONG)
def test_a_long_table_gives_a_stream_for_each_sensor(load, name):
    assert load("".join(LONG[name])).values == {"a": A, "b": B}


@pytest.mark.parametrize("name", ["sensor_id", "channel", "Messstelle"])
def test_sensors_may_be_numbered(load, name):
    text = f"time,{name},value\n" + "".join(long_rows("{t},{s},{v}", names=(7, 9)))
    assert load(text).values == {"7": A, "9": B}


def test_several_labels_and_values_make_paths(load):
    rows = [row for site in "xy" for row in long_rows(f"{{t}},{site},{{s}},{{v}},{{v}}")]
    text = "time,device,metric,low,high\n" + "".join(rows)
    names = [f"{site}/{s}/{side}" for site in "xy" for s in "ab" for side in ("low", "high")]
    assert list(load(text).values) == names
    assert list(load(text, columns=["x/b", "y/a/low"]).values) == ["x/b/low", "x/b/high", "y/a/low"]
    assert list(load(text, columns="low", exclude="x/*").values) == ["y/a/low", "y/b/low"]


def test_a_status_column_splits_nothing_unless_asked(load):
    text = "time,status,v\n" + "".join(
        f"{n},{'ok' if n % 3 else 'warn'},{n % 5}\n" for n in range(30)
    )
    assert list(load(text).values) == ["v"]
    assert list(load(text, stream_column="status").values) == ["warn", "ok"]
    assert list(load("".join(LONG["interleaved"]), stream_column="none").values) == ["value"]


def test_a_label_of_faults_splits_nothing(load):
    rows = [f"{n},{n * 7 % 5},{'fault' if 10 < n < 20 else 'normal'}\n" for n in range(30)]
    assert list(load("".join(["time,value,label\n", *rows])).values) == ["value"]


def test_one_wild_value_makes_no_sensors_of_a_remark(load):
    rows = [f"{n},{'rain' if n % 2 else 'sun'},{n * 7 % 5}\n" for n in range(30)]
    assert list(load("".join(["time,sky,v\n", *rows, "30,fog,1e9\n"])).values) == ["v"]


def test_sensors_that_report_words_are_left_out(load):
    modes = [f"select.mode,heating,2024-03-25T10:{n:02}:00Z\n" for n in range(30)]
    power = [f"sensor.power,{v},2024-03-25T10:0{n}:00Z\n" for n, v in enumerate([5, "unknown", 7])]
    result = load("".join(["entity_id,state,last_changed\n", *modes, *power]))
    assert result.values == {"sensor.power": [5, None, 7]}


def test_choosing_columns(load):
    text = "time,Flow,T [C],Batt1,Batt2\n0,1,2,3,4\n1,5,3,2,2\n2,2,7,7,1\n"
    assert list(load(text, columns=["flow", "T [C]"]).values) == ["Flow", "T [C]"]
    assert list(load(text, exclude=["batt*", "T [C]"]).values) == ["Flow"]
    with pytest.raises(InputError, match="no column or stream 'flux'; it has time, Flow"):
        load(text, columns="flux")
    with pytest.raises(InputError, match="'time' holds the times"):
        load(text, columns="time")
    with pytest.raises(InputError, match="leave no column"):
        load(text, exclude="*")


def test_a_column_that_starts_late_still_counts_from_the_first_row(load, small_chunks):
    lines = [f"{n},{n % 7},{n % 5 if n >= 900 else ''}\n" for n in range(1000)]
    result = load("t,early,late\n" + "".join(lines))
    assert result.values["late"] == [None] * 900 + [n % 5 for n in range(900, 1000)]
    assert result.times["late"][-1] == 999


def test_a_sensor_that_first_appears_late(load, small_chunks):
    lines = [f"{s},{n},{n % 7}\n" for s in "ab" for n in range(600)]
    expected = [n % 7 for n in range(600)]
    assert load("sensor,t,value\n" + "".join(lines)).values == {"a": expected, "b": expected}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("order", [1, -1])
def test_pieces_join_up_exactly(load, small_chunks, encoding, order):
    values = np.random.default_rng(0).normal(size=500).tolist()
    lines = [f'{n / 4},"né\r\nà",{value}\r\n' for n, value in enumerate(values)]
    result = load("".join(["time,note,µ\r\n", *lines[::order]]).encode(encoding))
    assert (result.values, result.first_times) == ({"µ": values}, [n / 4 for n in range(500)])
    assert result.recording.skipped == 0


def test_a_file_is_read_as_it_is_needed(tmp_path, small_chunks):
    path = tmp_path / "long.csv"
    path.write_text("v\n" + "1.5\n" * 10_000)
    recording = streamcp.read(path)
    assert len(next(iter(recording)).values) < 1000
    assert 0 < recording.progress < 0.2
    assert sum(len(block.values) for block in recording) == recording.rows == 10_000


def test_notes_are_logged_by_default(tmp_path, caplog):
    path = tmp_path / "gap.csv"
    path.write_text("a,b\n1,5\n\n7,2\n")
    list(streamcp.read(path))
    assert caplog.messages == ["Skipped 1 row: blank."]


def test_too_many_streams_are_refused(load, monkeypatch):
    monkeypatch.setattr("streamcp.formats.columns.streams.MAX_STREAMS", 10)
    with pytest.raises(InputError, match="more streams than the limit of 10"):
        load("sensor,value\n" + "".join(f"s{n},{n % 3}\n" for n in range(50)))
