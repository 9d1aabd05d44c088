"""The state folder: crashes, restarts, full disks and old formats."""

import json
import resource
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from streamcp import Block, InputError
from streamcp.service.config import read_config
from streamcp.service.pipeline import checkpoints
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.intake import BATCH_BYTES
from streamcp.service.storage import journal, schema
from streamcp.service.storage.store import Store
from tests.released.served import CONFIG
from tests.released.test_folders import unpacked
from tests.service.harness import (
    Child,
    changes,
    expected,
    get,
    ids,
    is_healthy,
    push,
    running,
    samples,
    send,
    stepped,
    wait_until,
)

SIGNAL = stepped(3, changes=4)
HALF = len(SIGNAL) // 2
WANTED = expected("a", SIGNAL)


def query(folder, sql, *values):
    with closing(sqlite3.connect(folder / schema.DATABASE)) as database, database:
        return database.execute(sql, values).fetchall()


def crash_image(service, folder):
    """The state as a kill would leave it at this moment."""
    folder.mkdir()
    with (
        closing(sqlite3.connect(service.store.folder / schema.DATABASE)) as live,
        closing(sqlite3.connect(folder / schema.DATABASE)) as copy,
    ):
        live.backup(copy)
    return folder


def test_sigterm_drains_and_saves(tmp_path):
    with Child("zmq+pull://127.0.0.1:0", "--state", tmp_path) as child:
        push(child, *[["a", value] for value in SIGNAL[:HALF].tolist()])
        assert child.stop() == 0
    assert query(tmp_path, "SELECT * FROM journal") == []
    with running(state=tmp_path) as service:
        assert samples(service) == {"a": HALF}
        push(service, ["a", "<f8", SIGNAL[HALF:]])
        assert ids(changes(service, len(WANTED))) == ids(WANTED)


def test_a_crash_at_any_point_of_checkpointing_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_LEAST_JOURNAL", 50_000)
    monkeypatch.setattr(checkpoints, "_JOURNAL_PER_STREAM", 0)
    monkeypatch.setattr(checkpoints, "_LEAST_SAVES", 1)
    signals = {name: stepped(seed, changes=5)[:4800] for seed, name in enumerate("abcde")}
    wanted = {name: ids(expected(name, values)) for name, values in signals.items()}
    lines = [
        json.dumps({"stream": name, "value": values[at : at + 100].tolist()}) + "\n"
        for at in range(0, 4800, 100)
        for name, values in signals.items()
    ]
    file, images = tmp_path / "log", []
    with file.open("w", 1) as out, running(sources=[str(file)], state=tmp_path / "s") as service:
        for at in range(0, len(lines), 48):
            out.writelines(lines[at : at + 48])
            wait_until(lambda at=at: service.origins[0].messages > at + 10)
            images.append(crash_image(service, tmp_path / str(at)))
        wait_until(
            lambda: service.runner.samples == 24_000 and service.runner.schedule.size <= 50_000
        )
    assert query(images[-1], "SELECT count(detector) > 0 FROM streams") == [(1,)]
    for image in images:
        with running(sources=[str(file)], state=image) as service:
            wait_until(lambda: samples(service) == dict.fromkeys(signals, 4800))
            found = changes(service, sum(map(len, wanted.values())))
        assert {name: ids(found, name) for name in signals} == wanted
        assert [change["seq"] for change in found] == list(range(1, len(found) + 1))


def test_ticks_confirm_a_change_in_a_quiet_sensor_and_are_journalled(tmp_path):
    settings = {"every": "5ms"}
    times = time.time_ns() + 5_000_000 * np.arange(-1500, 0)
    values = [*np.random.default_rng(0).normal(size=1499).tolist(), 30.0]
    with running(state=tmp_path / "a", settings=settings) as service:
        push(service, {"stream": "a", "time": times.tolist(), "value": values})
        [change] = changes(service, 1)
        image = crash_image(service, tmp_path / "b")
    assert change["detected_index"] == 1499
    with running(state=image, settings=settings) as service:
        assert service.runner.streams["a"].detector.status.changes == 1
        assert changes(service, 1) == [change]


