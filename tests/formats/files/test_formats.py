"""JSON, line protocol and the binary formats."""

import gzip
import io
import json
import subprocess
import sys
import wave
import zipfile
from datetime import datetime, time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile

from streamcp import InputError

MOMENTS = [datetime(2024, 3, 25, 10, 0, second) for second in range(4)]
TIMES = list(map(str, MOMENTS))
BOTH = {"flow": [1.5, 2, None, 0.25], "temp": [20, 18, 23, 19]}
COLUMNS = {"time": TIMES, **BOTH}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
ROWS = [list(record.values()) for record in RECORDS]
FRAME = pd.DataFrame({**COLUMNS, "time": MOMENTS})


def lines(items):
    return "".join(json.dumps(item) + "\n" for item in items)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


CELLS = [[moment, *row[1:]] for moment, row in zip(MOMENTS, ROWS, strict=True)]
SAME = {
    "lines": lines(RECORDS),
    "lines, gzip": gzip.compress(lines(RECORDS).encode()),
    "lines, utf-16": lines(RECORDS).encode("utf-16"),
    "lines with NaN": lines(RECORDS).replace("null", "NaN"),
    "lines with absent keys": lines({k: v for k, v in r.items() if v} for r in RECORDS),
    "lines of text": lines({k: str(v) for k, v in r.items()} for r in RECORDS),
    "lines cut short": lines(RECORDS) + '{"time": "2024-03-25 10:00:04", "flow": 1',
    "lines begun midway": 'mp": 20}\n' + lines(RECORDS),
    "lines with a broken one": lines(RECORDS[:1]) + "{oops\n" + lines(RECORDS[1:]),
    "lines of arrays": lines([list(COLUMNS), *ROWS]),
    "lines, newest first": lines(RECORDS[::-1]),
    "array": json.dumps(RECORDS),
    "array, indented": json.dumps(RECORDS, indent=2),
    "array, one a line": "[" + lines(RECORDS).replace("}\n{", "},\n{") + "]",
    "array with remarks": "// exported\n" + json.dumps(RECORDS)[:-1] + ",]",
    "array cut short": json.dumps(RECORDS)[:-1] + ', {"time": "2024-03',
    "array of arrays": json.dumps([list(COLUMNS), *ROWS]),
    "array in an array": json.dumps([RECORDS]),
    "objects, indented": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "wrapped": json.dumps({"meta": {"tags": [1, 2]}, "feeds": RECORDS}, indent=1),
    "wrapped, with a last comma": json.dumps({"feeds": RECORDS})[:-1] + ",}",
    "columns": json.dumps({"latitude": 52.5, "hourly": COLUMNS}),
    **{
        f"pandas {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "parquet": saved(FRAME.to_parquet),
    "parquet with an index": saved(FRAME.set_index("time").to_parquet),
    "parquet with a zone": saved(
        FRAME.assign(time=FRAME.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")).to_parquet
    ),
    "parquet with its text as bytes": saved(
        FRAME.assign(time=[text.encode() for text in TIMES]).to_parquet
    ),
    "parquet of some of pandas' rows": saved(FRAME.set_axis([3, 4, 9, 7]).to_parquet),
    "xlsx": workbook(data=[list(COLUMNS), *CELLS]),
    "xlsx with a cover and a title": workbook(
        cover=[["Report"], ["Pumps", 2]],
        data=[
            ["Pump 7"],
            [],
            [None, *COLUMNS],
            *([None, *row] for row in CELLS),
            [],
            [None, "Sum", 3],
        ],
    ),
    "xlsx with the time apart": workbook(
        data=[["Date", "Time", *BOTH], *([m.date(), m.time(), *rest] for m, *rest in CELLS)]
    ),
    "npy records": saved(lambda file: np.save(file, FRAME.to_records(index=False))),
}


@pytest.mark.parametrize("name", SAME)
def test_every_format_reads_the_same(load, name):
    result = load(SAME[name])
    assert (result.values, result.first_times) == (BOTH, TIMES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1.5, null, 3]", {"0": [1.5, None, 3]}),
        ("[1,\n2,\n7]\n", {"0": [1, 2, 7]}),
        ("[[1, 5], [7, 2]]", {"0": [1, 7], "1": [5, 2]}),
        ('{"v": 1}', {"v": [1]}),
        (lines([{"a": {"x": 1}, "b": [5, 6]}] * 2), {"a.x": [1, 1], "b.0": [5, 5], "b.1": [6, 6]}),
        (lines([{"v": 1}, {"v": "unavailable"}, {"v": True}]), {"v": [1, None, 1]}),
        (lines([{"v": 1}, {"v": 10**30}]), {"v": [1, 1e30]}),
        (
            lines({"stream": s, "value": n} for n, s in enumerate("abba")),
            {"a": [0, 3], "b": [1, 2]},
        ),
    ],
)
def test_shapes_of_json(load, text, expected):
    assert load(text).values == expected


