import pytest

pytest.importorskip("pyspark")

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from streamcp import InputError
from streamcp.spark.folder import Folder
from streamcp.spark.session import cause
from tests.formats.files.reading import plain_time, read_all
from tests.formats.messages import receive

NOON = 1_772_366_400_250_000


def rows_of(spark, folder, key=None, unit=None):
    samples = Folder(str(folder), None, {}).samples(
        spark, streaming=False, key=key, time="time", values=["value"], order=None, time_unit=unit
    )
    return samples.rows.collect()


def first_time(spark, folder, time, value="1.5", unit=None):
    (folder / "a.csv").write_text(f'\ufefftime,value\r\n"{time}","{value}"\r\n')
    return rows_of(spark, folder, unit=unit)[0].time


@pytest.mark.parametrize(
    ("time", "unit", "expected"),
    [
        ("2026-03-01T13:00:00.25+01:00", None, NOON),
        ("1772366400.25", None, NOON),
        ("1772366400250", None, NOON),
        ("1772366400250000", "us", NOON),
        ("1772366400250001999", None, NOON + 1),
        ("2026", None, 2026.0),
        ("1500", "ms", 1.5),
    ],
)
def test_times_are_read_by_their_spelling_and_size(spark, tmp_path, time, unit, expected):
    assert first_time(spark, tmp_path, time, unit=unit) == expected


@pytest.mark.parametrize(
    ("time", "value", "words"),
    [
        ("01/03/2026 12:00", "1", "neither ISO 8601 nor a number"),
        ("12:00:00", "1", "neither ISO 8601 nor a number"),
        ("1", "1,5", "text such as '1,5'"),
    ],
)
def test_a_column_that_would_be_misread_is_refused(spark, tmp_path, time, value, words):
    with pytest.raises(InputError, match=words):
        first_time(spark, tmp_path, time, value)


@pytest.mark.parametrize(
    ("names", "key"),
    [
        (["a.csv", "B.CSV"], None),
        (["a.csv", "day=2/b.csv"], None),
        (["2026/site=1/a.csv", "2027/site=1/b.csv"], None),
        (["export/site=1/a.csv", "export/site=2/b.csv"], None),
        (["site=1/a.csv", "site=2/march/b.csv"], "site"),
    ],
)
def test_no_file_is_passed_over(spark, tmp_path, names, key):
    for number, name in enumerate(names):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"time,value\n1,{number}\n")
    (tmp_path / "README.txt").write_text("not samples")
    assert sorted(row.value for row in rows_of(spark, tmp_path, key)) == [0, 1]


@pytest.mark.parametrize(
    ("text", "words"), [("", "files are empty"), ("time;value\n1;2\n", "--option 'sep=;'")]
)
def test_a_csv_file_without_columns_is_explained(spark, tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        rows_of(spark, tmp_path)


def test_a_parquet_file_with_other_types_is_named(spark, tmp_path):
    pq.write_table(pa.table({"time": [1], "value": [1]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"time": [2], "value": [1.5]}), tmp_path / "b.parquet")
    with pytest.raises((PySparkException, Py4JError)) as raised:
        rows_of(spark, tmp_path)
    said = cause(str(raised.value))
    assert said.endswith(
        "b.parquet: its column value holds DOUBLE, and another file's holds bigint"
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_table_gives_the_same_on_spark_as_in_a_file_and_in_messages(spark, tmp_path, seed):
    random = np.random.default_rng(seed)
    seconds = 1_772_366_400 + np.cumsum(random.integers(1, 99, 40))
    times = [seconds, seconds * 1000, np.char.add(seconds.astype("M8[s]").astype(str), "Z")][seed]
    numbers = random.integers(-99, 99, 40) / 4
    columns = {
        "door": random.choice(["open", "Closed", "yes", "NO", "on", "unknown"], 40),
        "power": [f"{x} {'kW' if n % 9 == 8 else 'W'}" for n, x in enumerate(numbers)],
        "level": [("NA" if n % 7 == 6 else x) for n, x in enumerate(numbers[::-1])],
    }
    rows = [("time", *columns), *zip(times, *columns.values(), strict=True)]
    text = "\n".join(",".join(map(str, row)) for row in rows) + "\n"
    (tmp_path / "a.csv").write_text(text)
    samples = Folder(str(tmp_path), None, {}).samples(
        spark, streaming=False, key=None, time="time", values=[*columns], order=None, time_unit=None
    )
    found = {name: {} for name in columns}
    for row in samples.rows.collect():
        found[row.stream][plain_time(np.datetime64(row.time * 1000, "ns"))] = row.value
    for result in (read_all(tmp_path / "a.csv"), receive([text])):
        for name, values in result.values.items():
            pairs = zip(result.times[name], values, strict=True)
            assert {t: x for t, x in pairs if x is not None} == {
                t: x for t, x in found[name].items() if x is not None
            }
        assert set(result.values) == set(columns)