def test_a_sender_that_saves_samples_up_is_given_time():
    activity, second = Activity(), 10**9
    for now in (60, 120):
        block = Block("a", np.zeros(60), (np.arange(now - 60, now) * second).astype("M8[ns]"))
        activity.heard(block, 1000.0 + now, 0)
        activity.processed(block)
    assert activity.clock_after(61) is None
    assert activity.clock_after(200) > 119 * second
    assert activity.silence() == 300


def test_changed_settings_restart_only_the_streams_that_they_touch(tmp_path, log):
    with running(state=tmp_path / "a") as service:
        push(service, *[[name, "<f8", SIGNAL] for name in "abc"])
        before = changes(service, 3 * len(WANTED))
        state = crash_image(service, tmp_path / "b")
    with running(state=state, streams={"b": {"max_order": 4}}, exclude=["c"]) as service:
        assert samples(service) == {"a": len(SIGNAL), "b": 0}
        push(service, ["b", "<f8", SIGNAL])
        after = changes(service, len(before) + 1)
    assert "settings changed: 'b'" in log.text
    assert after[: len(before)] == before
    assert after[len(before)]["previous_seq"] == max(c["seq"] for c in before if c["stream"] == "b")
    with running(state=state, streams={"b": {"max_order": 4}}) as service:
        assert samples(service) == dict.fromkeys("abc", len(SIGNAL))


def test_a_full_disk_stops_acknowledgements_and_says_so(brokers, topic, tmp_path):
    url = brokers("rabbitmq").url(topic)
    unlimited = resource.RLIM_INFINITY

    def waiting():
        import pika

        broker = brokers("rabbitmq").url("%2F").rstrip("?")
        with pika.BlockingConnection(pika.URLParameters(broker)) as connection:
            return connection.channel().queue_declare(topic, passive=True).method.message_count

    with Child(url, "--state", tmp_path) as child:
        wait_until(lambda: is_healthy(child))
        resource.prlimit(child.process.pid, resource.RLIMIT_FSIZE, (10_000, unlimited))
        send(url, {"a": SIGNAL[:4000]}, size=100)
        wait_until(lambda: not is_healthy(child))
        assert "nothing is acknowledged" in get(child, "/healthz")["problems"][0]
        assert get(child, "/api/changes") == []
        assert child.stop() == 1
        assert "disk" in child.log
        assert "Traceback" not in child.log
    wait_until(lambda: waiting() == 40)
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: samples(service) == {"a": 4000})
    assert waiting() == 0


def test_while_the_disk_is_full_the_sender_is_held_back_and_then_nothing_is_lost(tmp_path):
    block, sent = np.random.default_rng(0).normal(size=2**17).astype("<f8"), 0
    with running(state=tmp_path, settings={"max_order": 0}) as service, zmq.Context() as context:
        with service.store._writing:
            service.store._writer.execute("PRAGMA max_page_count = 1")
        with context.socket(zmq.PUSH) as sender:
            sender.sndhwm = 1
            sender.connect(service.inputs[0])
            # One sample in each is new, so that the test is about room and not about work.
            while (
                sender.poll(1000, zmq.POLLOUT)
                or service.writer.link.up
                or service.intake.size < BATCH_BYTES
            ):
                header = json.dumps({"first_index": sent}).encode()
                if sender.poll(0, zmq.POLLOUT):
                    sender.send_multipart([b"a", b"<f8", block, header], copy=False)
                    sent += 1
                assert sent < 300, "the service takes in megabytes without end"
            assert "disk is full" in service.writer.link.error
            with service.store._writing:
                service.store._writer.execute("PRAGMA max_page_count = 1000000")
            wait_until(lambda: samples(service) == {"a": len(block) + sent - 1})
        wait_until(lambda: is_healthy(service))


def test_one_writer_at_a_time(tmp_path):
    with running(state=tmp_path), pytest.raises(InputError, match="in use by another"):
        Store(tmp_path)
    Store(tmp_path).close()


def test_newer_foreign_and_damaged_stores_are_refused_untouched(tmp_path):
    Store(tmp_path / "newer").close()
    query(tmp_path / "newer", "PRAGMA user_version = 99")
    for name in ("foreign", "damaged"):
        (tmp_path / name).mkdir()
    query(tmp_path / "foreign", "CREATE TABLE recipes (name)")
    (tmp_path / "damaged" / schema.DATABASE).write_bytes(b"not a database" * 100)
    for name, reason in [
        ("newer", "newer streamcp"),
        ("foreign", "not a streamcp"),
        ("damaged", "can't be used"),
    ]:
        before = (tmp_path / name / schema.DATABASE).read_bytes()
        with pytest.raises(InputError, match=reason):
            Store(tmp_path / name)
        assert (tmp_path / name / schema.DATABASE).read_bytes() == before


