"""The same records give the same samples and times as a file and as messages."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamcp import Detector, InputError, UsageError
from streamcp.formats.payloads.decode import decode, introduce
from streamcp.formats.payloads.message import Message
from streamcp.service.address import Address
from streamcp.service.pipeline.router import Pile
from streamcp.service.sources.base import Source
from tests.formats.files.reading import read_all
from tests.formats.messages import gather, receive
from tests.service.harness import get, push, running, samples, wait_until

SAMPLES = Path(__file__).parent / "samples"
START = datetime(2026, 3, 1, 12, tzinfo=UTC)
NOON = int(START.timestamp())


def streams(result):
    """Each stream's times and readings, whatever its name."""
    pairs = (zip(result.times[name], result.values[name], strict=True) for name in result.values)
    return sorted([pair for pair in stream if pair[1] is not None] for stream in pairs)


def both(load, records, **options):
    lines = [x if isinstance(x, str) else json.dumps(x) for x in records]
    sent = receive(lines, zone=options.get("time_zone"))
    assert streams(load("\n".join([*lines, ""]), **options)) == streams(sent)
    return sent


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("sparkplug", {"belt/load": 80, "belt/speed": 60}),
        ("opcua_pubsub", {"11/Payload.Torque.Value": 53, "12/Payload.Torque.Value": 80}),
        ("batch_points", {"feed": 80}),
        ("shelly_info", {"meters.0.power": 80}),
        ("tasmota_nan", {"AM2301.Temperature": 80, "AM2301.Humidity": 80}),
    ],
)
def test_devices(load, name, counts):
    path = SAMPLES / f"{name}.jsonl"
    sent, saved = both(load, path.read_text().splitlines()), read_all(path)
    assert {name: len(values) for name, values in sent.values.items()} == counts
    assert (sent.values, sent.times, saved.notes) == (saved.values, saved.times, "")


def test_the_service_itself_reads_them_so():
    names = ("sparkplug", "batch_points")
    lines = [x for name in names for x in (SAMPLES / f"{name}.jsonl").read_text().splitlines()]
    shared = json.dumps([{"device": name, "x": 1} for name in "aab"])
    expected = {"t/belt/load": 80, "t/belt/speed": 60, "t/feed": 80, "t/a/x": 2, "t/b/x": 2, "u": 2}
    with running() as service:
        push(service, *(["t", x] for x in [*lines, shared, '{"device": "b", "x": 2}']))
        push(service, ["u", "21.5 C\nbroken\n22 C"])
        wait_until(lambda: samples(service) == expected)
        wait_until(lambda: "'broken' is not a number" in str(get(service, "/api/rejects")))


def test_radios_that_repeat_themselves(load):
    sent = both(load, (SAMPLES / "rtl_433_repeats.jsonl").read_text().splitlines())
    assert [len(x) for name, x in sent.values.items() if "temp" in name] == [16, 42, 42, 42]


@pytest.mark.parametrize(
    ("name", "counts", "row", "time"),
    [
        (
            "influx_two_rooms.csv",
            {"temp/cellar": 40, "hum/cellar": 40, "temp/attic": 100, "hum/attic": 100},
            39,
            "2026-03-01 12:39:00",
        ),
        ("waterml_short.json", {"upper weir": 5, "lower weir": 5}, 4, "2026-03-01 13:00:00"),
        ("year_doy_hhmm.csv", {"Air [C]": 600}, 400, "2025-04-10 06:40:00"),
        ("date_parts_no_header.dat", {"7": 500, "8": 500}, 300, "2025-04-10 05:00:00"),
        (
            "runtime_in_name.csv",
            {"cpu": 400, r"\\PC\Process(RuntimeHost)\Working Set": 400},
            300,
            "2026-03-01 12:05:00",
        ),
        ("comma_list_status.csv", {"field1": 40}, 1, "2026-03-01 12:01:00"),
    ],
)
def test_exports(name, counts, row, time):
    result = read_all(SAMPLES / name)
    assert {name: len(values) for name, values in result.values.items()} == counts
    assert result.first_times[row] == time