def test_a_rate_beside_the_samples_is_used(load):
    result = load('{"sample_rate": 50, "x": [1, 5, 2]}')
    assert (result.values, result.recording.rate) == ({"x": [1, 5, 2]}, 50)


@pytest.mark.parametrize("write", [json.dumps, lines])
def test_json_in_pieces_with_a_key_that_comes_late(load, small_chunks, write):
    records = [{"é": n % 7 / 8} | ({"late": n % 3} if n > 800 else {}) for n in range(1000)]
    result = load(write(records))
    assert result.values == {key: [record.get(key) for record in records] for key in ("é", "late")}


def test_numbers_are_not_split_between_pieces(load, small_chunks):
    values = np.random.default_rng(1).normal(size=500).tolist()
    assert load(json.dumps(values)).values == {"0": values}


def test_line_protocol(load):
    result = load(
        "# DML\n"
        'air,site=roof temp=1.5,note="a b" 1711360800000000000\n'
        "power value=7i 1711360800000000000\n"
        "not a point\n"
        "air,site=roof temp=2.5,fan=t 1711360801000000000\n"
        "power value=8i 17113608"
    )
    assert result.values == {
        "air,site=roof/temp": [1.5, 2.5],
        "air,site=roof/fan": [1],
        "power": [7],
    }
    assert (result.first_times, result.recording.skipped) == (TIMES[:2], 2)


def test_line_protocol_without_times(load):
    result = load("air temp=1\nair temp=5\n")
    assert (result.values, result.first_times) == ({"air/temp": [1, 5]}, [])
    assert result.recording.time_columns == ()


def test_parquet_types(load):
    frame = pl.DataFrame(
        {
            "elapsed": [timedelta(seconds=n) for n in (0, 0, 2, 2)],
            "sensor": pl.Series(list("abab"), dtype=pl.Categorical),
            "price": [Decimal("1.5"), Decimal("2.5"), None, Decimal("0.5")],
            "open": [True, False, False, True],
            "axis": [{"x": x} for x in (4, 9, 2, 7)],
            "raw": [b"\xff"] * 4,
            "list": [[1, 2]] * 4,
        }
    )
    result = load(saved(frame.write_parquet), columns="a")
    assert result.values == {"a/price": [1.5, None], "a/open": [1, 0], "a/axis.x": [4, 2]}
    assert result.first_times == [0, 2]


def test_a_workbooks_numbers_are_never_ambiguous(load):
    values = [1.012, 987, 993]
    assert load(workbook(data=[["v"], *zip(values)])).values == {"v": values}


def test_sheets_can_be_chosen(load):
    book = workbook(one=[["a"], [1], [5]], two=[["time", "b"], [time(0, 1), 7], [time(0, 2), 2]])
    assert "Read the sheet 'one', of one, two" in load(book).notes
    assert load(book, sheet="two").values == load(book, sheet=2).values == {"b": [7, 2]}
    with pytest.raises(InputError, match="no sheet 'three'; its sheets are one, two"):
        load(book, sheet="three")


@pytest.mark.parametrize("arrange", [np.array, np.asfortranarray, np.transpose, np.float16])
def test_npy_in_any_order(load, arrange, monkeypatch):
    monkeypatch.setattr("streamcp.formats.table.CELLS_PER_FRAME", 1)
    array = np.random.default_rng(2).integers(-99, 99, (3500, 2)).astype(">i2")
    result = load(saved(lambda file: np.save(file, arrange(array))))
    assert result.values == {"0": array[:, 0].tolist(), "1": array[:, 1].tolist()}


def test_npy_arrays_after_the_first_are_named(load):
    result = load(2 * saved(lambda file: np.save(file, [1.0, 7.0, 2.0])))
    assert result.values == {"0": [1, 7, 2]}
    assert "after its first array were not read" in result.notes


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
@pytest.mark.parametrize("several", [("f8", 2), [("x", "f8"), ("y", "f8")]])
def test_npy_fields_of_any_name_and_of_several_values(load, several):
    array = np.zeros(3, [("温度", "f8"), ("xy", several)])
    array["温度"] = 1, 7, 2
    result = load(saved(lambda file: np.save(file, array)))
    assert result.values == {"温度": [1, 7, 2]}
    assert "xy was left out" in result.notes


@pytest.mark.filterwarnings("error")
def test_a_wav_that_is_cut_within_a_sample(load):
    samples = np.array([1, 7, 2, 5], "i2")
    result = load(saved(lambda file: soundfile.write(file, samples, 8000, format="WAV"))[:-1])
    assert result.values == {"0": [1, 7, 2]}
    assert "states 8 bytes" in result.notes


def test_wav_gives_the_stored_integers_and_the_rate(load):
    def write(file):
        with wave.open(file, "wb") as sound:
            sound.setparams((2, 2, 8000, 0, "NONE", ""))
            sound.writeframes(np.array([0, -32768, 1, 32767, 2, 5], "<i2").tobytes())

    result = load(saved(write))
    assert (result.values, result.recording.rate) == (
        {"0": [0, 1, 2], "1": [-32768, 32767, 5]},
        8000,
    )