def test_a_damaged_detector_starts_afresh_unless_a_newer_release_wrote_it(tmp_path, log):
    with running(state=tmp_path) as service:
        push(service, ["a", 1], ["b", 1])
        wait_until(lambda: len(samples(service)) == 2)
    query(tmp_path, "UPDATE streams SET detector = x'00' WHERE name = 'b'")
    query(tmp_path, "REPLACE INTO facts VALUES ('written_by', '99.0')")
    with pytest.raises(InputError, match=r"last used by streamcp 99\.0"), running(state=tmp_path):
        pass
    query(tmp_path, "DELETE FROM facts WHERE name = 'written_by'")
    with running(state=tmp_path) as service:
        assert samples(service) == {"a": 1, "b": 0}
    assert "damaged: 'b'" in log.text


def test_a_folder_in_the_first_format_opens_and_carries_on(tmp_path):
    """Never write this file again: it stands for the folders that users have."""
    with closing(sqlite3.connect(tmp_path / schema.DATABASE)) as database:
        database.executescript((Path(__file__).parent / "golden" / "format1.sql").read_text())
    with running(state=tmp_path, streams={"grid": {"every": 5}}) as service:
        assert samples(service) == {"dated": 2, "relative": 2, "arrived": 3, "grid": 1}
        assert service.store.position("source redis://plant/sensors") == {"sensors": "17-0"}
        push(service, ["dated", "<f8", SIGNAL])
        first, second, *_ = changes(service, 2)
    assert (first["seq"], second["previous_seq"], second["store_id"]) == (1, 1, first["store_id"])


@pytest.mark.parametrize("name", ["stopped", "killed"])
@pytest.mark.parametrize(
    "asked", [{"kinds": ["level", "variance", "spectrum"]}, {"time_zone": "Asia/Tokyo"}], ids=str
)
def test_an_upgrade_keeps_detectors_with_the_first_kinds_or_a_new_setting(tmp_path, name, asked):
    counts = unpacked(name, tmp_path)["samples"]
    (tmp_path / "plant.toml").write_text(CONFIG)
    options = read_config(tmp_path / "plant.toml")
    options["settings"] |= asked
    for _ in range(2):
        with running(state=tmp_path, **options) as service:
            assert samples(service) == counts
            for stream in counts:
                settings = get(service, f"/api/stream?name={stream}")["settings"]
                assert settings == service.config.for_stream(stream)[0].to_dict()
            push(service, *({"stream": stream, "value": 0, "time": 1.8e9} for stream in counts))
            wait_until(lambda: service.runner.samples == len(counts))  # noqa: B023
            counts = samples(service)


def test_the_journal_gives_back_what_it_was_given():
    values = np.array([1.5, np.nan])
    steps = [
        Block("dates", values, np.array([5, "NaT"], "M8[ns]"), 2.5, 7),
        Block("seconds", values, values),
        Block("é", values, journal.all_at(9, 2), arrival=True),
        Block("bare", values[:0]),
        Block("empty", values[:0], journal.all_at(9, 0), arrival=True),
        Block("long", np.arange(2.0**15)),
        journal.Tick("dates", 10**18),
    ]
    steps *= 3
    entries = list(journal.entries(steps, first=7))
    written = [b"".join(entry.parts) for entry in entries]
    assert repr([step for entry in written for step in journal.decode(entry)]) == repr(steps)
    assert [entry.number for entry in entries] == [7, 8, 9, 10]
    assert [entry.size for entry in entries] == [len(entry) for entry in written]
    assert [name for entry in entries for name in entry.streams] == [s.stream for s in steps]


def test_events_added_twice_are_stored_once_and_old_ones_are_pruned(tmp_path):
    with closing(Store(tmp_path, keep_changes=3)) as store:
        store.add_events(WANTED[:2])
        store.add_events(WANTED)
        assert (store.seq, store.oldest_seq) == (len(WANTED), len(WANTED) - 2)
    assert len(query(tmp_path, "SELECT * FROM changes")) == 3