@pytest.mark.parametrize(
    "resave",
    [
        lambda rows: [*rows, ["Total", "60000", "287700", "7803"]],
        lambda rows: [x[::-1] for x in rows],
    ],
    ids=["totals", "reversed"],
)
def test_the_time_of_day_is_found_wherever_a_date_has_parts(load, resave):
    path = SAMPLES / "year_doy_hhmm.csv"
    rows = resave([line.split(",") for line in path.read_text().splitlines()])
    assert load("".join(",".join(row) + "\n" for row in rows)).times == read_all(path).times


TIMES = [
    lambda t: t.isoformat(),
    lambda t: t.astimezone(ZoneInfo("Asia/Kolkata")).isoformat(),
    lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    lambda t: f"{t:%b %d, %Y %I:%M:%S %p} UTC",
    lambda t: int(t.timestamp()),
    lambda t: int(t.timestamp()) * 1000,
    lambda t: str(int(t.timestamp()) * 10**9),
]
VALUES = [
    lambda x: (x, x),
    lambda x: (str(x), x),
    lambda x: (f"{x} °C", x),
    lambda x: (f"{x:.2f}".replace(".", ","), x),
    lambda x: ("yes" if x > 0 else "No", float(x > 0)),
    lambda x: ("OPEN" if x > 0 else "closed", float(x > 0)),
    lambda x: (x > 0, float(x > 0)),
]
# Each makes the messages that carry one round of readings, by sensor, at a time under a name.
SHAPES = {
    "wide": lambda at, xs: [{**at, **xs}],
    "nested": lambda at, xs: [{"header": at, "body": {"air": xs}}],
    "one for each": lambda at, xs: [{**at, "device": s, "value": x} for s, x in xs.items()],
    "nested identity": lambda at, xs: [
        {**at, "ids": {"device_id": s}, "body": {"level": x}} for s, x in xs.items()
    ],
    "array": lambda at, xs: [[{**at, "tag": s, "value": x} for s, x in xs.items()]],
    "named items": lambda at, xs: [{**at, "data": [{"name": s, "v": x} for s, x in xs.items()]}],
    "items with ids": lambda at, xs: [{**at, "got": [{"id": s, "v": x} for s, x in xs.items()]}],
    "timed items": lambda at, xs: [{"values": [{"id": s, "v": x, **at} for s, x in xs.items()]}],
    "timed objects": lambda at, xs: [{s: {"value": x, **at} for s, x in xs.items()}],
    "points": lambda at, xs: [{s: [{**at, "value": x}] for s, x in xs.items()}],
    "series": lambda at, xs: [{"tag": s, "samples": [{**at, "value": x}]} for s, x in xs.items()],
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(
    max_examples=5,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from(TIMES),
    st.sampled_from(["time", "Timestamp", "ts", "unixtime", "sourceTimestamp"]),
    st.sampled_from(VALUES),
    st.integers(0, 2**32),
)
def test_any_records_give_what_was_measured(load, shape, spell_time, time_name, spell, seed):
    random = Random(seed)
    records, expected = [], {"north": [], "south": [], "west": []}
    for turn in range(12):
        time, readings = START + timedelta(seconds=10 * turn), {}
        for sensor in random.sample(list(expected), random.randint(2, 3) if turn else 3):
            readings[sensor], value = spell(random.randint(-99, 99) / 4)
            if turn and random.random() < 0.1:
                readings[sensor] = random.choice([None, "unavailable"])
            else:
                expected[sensor].append((f"{time:%F %T}", value))
        for record in SHAPES[shape]({time_name: spell_time(time)}, readings):
            extras = {"seq": len(records), "messageId": str(UUID(int=random.getrandbits(128)))}
            records.append(record | extras if isinstance(record, dict) else record)
    assert streams(both(load, records)) == sorted(expected.values())


def rounds(make, count=24):
    return [{"ts": NOON + n, **make(n)} for n in range(count)]


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda n: {"device": "pump", "id": 7, "x": n % 5}, ["x"]),
        (lambda n: {"id": n, "x": n % 5}, ["x"]),
        (lambda n: {"id": f"m{n}", "x": n % 5}, ["x"]),
        (lambda n: {"status": "ab"[n % 2], "uptime": n, "boot_time": NOON, "x": n % 5}, ["x"]),
        (
            lambda n: {"sensor": ["ON", "OFF"][n % 2], "room": f"{n * 2 % 5}.5 C"},
            ["sensor", "room"],
        ),
        (lambda n: {"id": n % 2, "x": n % 5}, ["0/x", "1/x"]),
        (lambda n: {"name": "ab"[n % 2], "p": {"ts": NOON + n, "x": n % 5}}, ["a/p.x", "b/p.x"]),
        (lambda n: {"probe": n % 7, "run_time": n * 2 % 5}, ["probe", "run_time"]),
        (
            lambda n: {"device": "ab"[n % 2], "metric": "xy"[n // 2 % 2], "value": n % 5},
            ["a/x", "b/x", "a/y", "b/y"],
        ),
    ],
)
def test_only_what_tells_senders_apart_is_in_a_name(load, make, names):
    assert list(both(load, rounds(make)).values) == names


