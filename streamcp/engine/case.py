"""Python's side of a case: a verdict goes into the record, and a finding comes out."""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any, get_args

import numpy as np

from streamcp.change import Severity
from streamcp.engine.findings import Cause, Finding, Moment, Side, Usual
from streamcp.engine.locate.records import CASE, FINDING, KIND_BITS, SIDE, Why
from streamcp.engine.records import VERDICT, Place, Record, Verdict
from streamcp.settings import EFFECTS, KINDS, MAX_ORDER

NOWHERE = Place(0, 0, 0)

_CAUSES: tuple[Any, ...] = tuple(why.name.lower().replace("_", " ") for why in Why)
_LEADS, _SEVERITIES = ("", *KINDS[len(EFFECTS) :]), get_args(Severity)
_BY_CALENDAR: tuple[Cause, ...] = ("departure", "return")


def _packing(record: np.dtype[np.void]) -> struct.Struct:
    """numpy takes as long to give one field as this takes for all."""
    kinds = (record[name] for name in record.names or ())
    return struct.Struct(
        "".join(kind.base.char * (kind.itemsize // kind.base.itemsize) for kind in kinds)
    )


_VERDICTS, _FINDINGS = _packing(VERDICT), _packing(FINDING)
_SIDE_HEAD = struct.Struct(_packing(SIDE).format[:-MAX_ORDER])
_LAGS = [struct.Struct(f"{order}d") for order in range(MAX_ORDER + 1)]
_OPENING = struct.Struct(f"{_VERDICTS.format}3q")
_FIELDS: Any = CASE.fields
_FINDING_AT, _BEFORE_AT, _AFTER_AT = (_FIELDS[name][1] for name in ("position", "before", "after"))
_BLANK, _NONE = bytes(_BEFORE_AT), (0.0,) * 4


class Case:
    def __init__(self) -> None:
        self._memory = bytearray(CASE.itemsize)
        self.record = np.frombuffer(self._memory, CASE)[0]

    def open(self, verdict: Verdict, place: Place = NOWHERE) -> None:
        """Only a change of shape comes with its place."""
        self._memory[:_BEFORE_AT] = _BLANK
        _OPENING.pack_into(self._memory, 0, *verdict, *place)

    @property
    def verdict(self) -> Verdict:
        return Verdict._make(_VERDICTS.unpack_from(self._memory))

    def read(self) -> Finding:
        return finding_in(self._memory)

    def write(self, finding: Finding) -> None:
        """All but its effects and kinds, which are weighed last."""
        f, memory = finding, self._memory
        _FINDINGS.pack_into(
            memory, _FINDING_AT, f.position, f.index, *f.interval, f.time, f.evidence, *f.parts,
            f.rows, _CAUSES.index(f.cause), _LEADS.index(f.lead), f.period,
            *(f.strokes or _NONE), *(f.usual or _NONE), f.stride, f.value, f.regime,
            _SEVERITIES.index(f.severity), *_NONE, 0, *f.seen, f.two_valued, f.counted, f.returned,
        )  # fmt: skip
        for at, (mean, std, noise, ar, *more) in ((_BEFORE_AT, f.before), (_AFTER_AT, f.after)):
            padding = (0.0,) * (MAX_ORDER - len(ar))
            _SIDE_HEAD.pack_into(memory, at, mean, std, noise, *more, len(ar))
            _LAGS[MAX_ORDER].pack_into(memory, at + _SIDE_HEAD.size, *ar, *padding)


class Batch:
    """Cases that are news, and wait for Python. Kernels add to `count`, so no error loses one."""

    def __init__(self, size: int) -> None:
        self._memory = bytearray(size * CASE.itemsize)
        self.cases, self.count = np.frombuffer(self._memory, CASE), np.zeros(1, np.int64)
        self._given = 0

    def clear(self) -> None:
        self.count[0] = self._given = 0

    def hand_over(self, take: Callable[[Finding], object], kept: int = 0) -> None:
        """Give all but the last few, which then come first."""
        count = int(self.count[0])
        while self._given < count - kept:
            take(finding_in(self._memory, self._given * CASE.itemsize))
            self._given += 1
        if kept and count > kept:
            self.cases[:kept] = self.cases[count - kept : count]
            self.count[0], self._given = kept, 0


def finding_in(memory: bytearray, at: int = 0) -> Finding:
    """Read the case that begins at a byte."""
    (
        position, index, lowest, highest, time, evidence, level, variance, spectrum,
        rows, cause, lead, period, length, share, new_length, new_share,
        found, expected, slot, of_level, stride, value, regime, severity, *effect, kinds,
        latest, latest_time, usable_rate, rate, two_valued, counted, returned,
    ) = _FINDINGS.unpack_from(memory, at + _FINDING_AT)  # fmt: skip
    cause = _CAUSES[cause]
    return Finding(
        position,
        index,
        (lowest, highest),
        time,
        evidence,
        [level, variance, spectrum],
        side_in(memory, at + _BEFORE_AT),
        side_in(memory, at + _AFTER_AT),
        rows,
        cause,
        _LEADS[lead],
        period,
        (length, share, new_length, new_share) if length else (),
        Usual(found, expected, int(slot), bool(of_level)) if cause in _BY_CALENDAR else None,
        two_valued,
        counted,
        stride,
        value,
        regime,
        returned,
        _SEVERITIES[severity],
        tuple(effect),
        _kinds(kinds),
        Moment(latest, latest_time, usable_rate, rate),
    )


def side_in(memory: bytearray | Record, at: int = 0) -> Side:
    mean, std, noise, slope, rough, spikes, peak, order = _SIDE_HEAD.unpack_from(memory, at)
    ar = _LAGS[order].unpack_from(memory, at + _SIDE_HEAD.size)
    return Side(mean, std, noise, ar, slope, rough, spikes, peak)


@cache
def _kinds(digits: int) -> tuple[str, ...]:
    earlier, last = divmod(digits, 1 << KIND_BITS)
    return (*_kinds(earlier), KINDS[last - 1]) if digits else ()
