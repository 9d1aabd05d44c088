"""Our own method with hindsight.

The streaming engine proposes changes liberally, and a two-sided scan adds those it passed over.
Each is relocated between its neighbours. Then the weakest is dropped, over and over, until all
that are left pass Benjamini and Hochberg's rule on p-values calibrated on the whole recording.
"""

import math
from collections import Counter
from dataclasses import replace

from streamcp.block import Floats
from streamcp.change import Change
from streamcp.describe.findings import change_of
from streamcp.engine.api import (
    NOTHING,
    Engine,
    Finding,
    History,
    Moment,
    Record,
    consume,
    is_rhythmic,
    note_reading,
    regimes,
    wants_of,
    weighed,
    windows,
)
from streamcp.offline.hindsight.cyclic import CyclicSplits
from streamcp.offline.hindsight.splits import SIDE, Splits
from streamcp.offline.recording import Recording
from streamcp.settings import MIN_BUDGET, Settings

ALPHA = 0.01
SEARCHED = 400_000  # samples; in a longer recording, streaming has had evidence enough
ROUNDS = 3


def find_changes(recording: Recording, alpha: float | None = None) -> list[Change]:
    """`alpha` is about the chance of any change being found in a recording that has none."""
    settings, count = recording.settings, len(recording.paced)
    budget: float = settings.budget(recording.rate)
    if alpha or settings.false_alarm_every is None:
        budget = count / (alpha or ALPHA)
    times = NOTHING if recording.seconds is None else recording.seconds
    liberal = _with_budget(settings, min(budget, settings.budget(recording.rate)))
    found, period, engine = _propose(recording.values, times, liberal)
    reading = engine["reading"]
    history = _take_in(recording, times, _with_budget(settings, budget), reading)
    if reading["counter"] or reading["repeats"]:  # the engine learned that on the way
        indices = history.index[: history.s["count"]]
        found = [f._replace(position=int(indices.searchsorted(f.index))) for f in found]
    spikes = [finding for finding in found if finding.cause == "spike"]
    if any(is_rhythmic(engine["calendar"], series) for series in range(2)):
        return _describe(recording, history, found)  # a search would find each morning again
    found = [f for f in found if f.cause != "spike" and 0 < f.position < history.s["count"]]
    if settings.routines and not period:
        room, high = history.case.record["old"], min(int(history.s["settled"]), SIDE)
        period = windows.period_between(history.s, history.samples, room, 0, high, 1.0)
    if period:
        windows.set_cycle(history.s, period)

    splits = (CyclicSplits if period else Splits)(history, found, budget)
    splits.unpin()
    if count <= SEARCHED and not period:
        # Changes left inside a segment would be calibrated as noise, and then hide the others.
        splits.relocate()
        splits.assume_calm()
        splits.add_peaks(near=True)
    for _ in range(ROUNDS if count <= SEARCHED else 0):
        splits.relocate()
        splits.calibrate()
        splits.eliminate()
        splits.calibrate()
        added = splits.add_peaks()
        splits.relocate()
        if not added:
            break
    else:
        splits.calibrate()
    splits.eliminate()
    return _describe(recording, history, [*splits.findings(), *spikes])


def _with_budget(settings: Settings, budget: float) -> Settings:
    return replace(settings, false_alarm_every=max(int(budget), MIN_BUDGET))


def _take_in(recording: Recording, times: Floats, settings: Settings, reading: Record) -> History:
    """The whole recording in one buffer, with its gaps marked and its wild values set aside."""
    history = History(settings, capacity=len(recording.paced) + 64)
    s = history.s
    s["watching"] = False
    for habit in ("counter", "repeats", "per_reading"):
        s["reading"][habit] = reading[habit]
    s["reading"]["surely"] = True
    consume(*history.arrays, recording.values, times, False, False)
    s["grid"]["target"] = s["grid"]["slot"] + (s["grid"]["members"] > 0)
    consume(*history.arrays, NOTHING, NOTHING, False, False)
    consume(*history.arrays, NOTHING, NOTHING, False, True)
    s["cursor"] = s["count"]
    return history


def _propose(
    values: Floats, times: Floats, settings: Settings
) -> tuple[list[Finding], int, Record]:
    """What the streaming engine finds, and the period that it knew for most of the time, or 0.

    Then the engine's record at the end.
    """
    stream, periods = Engine(settings, anything=True), Counter[int]()
    found: list[Finding] = []
    for at in range(0, len(values), step := max(len(values) // 16, 256)):
        stream.feed(values[at : at + step], times[at : at + step], found.append)
        periods[int(stream.s["cycle"])] += 1
    stream.finish(found.append)
    return found, periods.most_common(1)[0][0], stream.s


def _describe(recording: Recording, history: History, findings: list[Finding]) -> list[Change]:
    changes: list[Change] = []
    last = len(recording.values) - 1
    rate = (recording.usable_rate or 0) / history.s["reading"]["per_reading"]
    end, wants = Moment(last, math.nan, rate, recording.rate or 0), wants_of(recording.settings)
    x, case = history.x[: history.s["count"]], history.case
    low, high, seen = math.inf, -math.inf, 0
    for finding in sorted(findings, key=lambda finding: finding.index):
        past = x[seen : finding.position]
        low, high, seen = past.min(initial=low), past.max(initial=high), finding.position
        if finding.cause != "spike":
            case.write(finding)
            case.record["shown"] = low, high, 1.5 * finding.before.rough, finding.before.std
            regimes.grade(case.record)
            regimes.name_regime(history.s, history.x, case.record)
            regimes.enter(history.s, history.x, case.record)
            note_reading(history.s, history.samples, case.record)
            finding = case.read()
        finding = weighed(finding._replace(seen=end), wants)
        if finding.kinds and (not changes or finding.index > changes[-1].index):
            times = recording.time_at(finding.index), recording.time_at(last)
            changes.append(change_of(finding, recording.settings.wraps_at, *times))
    return changes
