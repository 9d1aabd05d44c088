"""Tell what kind of payload a message has, and read it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.formats import influx
from streamcp.formats.payloads import lines
from streamcp.formats.payloads.message import (
    MAX_MESSAGE_BYTES,
    MAX_RECORDS,
    Message,
    Record,
    check_records,
    read_each,
)
from streamcp.formats.payloads.objects import read_document
from streamcp.formats.payloads.records import parse
from streamcp.formats.payloads.senders import Senders
from streamcp.formats.payloads.values import index_of, name_of, rate_of
from streamcp.formats.vocabulary.times import read_time

DTYPES = ("<f8", "<f4", "<i4", "<i2")
_NUMBER = re.compile(rb"-?[0-9]++(?:\.[0-9]++)?+")
_NEWLINE = ord("\n")


def decode(message: Message) -> Iterable[Record]:
    """All that a message holds, and then an `InputError` if any of it can't be used.

    >>> [record] = decode(Message("tele/plug", b'{"ENERGY": {"Power": 40}, "POWER": "ON"}', 0))
    >>> record.fields
    {'ENERGY.Power': 40.0, 'POWER': 1.0}
    """
    payload = message.payload
    if message.fault:
        raise InputError(message.fault)
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB")
    if message.header:
        return [_binary(payload, message.header)]
    is_json = payload[:1] in (b"{", b"[")
    if not is_json and not message.columns and _NUMBER.fullmatch(payload):
        return [Record({"": float(payload)})]
    if len(payload) > MAX_RECORDS:  # Before any is read. A record may be several objects.
        check_records(payload.count(b"{") // 3)
    if message.senders is None:
        message.senders = Senders()
    if is_json and payload[-1] in b"}]" and _NEWLINE not in payload:
        found = read_document(parse(payload), message)
    else:
        found = _text(message)
    return _followed_by(message.flaw, found) if message.flaw else found


def introduce(messages: list[Message], senders: Senders) -> None:
    """Give a source's messages its memory, after a look at who shares each new topic."""
    if new := set(filter(senders.is_new, {message.topic for message in messages})):
        ahead = [one for one in messages if one.topic in new and len(one.payload) < 2**13][:200]
        if len(ahead) > len({message.topic for message in ahead}):
            senders.rehearse(partial(_try_out, ahead))
    for message in messages:
        message.senders = senders


def _try_out(messages: list[Message], trial: Senders) -> None:
    for message in messages:
        with suppress(Exception):  # It will be rejected when its turn comes.
            decode(replace(message, senders=trial))


def _binary(payload: bytes, header: Mapping[str, Any]) -> Record:
    dtype = header.get("dtype")
    if dtype not in DTYPES:
        raise InputError(f"the dtype must be one of {', '.join(DTYPES)}, not {str(dtype)[:20]!r}")
    if len(payload) % int(dtype[-1]):
        raise InputError(f"{len(payload):,} bytes are not a whole number of {dtype} samples")
    values = np.frombuffer(payload, dtype)
    if dtype != "<f8":
        with np.errstate(invalid="ignore"):  # A signalling NaN is one more missing sample.
            values = values.astype(np.float64)
    if len(header) == 1:
        return Record({"": values}, labels=header)
    return Record(
        {"": values},
        read_time(header.get("time"))[0],
        name_of(header.get("stream")),
        labels=header,
        rate=rate_of(header.get("rate")),
        first_index=index_of(header.get("first_index")),
    )


def _text(message: Message) -> list[Record]:
    try:
        # C firmware often sends a string's closing NUL with it.
        text = message.payload.decode().removeprefix("\ufeff").strip(" \r\n\0")
    except UnicodeDecodeError:
        raise InputError("the payload is not UTF-8 text; binary samples need a dtype") from None
    if not text.strip():
        raise InputError("the payload is empty")
    if "\n" not in text and text.lstrip()[0] not in "{[#":
        return [lines.record(text, message.columns, False, message)]
    check_records(text.count("\n") + 1)
    rows = [row.strip(" \r") for row in influx.split_lines(text) if row.strip()]
    if text.lstrip()[0] in "{[":
        try:
            document = parse(text.encode())
        except InputError:
            if len(rows) == 1 or rows[0][-1] not in "}]":
                raise
            return read_each(rows, lambda x, _: read_document(parse(x.encode()), message), message)
        return read_document(document, message)
    exposed = any(row.startswith(("# TYPE ", "# HELP ")) for row in rows)
    columns, rows = message.columns, [row for row in rows if row[0] != "#"]
    if len(rows) > 1 and not exposed and (names := lines.header(rows[0])):
        columns, rows = names, rows[1:]
    return read_each(rows, lambda row, _: [lines.record(row, columns, exposed, message)], message)


def _followed_by(error: InputError, records: list[Record]) -> Iterator[Record]:
    yield from records
    raise error
