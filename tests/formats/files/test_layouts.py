"""One small table, laid out as different people and programs would."""

import gzip

import pytest

from streamcp import InputError, UsageError

FLOW = [1.5, 2.25, 1.75, 3.5, 2.5, 1.25, 4.5, 2.75, 3.25, 1.5, 2.5, 3.75]
TEMP = [20.5, 19.25, 21.5, 20.75, 18.5, 22.25, 20.5, 19.75, 21.25, 20.5, 18.75, 19.5]
TIMES = [f"2024-03-25 10:00:{second:02}" for second in range(12)]
BOTH = {"flow": FLOW, "temp": TEMP}


def rows(pattern="{t},{f},{x}"):
    cells = zip(TIMES, FLOW, TEMP, strict=True)
    return "".join(pattern.format(t=t, f=f, x=x, n=n) + "\n" for n, (t, f, x) in enumerate(cells))


def inserted(line, text, at=5):
    lines = text.split("\n")
    return "\n".join([*lines[:at], line, *lines[at:]])


HEAD = "time,flow,temp\n"
PLAIN = HEAD + rows()
SPELLINGS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "one space": PLAIN.replace(",", " "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": HEAD + rows('{t},"{f}","{x}"').replace(".", ","),
    "quoted": '"time","flow","temp"\n' + rows('"{t}","{f}","{x}"'),
    "quoted and padded": '"time", "flow", "temp"\n' + rows('"{t}", "{f}", "{x}"'),
    "windows": PLAIN.replace("\n", "\r\n"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "dos end mark": PLAIN + "\x1a",
    "nuls after a power cut": PLAIN + "\0" * 300,
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 big, unmarked": PLAIN.encode("utf-16-be"),
    "utf-16 little, unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip members": gzip.compress(PLAIN[:100].encode()) + gzip.compress(PLAIN[100:].encode()),
    "title": "Pump 7, north hall\n\n" + PLAIN,
    "padded title": "Pump 7,,\n,,\n" + PLAIN,
    "settings": "Serial,1234\nStarted,2024-03-25 10:00:00\nGain,1,2\n\n" + PLAIN,
    "sections": "[Header]\nmodel=X1\n[Data]\n" + PLAIN,
    "a table of channels": "Channel,Low,High\nA,1,2\nB,3,4\n\n" + PLAIN,
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "units": HEAD + "UTC,l/min,°C\n" + rows(),
    "bracketed units": HEAD + ",[furlong],[stone]\n" + rows(),
    "groups": "Logger,Pump,Pump\n" + PLAIN,
    "merged groups": ",Pump,\n" + PLAIN,
    "ruled": HEAD + "-----,-----,-----\n" + rows(),
    "commented header": "# made by a script\n# " + PLAIN,
    "comments": "# one, two, three\n" + inserted("# valve, 3, 4", PLAIN) + "// end\n",
    "comment below the header": HEAD + "# a, b, c\n" + rows(),
    "fenced": f"```csv\n{PLAIN}```\n",
    "blank rows": "\n\n" + inserted("", inserted("  ", inserted(",,", PLAIN))) + "\n,,\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators in data only": HEAD + rows("{t},{f},{x},"),
    "leading separators": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "header repeated": inserted(HEAD.strip(), PLAIN, at=3),
    "remark": inserted("Logger restarted", PLAIN, at=3),
    "remark with a number": inserted("Battery low 3.1 V, code 7", PLAIN),
    "footer": PLAIN + "\nTotal,30.5,244\nSamples,12\nEnd of file\n",
    "cut in the time": PLAIN + "2024-03-25 10:0",
    "cut in a value": PLAIN + "2024-03-25 10:00:12,1.",
    "two rows run together": inserted("2024-03-25 10:00:04,1.2024-03-25 10:00:05,2,3", PLAIN),
    "newest first": HEAD + "".join(reversed(rows().splitlines(keepends=True))),
    "time last": "flow,temp,time\n" + rows("{f},{x},{t}"),
    "row numbers": ",time,flow,temp\n" + rows("{n},{t},{f},{x}"),
    "record numbers": "time,RECORD,flow,temp\n" + rows("{t},{n},{f},{x}"),
    "constant serial": "time,device_id,flow,temp\n" + rows("{t},7,{f},{x}"),
    "constant device": "time,device,flow,temp\n" + rows("{t},pump7,{f},{x}"),
    "notes": "time,flow,temp,note\n" + rows("{t},{f},{x},all well, so far"),
    "notes over two lines": "time,note,flow,temp\n" + rows('{t},"all\nwell",{f},{x}'),
    "stray quotes": "time,note,flow,temp\n" + rows('{t},5" pipe,{f},{x}'),
    "units in cells": HEAD + rows("{t},{f} l/min,{x}°C"),
    "exponents": HEAD + rows("{t},{f:+.6E},{x:.6e}"),
    "date and time apart": "Date,Time,flow,temp\n" + rows().replace(" ", ","),
    "markdown": "| time | flow | temp |\n|---|---|---|\n" + rows("| {t} | {f} | {x} |"),
    "names in cells": rows("{t},flow={f},temp={x}"),
    "a serial monitor": rows("{t} -> flow: {f}, temp: {x}"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_the_same(load, name):
    result = load(SPELLINGS[name])
    assert result.values == BOTH
    assert result.first_times == TIMES
    assert result.recording.rows == len(TIMES)


UNTIMED = {
    "plain": "flow,temp\n" + rows("{f},{x}"),
    "settings": "Gain,2\nOffset,0.5\nflow,temp\n" + rows("{f},{x}"),
    "numpy": "# flow temp\n" + rows("{f:.18e} {x:.18e}"),
    "aligned": "  flow    temp\n" + rows("{f:6} {x:7}"),
    "R": '"flow" "temp"\n' + "".join(f'"{n + 1}" {FLOW[n]} {TEMP[n]}\n' for n in range(12)),
    "no units": "flow,temp\n-,-\n" + rows("{f},{x}"),
    "total": "flow,temp\n" + rows("{f},{x}") + "Total,244\n",
    "remarks": inserted("flow,temp", inserted("restarting", "flow,temp\n" + rows("{f},{x}"))),
    "index": "index,flow,temp\n" + rows("{n},{f},{x}") + "Mean,2.5,20\n",
    "Arduino": "Starting up\n" + rows("flow:{f},temp:{x}"),
    "Arduino with spaces": rows("flow: {f} temp: {x}"),
}


@pytest.mark.parametrize("name", UNTIMED)
def test_tables_without_times(load, name):
    result = load(UNTIMED[name])
    assert (result.values, result.first_times) == (BOTH, [])


@pytest.mark.parametrize(
    "above", ["", "Recorded on the rig\n\n", "Gain,2\n", "# gain: 2\n", "0,1\n"]
)
def test_unnamed_columns_go_by_position(load, above):
    assert load(above + rows("{f},{x}")).values == {"0": FLOW, "1": TEMP}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\n3\n", {"0": [1, 2, 3]}),
        ("7", {"0": [7]}),
        ("value\n1,5\n2,25\n", {"value": [1.5, 2.25]}),
        ("1,5\n2,05\n3\n", {"0": [1.5, 2.05, 3]}),
        ("Flow rate (l/min)\n1.5\n2\n", {"Flow rate (l/min)": [1.5, 2]}),
        ('value\n1\n""\nNA\n\n4\n', {"value": [1, None, None, 4]}),
        ("value\nNaN\nNaN\n3\n", {"value": [None, None, 3]}),
        ("value\n1\nERR\n3\n4\n", {"value": [1, None, 3, 4]}),
        ("5\n6\nERR\n3\n4\n", {"0": [5, 6, None, 3, 4]}),
        ("a,b\nERR,2\n3,9\n5,1\n2,2\n", {"a": [None, 3, 5, 2], "b": [2, 9, 1, 2]}),
        ("a,b\n,2\n3,9\n5,1\n", {"a": [None, 3, 5], "b": [2, 9, 1]}),
        ("a,b\n1,5\n7\n2,1\n", {"a": [1, 7, 2], "b": [5, None, 1]}),
        ("a,a\n1,5\n7,2\n", {"a": [1, 7], "a (2)": [5, 2]}),
        ("2m,10m\n1,5\n7,2\n3,3\n", {"2m": [1, 7, 3], "10m": [5, 2, 3]}),
        ("time,1,2\n0,5,6\n1,2,9\n2,4,4\n", {"1": [5, 2, 4], "2": [6, 9, 4]}),
        ("time,101\n0,5\n1,2\n2,4\n", {"101": [5, 2, 4]}),
        ("^a$,*\n1,5\n\n7,2\nx\n", {"(^a$)": [1, 7], "(*)": [5, 2]}),
        ("#,a\n1,5\n2,2\n3,7\n", {"a": [5, 2, 7]}),
        ("%RH,a\n41,5\n38,2\n43,7\n", {"%RH": [41, 38, 43], "a": [5, 2, 7]}),
        ("Time (s)  Volts (V)\n0 5\n0.5 2\n1 7\n", {"Volts (V)": [5, 2, 7]}),
    ],
)
def test_small_tables(load, text, expected):
    assert load(text).values == expected


def test_hundreds_of_settings(load):
    settings = "".join(f"Setting {n},{n}\n" for n in range(300))
    assert load(settings + "flow,temp\n" + rows("{f},{x}") * 20).values["flow"] == FLOW * 20


def test_a_log_of_named_values(load):
    result = load(rows("[{t}] INFO Humidity: {f} %  Heat index: {x}*C\n[{t}] WARN level=3"))
    assert result.values == {"Humidity": FLOW, "Heat index": TEMP, "level": [3] * 12}
    assert result.first_times == TIMES


def test_skipped_rows_are_counted_aloud(load):
    text = inserted("# note", inserted("", inserted("Restarted", PLAIN))) + "2024-03-25 1"
    result = load(text)
    assert result.recording.skipped == 4
    for reason in ("comments", "blank", "not data ('Restarted')", "the last line is cut short"):
        assert f"Skipped 1 row: {reason}" in result.notes


def test_a_short_row_between_spaces_is_not_shifted(load):
    result = load("a b c\n1 5 9\n4 8\n3 2 7\n2 6 1\n")
    assert result.values == {"a": [1, 3, 2], "b": [5, 2, 6], "c": [9, 7, 1]}
    assert "too few cells ('4 8')" in result.notes


def test_a_round_last_number_is_whole(load):
    assert load("v\n" + "1.5\n2.7\n" * 10 + "3").values["v"][-1] == 3


def test_a_last_number_that_is_plainly_cut_is_skipped(load):
    result = load(HEAD + rows("{t},{f:.3f},{x:.3f}") + "2024-03-25 10:00:12,1.500,2")
    assert result.values == BOTH


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Température (°C)", "cp1252"),
        ("Größe µm", "cp1252"),
        ("T °C", "cp1252"),
        ("m³/h", "cp1252"),
        ("Außentemperatur [°C]", "cp1252"),
        ("°C", "utf-8"),
        ("µS/cm", "utf-8-sig"),
        ("Температура воды", "cp1251"),
        ("温度センサー", "cp932"),
        ("温度 ℃", "utf-8"),
        ("温度 ℃", "utf-16"),
    ],
)
def test_names_keep_their_letters(load, name, encoding):
    assert list(load(f"time;{name}\n{rows('{t};{f}')}".encode(encoding)).values) == [name]