def test_a_topic_is_split_from_when_its_second_sender_is_heard():
    lines = [json.dumps({"device": name, "x": n}) for n, name in enumerate("abab")]
    assert receive(lines, together=False).values == {"x": [0], "b/x": [1, 3], "a/x": [2]}


def test_each_reading_has_the_time_nearest_to_it(load):
    records = rounds(
        lambda n: {"x": n % 5, "gps": {"time": f"2026-03-01T11:00:{n:02}Z", "height": n % 7}}
    )
    times = both(load, records).times
    assert (times["x"][1], times["gps.height"][1]) == ("2026-03-01 12:00:01", "2026-03-01 11:00:01")
    counted = receive([json.dumps({"ts": NOON, "radio": {"timestamp": 2463457000, "x": 1}})])
    assert counted.times == {"radio.x": ["2026-03-01 12:00:00"]}
    assert receive(['{"last_fault": {"time": "2026-01-01T00:00"}, "x": 1}']).times == {"x": []}


def test_channels_that_share_a_time_keep_their_places(load):
    meters = rounds(lambda n: {"meters": [{"w": n % k, "timestamp": NOON + n} for k in (5, 7)]})
    assert list(both(load, meters).values) == ["meters.0.w", "meters.1.w"]


@pytest.mark.parametrize(
    "make",
    [
        lambda t, xs: {"stream": "p", "time": t, "rate": 1, "value": xs},
        lambda t, xs: {"time": list(range(t, t + 20)), "p": xs},
        lambda t, xs: {"metric": {"job": "p"}, "values": [[t + n, x] for n, x in enumerate(xs)]},
    ],
)
def test_runs_of_samples(load, make):
    values = [n * 7 % 11 + 0.5 for n in range(60)]
    sent = both(load, [make(NOON + at, values[at : at + 20]) for at in (0, 20, 40)])
    assert (sent.values, sent.times["p"][59]) == ({"p": values}, "2026-03-01 12:00:59")


def test_a_short_block(load):
    blocks = [{"stream": "p", "time": NOON + n, "rate": 1, "value": [n, 9]} for n in (0, 2, 4)]
    assert both(load, blocks).values == {"p": [0, 9, 2, 9, 4, 9]}


def test_a_short_list_that_may_be_channels_or_samples_is_named(load, caplog):
    lines = list(map(json.dumps, rounds(lambda n: {"values": [n % 5, n % 7]})))
    saved, sent = load("\n".join(lines)), receive(lines)
    assert (list(saved.values), list(sent.values)) == (["values.0", "values.1"], ["value"])
    assert "read as channels" in saved.notes
    assert caplog.text.count("read as consecutive samples") == 1


@pytest.mark.parametrize(
    "record", [{"value": [1, 5], "rate": 2, "ts": NOON}, {"value": [1, 5], "ts": [NOON, NOON + 1]}]
)
def test_a_short_list_that_is_marked_needs_no_word(load, caplog, record):
    saved, sent = load(json.dumps([record])), receive([json.dumps(record)])
    assert list(saved.values.values()) == list(sent.values.values()) == [[1, 5]]
    assert saved.notes == caplog.text == ""


def test_a_short_list_among_long_ones_holds_samples(load):
    values = [n * 7 % 11 for n in range(45)]
    lines = [json.dumps({"ts": NOON + at, "values": values[at : at + 20]}) for at in (0, 20, 40)]
    assert load("\n".join(lines)).values == {"values": values}


