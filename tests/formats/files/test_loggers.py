"""Made-up readings in the layouts of well-known loggers, none of which the reader knows by name."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from streamcp.errors import InputError

ROWS = 60
A, B = (np.random.default_rng(0).normal(20, 3, (2, ROWS))).round(3).tolist()
START = datetime(2024, 3, 25, 10, 0)
DATED = [str(START + timedelta(minutes=n)) for n in (0, 1)]

# The lines above the data, a row, the streams that hold A and B, and the first two times.
LOGGERS = {
    "HOBO": (
        '"Plot Title: 1001"\n"#","Date Time, GMT+00:00","Temp, °F (LGR S/N: 1001)","RH, %",'
        '"Coupler Detached","End Of File"',
        "{k},{t:%m/%d/%y %I:%M:%S %p},{a},{b},,",
        ["Temp, °F (LGR S/N: 1001)", "RH, %"],
        DATED,
    ),
    "iButton": (
        "1-Wire/iButton Part Number: DS1922L\nSample Rate:  Every 1 minute(s)\n"
        "Mission Samples:  60\nHigh Alarm:  80 °C\n\nDate/Time,Unit,Value",
        "{t:%d/%m/%y,%H:%M:%S},C,{a}",
        ["Value"],
        DATED,
    ),
    "Lascar": (
        "EasyLog USB,Time,Celsius(°C),Humidity(%rh),Serial Number",
        "{k},{t},{a},{b}{once}",
        ["Celsius(°C)", "Humidity(%rh)"],
        DATED,
    ),
    "Graphtec": (
        "Vendor,GRAPHTEC\nSampling interval,1min\nStart time,2024-03-25,10:00:00\nAMP settings\n"
        "CH,Signal name,Input,Range,Filter,Span\nCH1,CH 1,TEMP,TC_K,Off,2000,-200,degC\nData\n"
        "Number,Date&Time,ms,CH1,CH2,Alarm1-10,AlarmOut\nNO.,Time,ms,degC,degC,A1234567890,A1234",
        "{k},{t:%Y/%m/%d %H:%M:%S},0,+ {a},+ {b},LLLLLLLLLL,LLLL",
        ["CH1", "CH2"],
        DATED,
    ),
    "Tektronix, settings beside": (
        "Record Length,2.5e+03,,-0.001,{a0},\nSample Interval,1e-03,,0,{a1},\n"
        "Trigger Point,1.25e+03,,0.001,{a2},\n,,,0.002,{a3},\nSource,CH1,,0.003,{a4},\n"
        "Vertical Scale,5e-01,,0.004,{a5},",
        ",,,{late:.3f},{a},",
        ["4"],
        [-0.001, 0],
    ),
    "Tektronix, settings above": (
        "Model,MSO2024\nFirmware,1.25\n\nPoint Format,Y,\nHorizontal Units,S,\n"
        "Sample Interval,0.001,\nProbe,10,10\nVertical Units,V,V\nLabel,,\nTIME,CH1,CH2",
        "{s:e},{a},{b}",
        ["CH1", "CH2"],
        [0, 0.001],
    ),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt", "{s:+E},{a:+E},{b:+E}", ["1", "2"], [0, 0.001]),
    "Keysight, one channel": ("x-axis,1\nsecond,Volt", "{s:+E},{a:+E}", ["1"], [0, 0.001]),
    "Siglent": (
        "Record Length,Analog:60\nSample Interval,CH1:1e-03\nVertical Scale,CH1:2.00\n"
        "Source,CH1\nSecond,Value",
        "{s},{a}",
        ["Value"],
        [0, 0.001],
    ),
    "Rigol, unnamed time": (
        "X,CH1,CH2,\nSecond,Volt,Volt,",
        "{s},{a},{b},",
        ["CH1", "CH2"],
        [0, 0.001],
    ),
    "Rigol, step in the header": (
        "CH1(V),CH2(V),t0 = -1e-03s, tInc = 1e-03,",
        "{a},{b},,",
        ["CH1(V)", "CH2(V)"],
        1000,
    ),
    "PicoScope": (
        "Time\tChannel A\tChannel B\n(ms)\t(V)\t(mV)\n",
        "{n}.00000000\t{a}\t{b}",
        ["Channel A", "Channel B"],
        [0, 0.001],
    ),
    "LabVIEW, a time for each channel": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t10:45:47.03\n***End_of_Header***\t\n\t\n"
        "Samples\t60\t\t60\t\nY_Unit_Label\tVolts\t\tg\t\nX_Dimension\tTime\t\tTime\t\n"
        "Delta_X\t1E-3\t\t1E-3\t\n***End_of_Header***\t\t\t\t\n"
        "X_Value\tVoltage\tX_Value\tAcceleration\tComment",
        "{s}\t{a}\t{s}\t{b}",
        ["Voltage", "Acceleration"],
        [0, 0.001],
    ),
    "LabVIEW, one channel and no times": (
        "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\t\nChannels\t1\t\n"
        "Y_Unit_Label\tVolts\t\nDelta_X\t0,001\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment",
        "\t{a}",
        ["Voltage"],
        1000,
    ),
    "NOAA buoy": (
        "#YY  MM DD hh mm WSPD  ATMP  VIS\n#yr  mo dy hr mn  m/s  degC  nmi",
        "{t:%Y %m %d %H %M} {a:6} {b:6}   MM",
        ["WSPD", "ATMP"],
        DATED,
    ),
    "NOAA daily": (
        '"STATION","NAME","DATE","TMAX","TMIN"',
        '"USW0001","AN AIRPORT, NY US","{t:%Y-%m-%dT%H:%M:%S}","{a}","{b}"',
        ["TMAX", "TMIN"],
        DATED,
    ),
    "USGS": (
        "# Data provided for site 01\n#    TS   parameter     Description\n#\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t69_00060\t69_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t01646500\t{t:%Y-%m-%d %H:%M}\tUTC\t{a}\tP",
        ["69_00060"],
        DATED,
    ),
    "German weather service": (
        "STATIONS_ID;MESS_DATUM;TT_10;RF_10;eor",
        "        44;{t:%Y%m%d%H%M};  {a};  {b};eor",
        ["TT_10", "RF_10"],
        DATED,
    ),
    "InfluxDB annotated CSV": (
        "#group,false,false,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement",
        ",,0,2024-03-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%SZ},{a},temp,air\n"
        ",,1,2024-03-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%SZ},{b},hum,air",
        ["temp", "hum"],
        DATED,
    ),
    "ThingSpeak": (
        "created_at,entry_id,field1,field2,status",
        "{t} UTC,{k},{a},{b},",
        ["field1", "field2"],
        DATED,
    ),
    "Sensor Logger": (
        "time,seconds_elapsed,z,y",
        "{epoch}000000000,{s},{a},{b}",
        ["z", "y"],
        DATED,
    ),
    "Windows performance monitor": (
        r'"(PDH-CSV 4.0) (UTC)(0)","\\PC\Processor(0)\% Processor Time","\\PC\Memory\Pages/sec"',
        '"{t:%m/%d/%Y %H:%M:%S}.000","{a}","{b}"',
        [r"\\PC\Processor(0)\% Processor Time", r"\\PC\Memory\Pages/sec"],
        DATED,
    ),
    "OpenBCI": (
        "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1",
        "{wrapped}.0, {a}, {b}",
        ["EXG Channel 0", "EXG Channel 1"],
        250,
    ),
    "GCDC": (
        ";Title, http://example.org, x16\n;Version, 1.0, Build date, Jan 1 2020\n"
        ";Start_time, 2024-03-25, 10:00:00.000\n;SampleRate, 1000,Hz\n;Headers, time,Ax,Ay",
        "{s},{a},{b}",
        ["Ax", "Ay"],
        [0, 0.001],
    ),
    "PhysioNet": (
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'",
        "'0:{s:06.3f}',{a},{b}",
        ["MLII", "V5"],
        [0, 0.001],
    ),
    "Solinst": (
        "Serial_number:\n1001\nLocation:\nWell 3\nLEVEL\nUNIT: m\nOffset: 0.000 m\n"
        "Date,Time,ms,LEVEL,TEMPERATURE",
        "{t:%Y/%m/%d,%I:%M:%S %p},0,{a},{b}",
        ["LEVEL", "TEMPERATURE"],
        DATED,
    ),
    "Siemens WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"Tank";"{t:%d.%m.%Y %H:%M:%S}";{a};1;45376416{k:03}.6\n'
        '"Pump";"{t:%d.%m.%Y %H:%M:%S}";{b};1;45376416{k:03}.6',
        ["Tank", "Pump"],
        DATED,
    ),
    "SMA inverter": (
        "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon\n\n;SN: 21;SN: 21\n"
        ";SB 3000;SB 3000\n;Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm:ss;kWh;kW",
        "{t:%d.%m.%Y %H:%M:%S};{a};{b}",
        None,
        DATED,
    ),
    "Weka": (
        "@relation rig\n@attribute a numeric\n@attribute b numeric\n@data",
        "{a},{b}",
        ["0", "1"],
        [],
    ),
    "Intel lab": ("", "{t:%Y-%m-%d %H:%M:%S}.000 {k} {a} {b}", ["3", "4"], DATED),
    "Arduino serial monitor": ("", "{t:%H:%M:%S}.000 -> {a},{b}", ["1", "2"], [36_000, 36_060]),
    "Python logging": ("", "{t},000 - INFO - {a}", None, DATED),
    "rosbag": (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.x,field.y",
        "{epoch}000000000,{k},{epoch}000000000,imu,{a},{b}",
        ["field.x", "field.y"],
        DATED,
    ),
    "Tera Term": ("", "[{t}.000] {a},{b}", ["1", "2"], DATED),
    "stamps in a cell of their own": ("", "[{t}],{a},{b}", ["1", "2"], DATED),
    "KNMI": ("YYYYMMDD,HHMM time,T,U", "{t:%Y%m%d,%H%M},{a},{b}", ["T", "U"], DATED),
    "PVGIS": ("time,G(i),T2m", "{t:%Y%m%d:%H%M},{a},{b}", ["G(i)", "T2m"], DATED),
    "ENTSO-E": ("MTU,Load", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y} 23:00,{a}", ["Load"], DATED),
    "saved again with semicolons": ("time,a,b;;", "{t},{a},{b};;", ["a", "b"], DATED),
    "saved again as one column": ('"time,""a"",b";', '"{t},{a},{b}";', ["a", "b"], DATED),
    "cells as formulas": ("time,a,b", '="{t}","=""{a}""",{b}', ["a", "b"], DATED),
    "printed bytes": ("", "b'{a},{b}\\r\\n'", ["0", "1"], []),
    "printed tuples": ("", "({epoch}, {a}, {b})", ["1", "2"], DATED),
    "SQL client": (
        "        time         |   a    |   b\n---------------------+--------+--------",
        " {t} | {a} | {b}",
        ["a", "b"],
        DATED,
    ),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_layout(load, logger):
    above, row, names, pace = LOGGERS[logger]
    early = above.count("{a")  # Samples that share their lines with settings.
    lines = [above.format(**{f"a{n}": A[n] for n in range(early)})] if above else []
    for n in range(early, ROWS):
        cells = {"n": n, "k": n + 1, "s": n / 1000, "late": (n - 1) / 1000, "wrapped": n % 32}
        cells |= {"t": START + timedelta(minutes=n), "epoch": 1711360800 + 60 * n}
        lines.append(row.format(a=A[n], b=B[n], once="" if n else ",012345", **cells))
    result = load("\n".join(lines) + "\n")
    assert list(result.values.values()) == [A, B][: 1 + ("{b" in row)]
    assert names is None or list(result.values) == names
    if isinstance(pace, list):
        assert result.first_times[:2] == pace
    else:
        assert result.recording.rate == pytest.approx(pace)


