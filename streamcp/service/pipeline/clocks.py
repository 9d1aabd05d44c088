"""A sender may count seconds from its start until it learns the date, and after each restart.

A detector keeps to the kind of time that it was given first. So the other kind is converted for
it, with 1970 as zero, and it sees a clock that was set.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import numpy as np

from streamcp.block import Block
from streamcp.change import Change, Time
from streamcp.formats.vocabulary.times import EARLIEST_DATE
from streamcp.incident import TIMES, Incident

_Record = TypeVar("_Record", Change, Incident)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def on_other_clock(block: Block) -> Block:
    times = block.times
    if times is None:
        return block
    if times.dtype.kind == "M":
        return replace(block, times=times.view("m8[ns]") / np.timedelta64(1, "s"))
    with np.errstate(invalid="ignore"):  # NaN becomes NaT.
        return replace(block, times=(times.astype(np.float64) * 1e9).astype("M8[ns]"))


def with_dates(change: _Record) -> _Record:
    """The record, with any time that was a date when it came as a date again."""
    times: dict[str, Any] = {n: _dated(getattr(change, n)) for n in TIMES if hasattr(change, n)}
    return replace(change, **times)


def _dated(time: Time) -> Time:
    if isinstance(time, float) and time >= EARLIEST_DATE:
        with suppress(OverflowError):
            return _EPOCH + timedelta(seconds=time)
    return time