@pytest.mark.parametrize(
    "make",
    [
        lambda t, x: {"samples": [{"ts": t + n, "value": x} for n in range(2)]},
        lambda t, x: {"ts": t, "data": [[t, x], [t + 1, x]]},
        lambda t, x: {"ts": t, "rate": 1, "value": [x, x]},
    ],
)
@pytest.mark.parametrize(("senders", "names"), [(2, ["0", "1"]), (24, ["value"])])
def test_an_id_splits_series_unless_each_record_has_its_own(load, make, senders, names):
    records = [{"id": n % senders, **make(NOON + 2 * n, n % 5)} for n in range(24)]
    assert list(both(load, records).values) == names


def test_series_that_take_turns_on_a_relative_clock(load):
    def points(n):
        return [{"time": 2 * n + k, "value": n * k % 5} for k in range(2)]

    records = [{"data": [{"sensor": x, "points": points(n)} for x in "abc"]} for n in range(9)]
    assert list(load("\n".join(map(json.dumps, records))).values) == ["a", "b", "c"]


@pytest.mark.parametrize("count", [2, 20])
def test_untimed_numbers_beside_points(load, count):
    def points(n):
        return [{"ts": NOON + n * count + k, "temp": k % 3} for k in range(count)]

    lines = [json.dumps({"tag": "ab"[n % 2], "volts": n**2, "data": points(n)}) for n in range(4)]
    saved, sent = load("\n".join(lines)), receive(lines)
    assert set(saved.values) == {"a/volts", "a", "b/volts", "b"}
    assert sorted(saved.values.values()) == sorted(sent.values.values())
    assert (saved.values["b/volts"], saved.times["a"]) == ([1, 9], sent.times["a/temp"])


def test_an_untimed_value_neither_joins_nor_renames_the_points(load):
    records = [{"tag": "p", "value": 90 - n**2, "data": [[NOON + n, n % 3]]} for n in range(4)]
    values = load("\n".join(map(json.dumps, records))).values
    assert values == {"p/value (untimed)": [90, 89, 86, 81], "p": [0, 1, 2, 0]}


@pytest.mark.parametrize("count", [3, 30])
def test_many_points_are_read_as_a_few_are(load, count):
    def points(value):
        return [{"ts": NOON + n, "value": value(n), "q": "ok", "x": None} for n in range(count)]

    watts = points(lambda n: "1 kW" if n == 2 else f"{n % 7} W")
    sent = receive([json.dumps({"a": watts, "b": points(lambda n: "unavailable")})])
    assert sent.values == {"a": [None if n == 2 else n % 7 for n in range(count)]}


@pytest.mark.parametrize("own", [{}, {"tag": "p"}, {"ts": NOON, "volts": 3, "unit": "C"}])
@pytest.mark.parametrize("count", [1, 3, 30])
@pytest.mark.parametrize(
    "item",
    [
        lambda n: {"ts": NOON + n, "value": n % 3},
        lambda n: {"ts": NOON + n, "a": n / 2, "b": "ON"},
        lambda n: {"ts": NOON + n if n else 7, "value": n % 3},
        lambda n: {"ts": NOON, "name": f"m{n}", "alias": n, "value": n % 3},
        lambda n: {"ts": NOON + n, "name": "ab"[n % 2], "value": n % 3},
        lambda n: {"ts": NOON + n, "id": 500 + n, "value": n % 3},
        lambda n: {"ts": NOON, "power": n % 3},
    ],
)
def test_items_that_are_alike_are_read_as_any_others(own, count, item):
    alike = [item(n) for n in range(count)]
    unlike = [each | {"seq": {}} for each in alike]
    first, second = (receive([json.dumps({**own, "got": items})]) for items in (alike, unlike))
    assert first.values
    assert (first.values, first.times) == (second.values, second.times)


