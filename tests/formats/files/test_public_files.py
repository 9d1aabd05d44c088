"""The public recordings beside the checkout."""

import csv
import json

import numpy as np
import pytest

from tests.formats.files.reading import read_all

WILD = ["labview.lvm", "phyphox.csv", "campbell_toa5.dat", "rigol.csv", "r_write_csv.csv"]
WILD += ["semicolon_decimal_comma.csv", "influx.lp", "home_assistant_history.csv", "tone.wav"]


@pytest.mark.parametrize("name", WILD)
def test_files_as_loggers_write_them(data, name):
    expected = json.loads((data / "wild" / "expected.json").read_text())[name]
    result = read_all(data / "wild" / name)
    recording = result.recording
    assert recording.rows == expected["rows"]
    assert next(iter(recording.time_columns), None) == expected["time_column"]
    chosen = list(read_all(data / "wild" / name, columns=expected["column"]).values.values())
    assert (chosen[0][0], chosen[-1][-1]) == (expected["first"], expected["last"])
    assert sum(map(len, chosen)) == expected["rows"]
    assert len(result.values) == len(chosen) * len(expected["value_columns"])
    if not recording.stream_columns:
        assert list(result.values) == list(map(str, expected["value_columns"]))
    if "step_s" in expected or "rate_hz" in expected:
        assert recording.rate == pytest.approx(expected.get("rate_hz") or 1 / expected["step_s"])


@pytest.mark.parametrize("folder", ["babyecg", "nab", "seismic", "skab", "tcpd", "tssb"])
def test_plain_files_agree_with_the_csv_module(data, folder):
    for path in sorted((data / folder).rglob("*.csv"))[::4]:
        with path.open() as file:
            names, *rows = filter(
                None, csv.reader(file, delimiter=";" if folder == "skab" else ",")
            )
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        times = columns.pop("timestamp", None) or columns.pop("datetime", ())
        result = read_all(path)
        assert (list(result.values), result.first_times) == (list(columns), list(times))
        for name, cells in columns.items():
            expected = [float(cell or "nan") for cell in cells]
            np.testing.assert_array_equal(np.array(result.values[name], float), expected)
