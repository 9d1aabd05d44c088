"""Payloads, read as the service reads them: into named streams with values and times."""

import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp import InputError, UsageError
from streamcp.formats.payloads.decode import decode
from streamcp.formats.payloads.message import MAX_DEPTH, MAX_MESSAGE_BYTES, Message
from streamcp.formats.payloads.naming import Template, check_name, stream_name
from streamcp.formats.vocabulary.times import read_time

NEW_YEAR = 1767225600 * 10**9


def read(payload, topic="t", name=stream_name, **more):
    message = Message(topic, payload if isinstance(payload, bytes) else payload.encode(), 0, **more)
    found = {}
    for record in decode(message):
        for field, value in record.fields.items():
            if value is not None:
                values = np.atleast_1d(value).tolist()
                stream = found.setdefault(name(message, record, field), [])
                stream += [None if math.isnan(v) else v for v in values]
    return found


TASMOTA = '{"Time":"2026-01-01T00:00:00","ENERGY":{"TotalStartTime":"2025-01-01T00:00:00","Power":[10,20],"Voltage":231},"TempUnit":"C"}'  # noqa: E501
ZIGBEE = '{"battery":97,"contact":false,"state":"ON","update":{"state":"idle"},"action":null}'
RTL_433 = '{"time":"2026-01-01 00:00:00","model":"Acurite","id":12,"channel":"A","temperature_C":3}'
SENML = '[{"bn":"dev:","bt":1767225600,"bv":10,"n":"a","v":2,"t":1},{"n":"a","v":1},{"n":"b","vb":true},{"n":"c","vs":"x"}]'  # noqa: E501


@pytest.mark.parametrize(
    ("payload", "streams"),
    [
        ("21.5", {"t": [21.5]}),
        (b"\xef\xbb\xbf -1e3\r\n\0", {"t": [-1000]}),
        ('"21.5"', {"t": [21.5]}),
        ("\t21.5\t", {"t": [21.5]}),
        ("ON", {"t": [1]}),
        ("off", {"t": [0]}),
        ("unavailable", {"t": [None]}),
        ("[1, null, NaN, 2.5]", {"t": [1, None, None, 2.5]}),
        ("1\n2\n3", {"t": [1, 2, 3]}),
        ('{"stream": "pump7", "time": "2026-03-01T12:00:00Z", "value": 0.31}', {"pump7": [0.31]}),
        ('{"stream": "p", "value": null}', {"p": [None]}),
        ('{"stream": "p", "values": [1, 2], "rate": 50, "first_index": 4}', {"p": [1, 2]}),
        ('{"stream": "p", "flow": 1, "rate": 2}', {"p/flow": [1], "p/rate": [2]}),
        ('{"time": [1, 2], "x": [3, 4], "y": [5, 6], "gain": 2}', {"t/x": [3, 4], "t/y": [5, 6]}),
        (json.dumps({"wave": list(range(17))}), {"t/wave": list(range(17))}),
        ('{"ts": 1767225600000, "values": {"a": 1}}', {"t/a": [1]}),
        ('{"value": "idle", "temp": 3}', {"t/temp": [3]}),
        ('{"values": [{"v": 1}, {"v": 2}]}', {"t/values.0.v": [1], "t/values.1.v": [2]}),
        ('{"time": "@0.26s", "model": "X", "id": 1, "a": 3}', {"t/X/1/a": [3]}),
        ('{"first_index": 3, "a": 1}', {"t/a": [1]}),
        ('{"t": 21.5, "h": "40"}', {"t/t": [21.5], "t/h": [40]}),
        ('{"t": 1767225600, "h": 40}', {"t/h": [40]}),
        ('[{"a": 1}, {"a": 2}]', {"t/a": [1, 2]}),
        ('{"a": 1}\n{"a": 2}\n', {"t/a": [1, 2]}),
        ('{\n  "a": 1\n}', {"t/a": [1]}),
        (TASMOTA, {"t/ENERGY.Power.0": [10], "t/ENERGY.Power.1": [20], "t/ENERGY.Voltage": [231]}),
        (ZIGBEE, {"t/battery": [97], "t/contact": [0], "t/state": [1]}),
        (RTL_433, {"t/Acurite/A/12/temperature_C": [3]}),
        ('{"model": "X", "id": 1, "data": [[1767225600, 3]]}', {"t/X/1": [3]}),
        (SENML, {"t/dev:a": [11, 12], "t/dev:b": [1]}),
        ('[{"bn":"d","u":"lat","v":60},{"u":"lon","v":24}]', {"t/d/lat": [60], "t/d/lon": [24]}),
        (
            "air,site=roof temp=21,value=3i 1767225600",
            {"t/air,site=roof/temp": [21], "t/air,site=roof": [3]},
        ),
        ("air temp=21,hum=40\nair temp=22", {"t/air/temp": [21, 22], "t/air/hum": [40]}),
        (
            '{"name":"air","tags":{"z":"1","site":"roof"},"fields":{"temp":21},"timestamp":1}',
            {"t/air,site=roof,z=1/temp": [21]},
        ),
        ('{"name":"a","tags":[],"fields":{"b":1},"timestamp":1}', {"t/fields.b": [1]}),
        ("1.5,2.5", {"t/1": [1.5], "t/2": [2.5]}),
        ("1,5;2,5", {"t/1": [1.5], "t/2": [2.5]}),
        ("1 2", {"t/1": [1], "t/2": [2]}),
        ("2026-01-01T00:00:00Z,7", {"t": [7]}),
        ("2026-01-01 00:00:00,7,8", {"t/1": [7], "t/2": [8]}),
        ("1767225600\t7", {"t": [7]}),
        ("pump7,2026-01-01T00:00:00Z,7", {"t/pump7": [7]}),
        ('time,"flow, l/s",note\n0,1,ok\n1,2,ok', {"t/flow, l/s": [1, 2]}),
        ("temp:21.5,hum:40", {"t/temp": [21.5], "t/hum": [40]}),
        ("temp=21.5 hum=40", {"t/temp": [21.5], "t/hum": [40]}),
        ("21.5 °C", {"t": [21.5]}),
        ("21,5 °C", {"t": [21.5]}),
        ('m a=1,note="12 b"', {"t/m/a": [1]}),
        ('{"got": [{"value_type": "P1", "value": "5"}]}', {"t/got.P1.value": [5]}),
        ('{"a": 5, "soon": {"time": [1767225600], "b": [7]}}', {"t/a": [5], "t/soon.b": [7]}),
        ("closed", {"t": [0]}),
        ("temp: 21.5 C, hum: 40 %", {"t/temp": [21.5], "t/hum": [40]}),
        ("21.5 C,40%", {"t/1": [21.5], "t/2": [40]}),
        ("1A,5", {"t/1A": [5]}),
        ("No,10m\n1,2", {"t/No": [1], "t/10m": [2]}),
        ('[1, "ERR", 3]', {"t": [1, None, 3]}),
        ('{"a": ovf, "b": -inf, "c": 1, "d": "200,204,200"}', {"t/c": [1]}),
        ('[{"tag": "a", "value": 1}, {"tag": "b", "value": 9}]', {"t/a": [1], "t/b": [9]}),
        ('{"store_id": "x", "log10_p": -9, "seq": 1}', {}),
    ],
)
def test_payloads(payload, streams):
    assert read(payload) == streams


