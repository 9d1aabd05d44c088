"""Any messages at all, through the detectors and the journal, and back after a crash."""

import json
import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamcp.formats.payloads.message import Message
from streamcp.service.config import Config
from streamcp.service.link import Link
from streamcp.service.pipeline.checkpoints import Schedule
from streamcp.service.pipeline.incidents.groups import Groups
from streamcp.service.pipeline.intake import Delivery, Intake, Origin
from streamcp.service.pipeline.past.recording import Recording
from streamcp.service.pipeline.recovery import recover
from streamcp.service.pipeline.runner import Runner
from streamcp.service.storage.store import Store

CONFIG = Config(streams={"grid": {"every": "1s"}})
NOW = 1767225600
TIMES = st.sampled_from([None, 0, -4e8, 12.5, NOW, NOW + 3, 9e9, "1678-01-01T00:00:00"])
VALUES = st.sampled_from([None, 0, 1.5, 1e300, "ON"])
EXTRAS = {
    "stream": st.sampled_from(["a", "a/b", "a/c", "grid"]),
    "time": TIMES | st.lists(TIMES, max_size=2),
    "rate": st.sampled_from([1e-9, 50, 1e12]),
    "first_index": st.sampled_from([0, 1, 2**53]),
}
RECORDS = st.fixed_dictionaries({"value": VALUES | st.lists(VALUES, max_size=2)}, optional=EXTRAS)
SENML = st.builds(lambda t: [{"n": "", "v": 1, "t": t}], st.sampled_from([-2e8, 0, 2.6e8, NOW]))
# A broker passes on whatever time its sender claims.
ARRIVALS = st.sampled_from([NOW * 10**9, 8_999_999_999 * 10**9])
TOPICS = EXTRAS["stream"]
MESSAGES = st.builds(
    Message, TOPICS, (RECORDS | SENML).map(lambda item: json.dumps(item).encode()), ARRIVALS
) | st.builds(
    Message,
    TOPICS,
    st.sampled_from([b"", bytes(8), b"\xff" * 16]),
    ARRIVALS,
    header=st.fixed_dictionaries({"dtype": st.sampled_from(["<f8", "<i2"])}, optional=EXTRAS),
)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(MESSAGES, min_size=1, max_size=6), min_size=1, max_size=3))
@example([[Message("a", b"", 0, header={"dtype": "<f8"})]])
@example([[Message("a", b'[{"n": "", "v": 1, "t": 2.6e8}]', 8_999_999_999 * 10**9)]])
def test_no_message_stops_the_service_and_the_journal_restores_the_detectors(batches):
    origin = Origin(Link("source", up=True), "source")
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
        runner = Runner(CONFIG, store, [origin], Intake(), lambda batch: store.commit([batch]))
        for messages in batches:
            runner.step([Delivery(origin, messages)])
        restored = recover(
            store, CONFIG, Schedule(), groups := Groups(CONFIG, store), Recording(store)
        )
        reasons = [reject.reason for reject in store.rejects()]
    assert not [reason for reason in reasons if "unreadable" in reason or "failed" in reason]
    assert statuses(restored) == statuses(runner.streams)
    assert not store.losses.occasions["failed"]
    assert saved(groups) == saved(runner.groups)


def statuses(streams):
    return {name: repr(stream.detector.status) for name, stream in streams.items()}


def saved(groups):
    return {name: group.to_bytes() for name, group in groups.by_name.items() if group.rows.tapes}