@pytest.mark.parametrize("line", ['"{}"', "{};;"])
def test_a_decimal_comma_is_not_taken_for_a_wrapped_row(load, line):
    text = "".join(line.format(str(a).replace(".", ",")) + "\n" for a in A)
    assert load(text).values == {"0": A}


@pytest.mark.parametrize(("head", "end"), [("sep=,\n", ""), ("", ",")])
def test_tabs_that_a_spreadsheet_has_saved_with_commas(load, head, end):
    rows = [("a", "b"), *zip(A, B, strict=True)]
    assert load(head + "".join(f"{a}\t{b}{end}\n" for a, b in rows)).values == {"a": A, "b": B}


def test_one_padded_cell_renames_no_stream(load):
    rows = (f"{n},{'rig' if n else ' rig '},{a},{B[n]}\n" for n, a in enumerate(A))
    assert load("".join(["time,device,a,b\n", *rows])).values == {"a": A, "b": B}


def test_a_switch_that_stays_off_is_a_signal(load):
    text = "x,Throttled [Yes/No]\n" + "".join(f"{a},No\n" for a in A)
    assert load(text).values == {"x": A, "Throttled [Yes/No]": [0] * ROWS}


POINTS = {
    name: [(1711360800 + 60 * n, x) for n, x in enumerate(values)]
    for name, values in {"a": A, "b": B}.items()
}
EXPORTS = {
    "Prometheus": {
        "data": {
            "result": [
                {"metric": {"job": name}, "values": [[t, str(x)] for t, x in points]}
                for name, points in POINTS.items()
            ]
        }
    },
    "Graphite": [
        {"target": name, "datapoints": [[x, t] for t, x in points]}
        for name, points in POINTS.items()
    ],
    "ThingsBoard": {
        name: [{"ts": 1000 * t, "value": str(x)} for t, x in points]
        for name, points in POINTS.items()
    },
    "CloudWatch": {
        "MetricDataResults": [
            {
                "Id": name,
                "Label": name,
                "Timestamps": [str(START + timedelta(minutes=n)) for n in reversed(range(ROWS))],
                "Values": [x for _, x in reversed(points)],
            }
            for name, points in POINTS.items()
        ]
    },
    "VictoriaMetrics": [
        {"metric": {"job": name}, "values": values, "timestamps": [t for t, _ in POINTS[name]]}
        for name, values in {"a": A, "b": B}.items()
    ],
    "InfluxDB 1": {
        "series": [
            {
                "name": name,
                "columns": ["time", "note", "x"],
                "values": [[t, None, x] for t, x in xs],
            }
            for name, xs in POINTS.items()
        ]
    },
    "points timed under any name": [
        {
            "name": name,
            "data": [
                {"startTime": str(START + timedelta(minutes=n)), "v": x}
                for n, x in enumerate(values)
            ],
        }
        for name, values in {"a": A, "b": B}.items()
    ],
    "traces of a plot": [
        {"name": name, "x": [str(START + timedelta(minutes=n)) for n in range(ROWS)], "y": values}
        for name, values in {"a": A, "b": B}.items()
    ],
    "Firebase": {f"-N{t}": {"ts": t, "a": a, "b": B[n]} for n, (t, a) in enumerate(POINTS["a"])},
    "pandas split": {
        "columns": ["a", "b"],
        "index": [1000 * t for t, _ in POINTS["a"]],
        "data": list(zip(A, B, strict=True)),
    },
}