@pytest.mark.parametrize(
    ("above", "rate"),
    [
        ("Sample rate: 250 Hz", 250),
        ("# sampling frequency (kHz),2.5", 2500),
        ("SampleRate=48,000", 48_000),
        ("# fs = 100", 100),
        ("sample_rate_hz,50", 50),
        ("Sample Interval,4e-06", 250_000),
        ("Logging interval,10 min", 1 / 600),
        ("Logging interval,00:05:00", 1 / 300),
        ("#Sample rate: 1e+06Hz", 1e6),
        ("Model X1, Sample rate: 8 kS/s, Range: 5 V", 8000),
        ("Baud rate: 9600", None),
        ("Heart rate,60", None),
    ],
)
def test_a_rate_in_the_header_is_used(load, above, rate):
    result = load(f"{above}\nflow,temp\n" + rows("{f},{x}"))
    assert (result.values, result.recording.rate) == (BOTH, pytest.approx(rate))


def test_times_outweigh_a_rate_that_they_contradict(load):
    result = load("Sample rate: 250 Hz\n" + PLAIN)
    assert result.recording.rate is None
    assert "the times say 1 " in result.notes


def test_each_guess_can_be_overridden(load):
    assert load("1,5\n2,5\n", separator="none").values == {"0": [1.5, 2.5]}
    assert load("1:5\n7:2\n", separator=":").values == {"0": [1, 7], "1": [5, 2]}
    assert load("4,8\n1,5\n7,2\n", header=True).values == {"4": [1, 7], "8": [5, 2]}
    assert load("a,b\n1,5\n7,2\n", header=False).values == {"0": [1, 7], "1": [5, 2]}
    assert load("9,9\n1,5\n7,2\n", skip=1).values == {"0": [1, 7], "1": [5, 2]}
    assert load("x\na,b\nc,d\n1,5\n", skip=1, header=True).values == {"a": [1], "b": [5]}
    assert list(load("ż\n1\n".encode("cp1250"), encoding="cp1250").values) == ["ż"]
    assert load(PLAIN, row_order="newest-first").values["flow"] == FLOW[::-1]
    assert load(SPELLINGS["newest first"], row_order="oldest-first").values["flow"] == FLOW[::-1]
    assert load(PLAIN, time_column="none").first_times == []
    assert list(load(SPELLINGS["record numbers"], columns="record").values) == ["RECORD"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("\n\n", "no rows of data"),
        (HEAD, "no rows of data"),
        ("time\n" + rows("{t}"), "no column holds a signal"),
        (PLAIN.replace(".", ","), "has 5 cells; if some commas are decimal"),
        ("TOA5,rig,1234\ntime,flow,temp\nTS,l/min,C\n", "no rows of data"),
        ("Dear reader,\nthere is nothing here.\n", "no rows of data"),
        ("time,state\n" + rows("{t},idle"), "state is text"),
        (bytes(range(256)) * 8, "neither text nor"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"\x1f\x8b" + b"broken" * 9, "gzip data is damaged"),
        ("a\n" + "1" * (2 << 20), "line is longer than the limit"),
        (gzip.compress(b"1" * (30 << 20), 1), "line is longer than the limit"),
        ("1," * 5000 + "1\n", "limit is 4,096"),
    ],
    ids=lambda case: str(case)[:20],
)
def test_refusals_name_the_file_and_the_cause(load, content, cause):
    with pytest.raises(InputError, match=f"recording: .*{cause}"):
        load(content)


@pytest.mark.parametrize(
    "option",
    [
        {"colums": "a"},
        {"separator": ";;"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"time_zone": "Mars/Base"},
        {"skip": -1},
        {"date_order": "dym"},
    ],
)
def test_wrong_options_say_what_is_allowed(load, option):
    with pytest.raises(UsageError, match=r"must be|use columns"):
        load(PLAIN, **option)