@pytest.mark.parametrize(("subtype", "half"), [("PCM_24", 2**22), ("PCM_U8", 64), ("FLOAT", 0.5)])
def test_other_wav_samples(load, subtype, half):
    content = saved(lambda file: soundfile.write(file, [0.5, -0.5], 100, subtype, format="WAV"))
    assert load(content).values == {"0": [half, -half]}


def archive(name, size):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
            packed.writestr(name, b" " * size)

    return saved(write)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[{"v": 1}, {"v": oops}, {"v": 3}]', "JSON is broken at 'oops"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "no rows of data"),
        (json.dumps({f"k{n}": 1 for n in range(5000)}), "limit is 4,096"),
        (SAME["parquet"][:-20], "damaged, or isn't parquet"),
        (SAME["xlsx"][:-200], "damaged, or isn't xlsx"),
        (archive("data.csv", 10), "zip archive but no xlsx"),
        (archive("xl/sheet.xml", 2 << 20), "unpacks to 2 MiB, and the limit is 1 MiB"),
        (b"RIFF\0\0\0\0WAVEjunk", "damaged, or isn't wav"),
        (SAME["npy records"][:-9], "cut short"),
        (saved(lambda file: np.save(file, np.zeros((2, 2, 2)))), "the shape"),
        (saved(lambda file: np.save(file, np.array([{}]))), "holds object"),
        (saved(lambda file: np.save(file, np.ones(3, complex))), "holds complex"),
    ],
    ids=lambda case: case if len(case) < 45 and isinstance(case, str) else "",
)
def test_refusals_name_the_cause(load, content, cause, monkeypatch):
    monkeypatch.setattr("streamcp.formats.containers.workbook.MAX_UNPACKED", 1 << 20)
    with pytest.raises(InputError, match=cause):
        load(content)


def test_gzip_that_is_cut_short_gives_what_it_holds(load):
    values = np.random.default_rng(3).normal(size=3000).round(6).tolist()
    result = load(gzip.compress("".join(f"{value:.6f}\n" for value in values).encode())[:-2000])
    assert len(result.values["0"]) > 2000
    assert result.values["0"] == values[: len(result.values["0"])]
    assert "gzip data is cut short" in result.notes


def test_parquet_with_an_offset_for_a_zone_and_wide_decimals(load):
    values = [Decimal("1.5"), Decimal("-2.25"), None, Decimal(7)]
    columns = {
        "time": pa.array(MOMENTS, pa.timestamp("ms")).cast(pa.timestamp("ms", "+05:30")),
        "narrow": pa.array(values, pa.decimal256(20, 4)),
        "wide": pa.array(values, pa.decimal256(50, 4)),
        "inner": pa.array([{"x": x} for x in values], pa.struct({"x": pa.decimal256(50, 4)})),
    }
    result = load(saved(lambda file: pq.write_table(pa.table(columns), file)))
    assert (result.values, result.first_times) == ({"narrow": [1.5, -2.25, None, 7]}, TIMES)
    assert "wide was left out: its decimals have over 38 digits" in result.notes


def test_parquet_in_many_parts(load, monkeypatch):
    monkeypatch.setattr("streamcp.formats.table.CELLS_PER_FRAME", 1)
    values = np.random.default_rng(2).normal(size=20_000).tolist()
    content = saved(lambda file: pl.DataFrame({"*": values}).write_parquet(file))
    assert load(content).values == load(gzip.compress(content)).values == {"(*)": values}


def test_reading_needs_no_pyarrow(tmp_path):
    (tmp_path / "a").write_bytes(SAME["parquet with a zone"])
    FRAME.to_csv(tmp_path / "b")
    script = (
        "import sys; sys.modules['pyarrow'] = None; import streamcp\n"
        "for path in 'ab': print(next(iter(streamcp.read(path))).times[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["2024-03-25T10:00:00.000000000"] * 2


@pytest.mark.parametrize("stated", [0, 1000, 2**31])
@pytest.mark.parametrize("values", [np.arange(3000) * 7 % 999, np.zeros(3000)], ids=["", "silence"])
def test_a_wav_header_that_was_never_finalised(load, stated, values):
    whole = saved(lambda file: soundfile.write(file, values.astype("i2"), 100, format="WAV"))
    sizes = [size.to_bytes(4, "little") for size in (stated + 36, stated)]
    result = load(whole[:4] + sizes[0] + whole[8:40] + sizes[1] + whole[44:])
    assert result.values == {"0": values.tolist()}
    assert "6,000 were read" in result.notes
    tagged = load(whole + b"LIST\x04\0\0\0INFO")
    assert (tagged.values, tagged.notes) == (result.values, "")


def test_edf_is_refused_by_its_name(load):
    with pytest.raises(InputError, match="an EDF or BDF recording"):
        load(b"0".ljust(8) + b"X X X X".ljust(160) + b"01.03.2612.00.00512".ljust(600) + bytes(99))
