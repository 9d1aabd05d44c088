import pytest

pytest.importorskip("pyspark")

from streamcp import InputError
from streamcp.spark.folder import Folder

NOON = 1_772_366_400_250_000


def first_time(spark, folder, time, value="1.5", unit=None):
    (folder / "a.csv").write_text(f'\ufefftime,value\r\n"{time}","{value}"\r\n')
    samples = Folder(str(folder), None, {}).samples(
        spark, streaming=False, key=None, time="time", values=["value"], order=None, time_unit=unit
    )
    return samples.rows.first().time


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
