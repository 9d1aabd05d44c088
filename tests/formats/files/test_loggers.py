"""Made-up readings in the layouts of well-known loggers, none of which the reader knows by name."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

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