@pytest.mark.parametrize("system", EXPORTS)
def test_json_export(load, system):
    result = load(json.dumps(EXPORTS[system]))
    assert result.values == {"a": A, "b": B}
    assert [times[:2] for times in result.times.values()] == [DATED, DATED]


@pytest.mark.parametrize("system", ["Graphite", "VictoriaMetrics"])
def test_json_export_with_a_series_on_each_line(load, system):
    assert load("\n".join(map(json.dumps, EXPORTS[system]))).values == {"a": A, "b": B}


@pytest.mark.parametrize("row", ["{year},{month},{a}", "{meter},{a}"])
def test_unnamed_numbers_that_only_resemble_a_date(load, row):
    cells = (
        {"year": 2000 + n // 12, "month": n % 12 + 1, "meter": 6 * 10**8 + n**2, "a": a}
        for n, a in enumerate(A)
    )
    assert load("".join(row.format(**each) + "\n" for each in cells)).first_times == []


def test_readings_in_a_list_go_by_their_names_not_their_places(load):
    pairs = ([{"name": "a", "v": a}, {"name": "b", "v": b}] for a, b in zip(A, B, strict=True))
    records = [{"data": pair[:: 1 if n % 3 else -1]} for n, pair in enumerate(pairs)]
    assert load(json.dumps(records)).values == {"data.a.v": A, "data.b.v": B}


# A round of lines, the streams that hold A and B, and whether they have times.
LOGS = {
    "JSON after a time": ('{t},000 INFO {{"a": {a}, "b": {b}}}', ["a", "b"], True),
    "JSON after a topic": ('{t} in/1 {{"x":{a}}}\n{t} out {{"x":{b}}}', ["in/1", "out"], True),
    "JSON in a cell": ('{t},in,"{{""x"": {a}}}"\n{t},out,"{{""x"": {b}}}"', ["in", "out"], True),
    "Python's dictionaries": ("{{'time': '{t}', 'a': {a}, 'b': {b}}}", ["a", "b"], True),
    "NumPy's rows": ("[ {a}  {b}]", ["0", "1"], False),
    "a sensor before the pairs": ("{t} hall x={a}\n{t} loft x={b}", ["hall", "loft"], True),
    "a tag before the pairs": ("I ({n}) dht: a={a} b={b}", ["a", "b"], False),
    "numbered sensors": ("Probe 1: {a} C\nProbe 2: {b} C", ["Probe 1", "Probe 2"], False),
    "a name twice": ("t={a} t={b}", ["t", "t (2)"], False),
    "axes": ("Accel X: -, Y: {a}\nGyro X: -, Y: {b}\nk: 1", ["Accel Y", "Gyro Y"], False),
    "ping": ("[{t}] 64 bytes from rig: ttl={a} time={b} ms", ["ttl", "time"], True),
}


@pytest.mark.parametrize("log", LOGS)
def test_printed_values(load, log):
    lines, names, timed = LOGS[log]
    cells = ({"n": n, "t": START + timedelta(minutes=n), "a": A[n], "b": B[n]} for n in range(ROWS))
    result = load("".join(lines.format(**each) + "\n" for each in cells), exclude="k")
    assert result.values == dict(zip(names, (A, B), strict=True))
    assert result.first_times[:2] == (DATED if timed else [])


def polled(first, second, gap):
    """Two sensors at nearly one level, which are asked `gap` seconds apart each minute."""
    lines = ["time,which,x"]
    for n in range(ROWS):
        time = START + timedelta(minutes=n)
        lines += [f"{time},{first},{A[n]}", f"{time + timedelta(seconds=gap)},{second},{B[n]}"]
    return "\n".join([*lines, ""])


def test_sensors_that_are_asked_in_rounds(load):
    assert load(polled("north", "south", gap=2)).values == {"north": A, "south": B}


def test_numbered_sensors_that_are_asked_in_rounds(load):
    rows = (f"{n}.0,0,{A[n]}\n{n}.002,1,{B[n] + 8:.3f}\n" for n in range(ROWS))
    values = load("".join(["time,index,x\n", *rows])).values
    assert values == {"0": A, "1": pytest.approx([b + 8 for b in B])}


@pytest.mark.parametrize("text", [polled("north", "south", gap=30), polled(3, 7, gap=0)])
def test_turns_that_prove_nothing_get_a_note(load, text):
    result = load(text)
    assert len(result.values["x"]) == 2 * ROWS
    assert "which goes round the same few values" in result.notes


@pytest.mark.parametrize(("name", "weekly"), [("weekday", 100), ("dayname", 0)])
def test_days_of_the_week_are_no_sensors(load, name, weekly):
    days = [START + timedelta(days=n) for n in range(ROWS)]
    rows = (f"{t},{t:%A},{t.weekday()},{A[n] + weekly * t.weekday()}\n" for n, t in enumerate(days))
    assert len(load("".join([f"time,{name},k,x\n", *rows])).values["x"]) == ROWS


def test_working_hours_are_no_sensors(load):
    times = [START + timedelta(days=n // 10, hours=n % 10) for n in range(ROWS)]
    rows = (f"{t},{t.hour},{A[n] + 30 * t.hour}\n" for n, t in enumerate(times))
    assert len(load("".join(["time,slot,x\n", *rows])).values["x"]) == ROWS


def timed_rows(order, values=A):
    return "".join(f"{START + timedelta(minutes=n)},{values[n]}\n" for n in order)


def test_rows_in_no_order_are_sorted(load):
    order = np.random.default_rng(1).permutation(ROWS).tolist()
    text = "time,x\n" + timed_rows(order)
    assert load(text).values == {"x": A}
    assert load(text, row_order="oldest-first").values == {"x": [A[n] for n in order]}


def test_a_long_file_in_no_order_gets_a_note(load, small_chunks):
    order = np.random.default_rng(1).permutation(ROWS).tolist()
    assert "sort them by time" in load("time,x\n" + timed_rows(order * 9)).notes


def test_one_late_row_stays_where_it_is(load):
    order = [*range(20), 21, 20, *range(22, ROWS)]
    result = load("time,x\n" + timed_rows(order))
    assert (result.values, result.notes) == ({"x": [A[n] for n in order]}, "")


def test_time_that_starts_again_gets_a_note(load):
    result = load("time,x\n" + timed_rows(range(ROWS)) + timed_rows(range(ROWS), B))
    assert result.values == {"x": A + B}
    assert "Time starts again" in result.notes


def test_a_second_table_is_not_joined_to_the_first(load):
    with pytest.raises(InputError, match="a second header has 'b' where the first has 'a'"):
        load("time,a\n" + timed_rows(range(ROWS)) + "\ntime,b\n" + timed_rows(range(ROWS), B))


@pytest.mark.parametrize(("step", "noted"), [(1, False), (5, True)])
def test_a_column_of_times_for_each_signal(load, step, noted):
    rows = (f"{n / 100},{A[n]},{step * n / 100},{B[n]}\n" for n in range(ROWS))
    result = load("".join(["X[s],a,X[s],b\n", *rows]))
    assert result.values == {"a": A, "b": B}
    assert ("If X[s] (2) times the columns after it" in result.notes) == noted


def test_samples_that_run_across_get_a_note(load):
    assert "Each of 60 columns" in load(",".join(map(str, A)) + "\n").notes


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("sec,nanosec", ["1711360800,0", "1711360800,250000000"], ["10:00:00", "10:00:00.25"]),
        ("time", [f"2024-03-25 10:00:00:{ms}" for ms in (50, 150)], ["10:00:00.05", "10:00:00.15"]),
        ("time", [f"2024-03-25 10:00:00:{cs}" for cs in (50, 75)], ["10:00:00.5", "10:00:00.75"]),
        ("time", [f'"Mar 25, 2024, {h}:00\u202fPM"' for h in (1, 2)], ["13:00:00", "14:00:00"]),
        ("time", [f'"Mar 25, 2024 @ {h}:00:00.000"' for h in (10, 11)], ["10:00:00", "11:00:00"]),
    ],
)
def test_more_spellings_of_a_time(load, header, cells, times):
    result = load(f"{header},x\n{cells[0]},1.5\n{cells[1]},2.5\n")
    assert result.times == {"x": [f"2024-03-25 {time}" for time in times]}


@pytest.mark.parametrize(("name", "values"), [("us", [12, 40]), ("ms", [12.5, 40.1, 9.5])])
def test_a_measurement_after_the_time_is_not_its_fraction(load, name, values):
    result = load(f"time,{name}\n" + timed_rows(range(len(values)), values))
    assert (result.values, result.first_times[:2]) == ({name: values}, DATED)


def test_am_and_pm_between_spaces_belong_to_the_time(load):
    result = load("Date Time v\n03/25/2024 12:59:00 PM 1.5\n03/25/2024 01:00:00 PM 2.5\n")
    assert result.values == {"v": [1.5, 2.5]}
    assert result.first_times == ["2024-03-25 12:59:00", "2024-03-25 13:00:00"]


def test_a_header_that_begins_with_a_time(load):
    head = "Linux 6.1 (rig) 03/25/2024 _x86_64_ (2 CPU)\n\n01:00:00 PM  rxpck  txpck  rxkB\n"
    rows = (f"01:{n:02}:30 PM  {A[n]}  {B[n]}  {A[n]}\n" for n in range(ROWS))
    result = load(head + "".join(rows))
    assert result.values == {"rxpck": A, "txpck": B, "rxkB": A}
    assert result.first_times[0] == 13 * 3600 + 30


def test_an_early_row_of_errors_is_no_header(load):
    rows = [f"10:{n:02}:00," + ",".join(["ERR" if n == 4 else str(A[n])] * 3) for n in range(ROWS)]
    values = load("\n".join(["time,a,b,c", *rows, ""])).values
    assert values == {name: [*A[:4], None, *A[5:]] for name in "abc"}