def test_a_few_points_in_each_message_reach_a_detector_as_one_block():
    points = [{"ts": NOON + n, "value": n % 5} for n in range(7)]
    payloads = [{"samples": points[:3]}, points[3], {"samples": points[4:]}]
    pile = Pile(SimpleNamespace(name="t"), None)
    for payload in payloads:
        [record] = decode(Message("t", json.dumps(payload).encode(), 0))
        if "samples" in payload:
            pile.add_block(record.fields[""], record, 0)
        else:
            pile.add_sample(record.fields[""], record.time, 0)
    [block] = pile.blocks()
    assert block.values.tolist() == [n % 5 for n in range(7)]
    assert block.times.tolist() == [(NOON + n) * 10**9 for n in range(7)]


@pytest.mark.parametrize("start", [0, NOON])
def test_a_missing_time_costs_only_its_sample_on_a_grid(start):
    pile = Pile(SimpleNamespace(name="t"), None)
    for times in ([start, start + 1], [None, start + 3], [start + 4, start + 5]):
        [record] = decode(Message("t", json.dumps({"time": times, "value": [1, 2]}).encode(), 0))
        pile.add_block(record.fields[""], record, 0)
    [block], detector = pile.blocks(), Detector(every=1)
    detector.update_block(block)
    assert (detector.status.samples, detector.status.missing) == (6, 1)


@pytest.mark.parametrize(("time", "name"), [({}, "got.1.x"), ({"ts": NOON}, "got/1/x")])
def test_a_name_does_not_depend_on_what_equal_value_came_before(time, name):
    def names(sensor):
        items = [{**time, "sensor": sensor, "x": 5}, {**time, "sensor": "b", "x": 6}]
        return list(receive([json.dumps({"got": items})]).values)

    assert any(x.endswith("sensor") for x in names(True))
    assert names(1)[0] == name
    assert any(x.endswith("sensor") for x in names(1.0))


LISTS = {
    "points": lambda points: {"samples": [{"ts": t, "value": x} for t, x in points]},
    "pairs": lambda points: {"tag": "a", "data": points},
    "arrays": lambda points: {"time": [t for t, _ in points], "x": [x for _, x in points]},
    "records": lambda points: [{"time": t, "value": x} for t, x in points],
    "two lists": lambda points: {k: [{"ts": t, "v": x} for t, x in points] for k in "ab"},
}


def despite(cause, document):
    """What is read of a message before it is reported."""
    values = []
    with pytest.raises(InputError, match=cause):
        for record in decode(Message("t", json.dumps(document).encode(), 0)):
            values += [x for run in record.fields.values() for x in np.atleast_1d(run)]
    return values


@pytest.mark.parametrize("shape", LISTS)
@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("bad", ["soon", 10**30])
def test_a_bad_time_costs_only_its_point(shape, count, bad):
    points = [[bad if n == 1 else NOON + n, n] for n in range(count)]
    expected = [0, *range(2, count)] * (2 if shape == "two lists" else 1)
    assert despite("neither a date", LISTS[shape](points)) == expected


@pytest.mark.parametrize("shape", ["points", "records"])
def test_a_word_costs_only_its_point(shape):
    points = [[NOON, 1], [NOON + 1, "broken"], [NOON + 2, 3]]
    assert despite("'broken' is not a number", LISTS[shape](points)) == [1, 3]


def test_a_bad_time_costs_only_its_item_or_the_messages_own_readings():
    items = [{"name": x, "ts": "soon" if x == "b" else NOON, "v": n} for n, x in enumerate("abc")]
    assert despite("'soon'", {"metrics": items}) == [0, 2]
    assert despite("'never'", {"ts": "never", "volts": 9, "metrics": items[::2]}) == [0, 2]


@pytest.mark.parametrize("shape", LISTS)
@pytest.mark.parametrize("count", [6, 30])
def test_points_that_are_listed_newest_first(load, shape, count):
    points = [[NOON + n, n * 7 % 11] for n in range(4 * count)]
    batches = [points[at : at + count][::-1] for at in range(0, len(points), count)]
    for values in both(load, map(LISTS[shape], batches)).values.values():
        assert values == [x for _, x in points]


def test_a_clock_that_starts_again_within_a_message_keeps_its_order():
    document = LISTS["points"]([[50, 1], [51, 2], [0, 3]])
    assert receive([json.dumps(document)]).values == {"value": [1, 2, 3]}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("lost", [None, {"name": None, "v": None}])
