"""State folders and a Spark checkpoint that the release left carry on."""

import json
import re
import tarfile

import numpy as np
import pytest

from streamcp import Event
from tests.released.cases import GOLDEN, STEP
from tests.released.served import STREAMS, run_spark, serving
from tests.released.test_detectors import holds
from tests.spark.conftest import java  # noqa: F401


def unpacked(name, folder):
    with tarfile.open(GOLDEN / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return json.loads((GOLDEN / f"{name}.json").read_text())


@pytest.mark.parametrize("name", ["stopped", "killed"])
def test_a_state_folder(name, tmp_path):
    then = unpacked(name, tmp_path)
    old, counts = then["changes"], then["samples"]
    with serving("--state", tmp_path) as served:
        assert "warm up again" not in served.log
        assert served.samples() == counts
        assert all(row["state"] != "warming up" for row in served.get("/api/streams"))
        assert holds(served.changes(), old)

        for stream, count in counts.items():
            shift = -STEP / 2 if count > 2400 else 0
            served.send(stream, count, count + 50, shift)
            served.send(stream, count + 50, count + 250, shift + STEP)
        served.process.terminate()
        assert served.process.wait() == 0
    with serving("--state", tmp_path) as served:
        events = [Event.from_dict(record) for record in served.changes()]

    assert [event.seq for event in events] == list(range(1, len(events) + 1))
    assert {event.store_id for event in events} == {old[0]["store_id"]}
    new = events[len(old) :]
    assert sorted(event.stream for event in new) == sorted(counts)
    latest = {record["stream"]: record["seq"] for record in old}
    for event in new:
        assert abs(event.index - counts[event.stream] - 50) <= 5
        assert event.time.timestamp() == 1.7e9 + 2 * event.index
        assert event.previous_seq == latest[event.stream]


@pytest.mark.usefixtures("java")
def test_a_spark_checkpoint(tmp_path):
    assert len(unpacked("checkpoint", tmp_path)) == len(STREAMS)
    # It names the folder that it read, which must now be this test's.
    [flags] = (tmp_path / "checkpoint" / "flags").glob("part-*")
    flags.write_text(
        re.sub(r'the folder [^"]+', f"the folder {tmp_path / 'in'}", flags.read_text())
    )
    flags.with_name(f".{flags.name}.crc").unlink()

    found = run_spark(tmp_path, "2.csv", np.arange(2400, 2650), step_at=2450)
    assert sorted(record["stream"] for record in found) == sorted(STREAMS)
    assert all(abs(record["index"] - 2450) <= 5 for record in found)