@pytest.mark.parametrize(
    "payload",
    [
        TASMOTA,
        RTL_433,
        SENML,
        "m v=1 1767225600000",
        "2026-01-01,00:00:00,7",
        "1767225600,7,8",
        "1 Jan 2026 01:00 CET,7",
        '{"time": {"$date": 1767225600000}, "a": 1}',
        '{"time": {"$date": 1767225600000}, "value": 1.5}',
        '{"data": [{"ts": 1767225600, "a": 1}, {"ts": 1767225600, "a": 2}]}',
        '{"Date": "2026-01-01", "Time": "00:00:00", "a": 1}',
        "date;time;a\n2026-01-01;00:00:00;1",
    ],
)
def test_payloads_keep_their_times(payload):
    assert decode(Message("t", payload.encode(), 0))[0].time == NEW_YEAR


@pytest.mark.parametrize(
    ("time", "after_new_year"),
    [
        ("2026-01-01T00:00:00", 0),
        ("2026-01-01 01:30:00+0130", 0),
        ("2026/01/01 00:00:01 UTC", 10**9),
        ("20260101T000000Z", 0),
        ("2026-01-01T00:00:00.123456789Z", 123456789),
        (1767225600.25, 250_000_000),
        (1767225600_001, 10**6),
        (1767225600_000001, 1000),
        (1767225600_000000001, 1),
        ("1767225600000000001", 1),
    ],
)
def test_times(time, after_new_year):
    assert read_time(time)[0] == NEW_YEAR + after_new_year


@pytest.mark.parametrize("dtype", ["<f8", "<f4", "<i4", "<i2"])
def test_binary(dtype):
    assert read(np.array([1, -2], dtype).tobytes(), header={"dtype": dtype}) == {"t": [1, -2]}


def nested(depth):
    return '{"a":' * depth + "1" + "}" * depth