def test_an_item_without_a_name_costs_the_others_nothing(load, timed, lost):
    def items(n):
        time = {"ts": NOON + n} if timed else {}
        whole = [{**time, "name": x, "v": n * 2 % 5} for x in "abc"]
        return {"got": [lost and time | lost, *whole[1:]] if n == 2 else whole}

    assert list(map(len, both(load, rounds(items, 5)).values.values())) == [4, 5, 5]


def test_a_nameless_item_keeps_its_place_unless_that_could_be_a_name():
    def names(*items):
        return list(receive([json.dumps({"got": items})]).values)

    assert names({"probe": 21.5}, {"probe": "broken"}) == ["got.0.probe"]
    assert names({"id": 2, "v": 5}, {"id": None, "v": 6}) == ["got.2.v", "got.#1.v"]


@pytest.mark.parametrize("shape", ["named items", "timed items", "array"])
def test_a_name_may_be_spelled_as_a_switch_is(load, shape):
    gases = [{"NO": n % 3, "NO2": 5 + n % 4, "CO": 9} for n in range(12)]
    records = [x for n, xs in enumerate(gases) for x in SHAPES[shape]({"ts": NOON + n}, xs)]
    values = both(load, records).values
    assert list(values.values()) == [[xs[gas] for xs in gases] for gas in gases[0]]


def test_telegrafs_tags_tell_a_files_series_apart(load):
    series = [("cpu", {"cpu": "0"}), ("cpu", {"cpu": "1"}), ("mem", {}), ("mem", {"host": "b"})]
    records = [
        {"fields": {"x": n * 7 % 11}, "name": name, "tags": tags, "timestamp": NOON + n}
        for n, (name, tags) in enumerate(series * 10)
    ]
    assert list(map(len, both(load, records).values.values())) == [10] * 4


def test_a_field_of_line_protocol_is_a_signal_though_it_is_constant(load):
    lines = [f"pump value={n * 7 % 11},alarm=f {NOON + n}" for n in range(12)]
    assert both(load, lines).values["pump/alarm"] == [0] * 12


def test_a_senml_record_without_a_value_costs_only_itself(load):
    packs = [[{"bn": "d:", "bt": NOON + n, "n": "a", "v": n}, {"n": "b"}] for n in range(3)]
    assert both(load, packs).values == {"d:a": [0, 1, 2]}


@pytest.mark.parametrize("bad", ["soon", None, [1], 1e30, "NaN", "", "5 min", True, "2026-03-01"])
@pytest.mark.parametrize("label", ["t", "bt"])
def test_a_bad_senml_time_costs_only_its_record(load, label, bad):
    pack = [{"bn": "d", "bt": NOON, "t": -n, "v": n} for n in range(4)]
    pack[1][label] = bad
    assert despite("SenML time|neither a date", pack) == [3, 2, 0]
    assert load(json.dumps(pack)).values["d"] == [3, 2, 0, 1]  # A file keeps it, without a time.


def test_telegrafs_batches(load):
    def metric(n, site):
        return {"fields": {"x": n % 5}, "name": "air", "tags": {"at": site}, "timestamp": NOON + n}

    batches = [{"metrics": [metric(n, site) for site in "ab"[n % 2 :]]} for n in range(6)]
    assert both(load, batches).values == {
        "air,at=a/x": [0, 2, 4],
        "air,at=b/x": [0, 1, 2, 3, 4, 0],
    }


def test_a_senml_name_with_a_unit_in_each_pack(load):
    packs = [[{"bn": "d", "bt": NOON + n, "u": ["Cel", "%RH"][n % 2], "v": n}] for n in range(4)]
    assert both(load, packs).values == {"d/Cel": [0, 2], "d/%RH": [1, 3]}


def test_lwm2m_has_values_where_senml_has_bases(load):
    items = [{"n": "5850", "bv": True}, {"n": "5750", "sv": "hall"}, {"n": "5700", "v": 21}]
    packs = [{"bn": "/3/", "bt": NOON + n, "e": items} for n in range(2)]
    assert both(load, packs).values == {"/3/5850": [1, 1], "/3/5700": [21, 21]}


