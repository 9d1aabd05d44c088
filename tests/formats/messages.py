"""Read messages as the service does, into the plain lists that `read_all` gives for a file."""

import numpy as np

from streamcp.formats.payloads.decode import decode, introduce
from streamcp.formats.payloads.message import Message
from streamcp.formats.payloads.naming import stream_name
from streamcp.formats.payloads.senders import Senders
from tests.formats.files.reading import Result, plain_time


def receive(payloads, *, together=True, **options):
    """`together`, they come in one batch, and otherwise one at a time."""
    messages, senders = [Message("", text.encode(), 0) for text in payloads], Senders(**options)
    for batch in [messages] if together else [[message] for message in messages]:
        introduce(batch, senders)
    return gather(messages)


def gather(messages):
    values, times = {}, {}
    for message in messages:
        for record in decode(message):
            for field, value in record.fields.items():
                name = stream_name(message, record, field)
                if value is not None or name in values:
                    samples = np.atleast_1d(np.nan if value is None else value).tolist()
                    values.setdefault(name, []).extend(None if x != x else x for x in samples)
                    times.setdefault(name, []).extend(_times(record, len(samples)))
    return Result(None, values, times)


def _times(record, count):
    if record.time is None or isinstance(record.time, np.ndarray):
        return map(plain_time, () if record.time is None else record.time)
    steps = np.arange(count) / (record.rate or np.inf)
    if isinstance(record.time, float):
        return map(plain_time, record.time + steps)
    return map(plain_time, (record.time + np.rint(steps * 1e9).astype(int)).view("M8[ns]"))