@pytest.mark.parametrize(
    ("payload", "more", "reason"),
    [
        ("", {}, "empty"),
        ("Online", {}, "not a number"),
        (b"\xff\xfe", {}, "UTF-8"),
        ('{"a": 1', {}, "broken JSON"),
        ("[[1, 2]]", {}, "not a number"),
        ('{"value": "high"}', {}, "not a number"),
        ('{"time": "noon", "value": 1}', {}, "the time 'noon'"),
        ('{"time": "9999-01-01T00:00:00", "value": 1}', {}, "outside the years"),
        ('{"time": [1], "value": [1, 2]}', {}, "not as many"),
        ('{"time": [1, 1767225600], "value": [1, 2]}', {}, "mix"),
        ('{"stream": [], "value": 1}', {}, "stream must be"),
        ("01/02/2026 10:00,5", {}, "the time"),
        ("air temp=high", {}, "not a number"),
        ("1,2", {"columns": ("a", "b", "c")}, "2 cells where the header has 3"),
        pytest.param(nested(MAX_DEPTH + 1), {}, "nested more than", id="deep"),
        pytest.param(nested(100_000), {}, "nested more than", id="deeper"),
        pytest.param(json.dumps(dict.fromkeys(range(10_001), 1)), {}, "10,000 fields", id="wide"),
        pytest.param(json.dumps({"a": [[[]] * 200] * 200}), {}, "10,000 fields", id="empty arrays"),
        pytest.param(json.dumps({"a": [[{}] * 200] * 200}), {}, "10,000 fields", id="empty parts"),
        pytest.param("1\n" * 100_001, {}, "100,000 lines", id="many lines"),
        pytest.param(json.dumps([{}] * 100_001), {}, "100,000 lines", id="many objects"),
        pytest.param(f"{[{}] * 60_000}\n" * 2, {}, "100,000 lines", id="lines of objects"),
        pytest.param("m " + "a=1," * 10_001, {}, "10,000 fields", id="wide line"),
        pytest.param(json.dumps({"a" * 600: {"b": 1}}), {}, "longer than 512", id="long prefix"),
        pytest.param(
            json.dumps([{"bn": "a" * 600, "v": 1}]), {}, "longer than 512", id="long base"
        ),
        pytest.param(bytes(MAX_MESSAGE_BYTES + 1), {}, "larger than 8 MiB", id="large"),
        (bytes(7), {"header": {"dtype": "<f8"}}, "whole number"),
        (bytes(8), {"header": {"dtype": "O"}}, "dtype must be"),
        (bytes(8), {"header": {"dtype": "<f8", "rate": 0}}, "rate must be"),
        (bytes(8), {"header": {"dtype": "<f8", "first_index": -1}}, "first_index must be"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_reason(payload, more, reason):
    with pytest.raises(InputError, match=reason):
        read(payload, **more)


def test_the_limits_themselves_are_allowed():
    assert read(nested(MAX_DEPTH)) == {"t/" + ".".join("a" * MAX_DEPTH): [1]}
    check_name("é" * 512)
    for name in ("x" * 513, "\ud800"):
        with pytest.raises(InputError):
            check_name(name)


def test_names():
    assert read("1", topic="") == {"value": [1]}
    assert read('{"a": 1}', key="k") == {"t/k/a": [1]}
    assert read(RTL_433, "rtl/attic/events", Template("{topic[1]}/{id}")) == {
        "attic/12/temperature_C": [3]
    }
    assert read("air,site=roof v=1", "a.b", Template("{topic[-1]}-{site}-{field}")) == {
        "b-roof-v": [1]
    }
    with pytest.raises(InputError, match="no 'room'"):
        read("1", name=Template("{room}"))
    with pytest.raises(UsageError, match="can't be read"):
        Template("{topic")


KEYS = ["stream", "time", "t", "value", "values", "rate", "first_index", "model", "id", "e", "a"]
KEYS += ["n", "bn", "bt", "v", "vb", "s", "u"]
ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
ATOMS |= st.sampled_from([1767225600, 10**400, "2026-01-01T00:00:00Z", "0001-01-01T00:00+14", "²"])
DOCUMENTS = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4)
    ),
    max_leaves=8,
)
WORDS = [
    *',;\t =:"\\\n\r#{}[]\0',
    "1",
    "2.5",
    "e9",
    "9" * 5000,
    "time",
    "value",
    "stream",
    "i",
    "²",
]
WORDS += ["2026-01-01", "12:00:00", "ON", "nan", "inf"]
TEXTS = st.lists(st.sampled_from(WORDS), max_size=12).map("".join)


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    st.binary(max_size=24) | TEXTS | DOCUMENTS.map(json.dumps),
    st.sampled_from([None, None, ("time", "value"), ("a",)]),
    st.none()
    | st.none()
    | st.dictionaries(st.sampled_from(KEYS[:7]), ATOMS).map(lambda d: {**d, "dtype": "<i2"}),
)
def test_any_payload_is_read_or_refused(payload, columns, header):
    with contextlib.suppress(InputError):
        found = read(payload, columns=columns, header=header)
        assert all(type(name) is str and name for name in found)