@pytest.mark.parametrize(
    ("more", "cause"), [({"bver": 11}, "version 11 is not understood"), ({"x_": 1}, "'x_' must be")]
)
def test_senml_that_is_not_understood_is_refused(load, more, cause):
    pack = json.dumps([{"n": "a", "v": 1, **more}])
    for read in (load, lambda text: receive([text])):
        with pytest.raises(InputError, match=cause):
            read(pack)


def test_another_unit_is_no_reading(load):
    sent = both(load, rounds(lambda n: {"p": ["900 W", "950 W", "1.2 kW"][n]}, 3))
    assert sent.values == {"p": [900, 950, None]}


def test_a_line_end_inside_a_quoted_field(load, small_chunks):
    lines = [f'air x={n % 7},note="a\nair x=99\nb",y={n % 5} {NOON + n}' for n in range(200)]
    assert both(load, lines).values == {
        "air/x": [n % 7 for n in range(200)],
        "air/y": [n % 5 for n in range(200)],
    }


def test_prometheus_text(load):
    def scrape(n):
        return (
            f'# HELP heat In C.\n# TYPE heat gauge\nheat{{z="1", at="a b"}} {n}.5 {NOON + n}000\n'
            f"# TYPE turns counter\nturns {n}e1 {NOON + n}000"
        )

    sent = both(load, map(scrape, range(3)))
    assert sent.values == {"heat,at=a b,z=1": [0.5, 1.5, 2.5], "turns": [0, 10, 20]}
    by_line = receive([x for n in range(3) for x in scrape(n).split("\n") if x[0] != "#"])
    assert (by_line.values, by_line.times) == (sent.values, sent.times)


def test_a_bad_line_costs_only_itself_and_is_told():
    values = []
    with pytest.raises(InputError, match="broken JSON"):
        for record in decode(Message("t", b'{"a": 1}\n{"a": \n{"a": 3}', 0)):
            values.append(record.fields["a"])
    assert values == [1, 3]


def test_a_bare_nan_in_an_array_file(load, small_chunks):
    text = json.dumps([{"x": n % 7, "y": None if n % 3 else 1, "s": "nan,"} for n in range(200)])
    assert load(text.replace("null", "nan")).values == load(text).values


AUTUMN = datetime(2026, 10, 24, 22, tzinfo=UTC)


def local(time):
    return f"{time.astimezone(ZoneInfo('Europe/Berlin')):%F %T}"


@pytest.mark.parametrize("minutes", [1, 30, 60])
def test_the_hour_that_summer_time_repeats(load, small_chunks, minutes):
    times = [AUTUMN + timedelta(minutes=n) for n in range(0, 300, minutes)]
    records = [{"time": local(t), "device": s, "value": t.minute} for t in times for s in "ab"]
    expected = {sensor: [f"{time:%F %T}" for time in times] for sensor in "ab"}
    assert both(load, records, time_zone="Europe/Berlin").times == expected
    newest_first = "\n".join(map(json.dumps, records[::-1]))
    assert load(newest_first, time_zone="Europe/Berlin", row_order="newest-first").times == expected


def test_without_a_zone_the_repeated_hour_is_named(load, caplog):
    times = [AUTUMN + timedelta(minutes=n) for n in range(0, 300, 10)]
    lines = [json.dumps({"time": local(time), "x": time.minute}) for time in times]
    assert "--time-zone" in load("\n".join(lines)).notes
    receive(lines)
    assert caplog.text.count("time_zone") == 1


class Listed(Source):
    def open(self): ...

    def close(self): ...

    def read(self, timeout):
        arrival = int((AUTUMN + timedelta(hours=3, minutes=31)).timestamp()) * 10**9
        return [Message("t", b'{"time": "10/25/26 2:30 AM", "x": 1}', arrival)]


def test_a_sources_url_gives_the_zone_and_the_arrival_tells_the_hour():
    source = Listed(Address.parse("stdin:?time_zone=Europe/Berlin&date_order=mdy"), None)
    introduce(messages := source.read(0), source.senders)
    assert gather(messages).times == {"t/x": ["2026-10-25 01:30:00"]}
    with pytest.raises(UsageError, match="time_zone must be"):
        Listed(Address.parse("stdin:?time_zone=Mars"), None)
