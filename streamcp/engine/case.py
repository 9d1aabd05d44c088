"""Python's side of a case: a verdict goes into the record, and a finding comes out."""

import struct
from typing import Any, get_args

import numpy as np

from streamcp.change import Severity
from streamcp.engine.findings import Cause, Finding, Side, Usual
from streamcp.engine.locate.records import CASE, FINDING, SIDE, Why
from streamcp.engine.records import VERDICT, Place, Record, Verdict
from streamcp.settings import MAX_ORDER

NOWHERE = Place(0, 0, 0)

_CAUSES: tuple[Any, ...] = tuple(why.name.lower().replace("_", " ") for why in Why)
_LEADS, _SEVERITIES = ("", "trend", "rhythm", "spike"), get_args(Severity)
_BY_CALENDAR: tuple[Cause, ...] = ("departure", "return")


def _packing(record: np.dtype[np.void]) -> struct.Struct:
    """numpy takes as long to give one field as this takes for all."""
    kinds = (record[name] for name in record.names or ())
    return struct.Struct(
        "".join(kind.base.char * (kind.itemsize // kind.base.itemsize) for kind in kinds)
    )


_VERDICTS, _FINDINGS, _SIDES = _packing(VERDICT), _packing(FINDING), _packing(SIDE)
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
        memory = self._memory
        (
            position, index, lowest, highest, time, evidence, level, variance, spectrum,
            rows, cause, lead, period, *routine, stride, value, regime, severity,
            two_valued, counted, returned,
        ) = _FINDINGS.unpack_from(memory, _FINDING_AT)  # fmt: skip
        cause, (found, expected, slot, of_level) = _CAUSES[cause], routine[4:]
        return Finding(
            position,
            index,
            (lowest, highest),
            time,
            evidence,
            [level, variance, spectrum],
            side_in(memory, _BEFORE_AT),
            side_in(memory, _AFTER_AT),
            rows,
            cause,
            _LEADS[lead],
            period,
            tuple(routine[:4]) if routine[0] else (),
            Usual(found, expected, int(slot), bool(of_level)) if cause in _BY_CALENDAR else None,
            two_valued,
            counted,
            stride,
            False,
            value,
            regime,
            returned,
            _SEVERITIES[severity],
        )

    def write(self, finding: Finding) -> None:
        f, memory = finding, self._memory
        _FINDINGS.pack_into(
            memory, _FINDING_AT, f.position, f.index, *f.interval, f.time, f.evidence, *f.parts,
            f.rows, _CAUSES.index(f.cause), _LEADS.index(f.lead), f.period,
            *(f.strokes or _NONE), *(f.usual or _NONE), f.stride, f.value, f.regime,
            _SEVERITIES.index(f.severity), f.two_valued, f.counted, f.returned,
        )  # fmt: skip
        for at, (mean, std, noise, ar, *more) in ((_BEFORE_AT, f.before), (_AFTER_AT, f.after)):
            padding = (0.0,) * (MAX_ORDER - len(ar))
            _SIDES.pack_into(memory, at, mean, std, noise, *more, len(ar), *ar, *padding)


def side_in(memory: bytearray | Record, at: int = 0) -> Side:
    numbers = _SIDES.unpack_from(memory, at)
    mean, std, noise, slope, rough, spikes, order = numbers[:7]
    return Side(mean, std, noise, numbers[7 : 7 + order], slope, rough, spikes)
