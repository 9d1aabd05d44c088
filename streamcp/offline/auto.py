"""Our own method with hindsight.

The streaming engine proposes changes liberally, and a two-sided scan adds those it passed over.
Each is relocated between its neighbours. Then the weakest is dropped, over and over, until all
that are left pass Benjamini and Hochberg's rule on p-values calibrated on the whole recording.
"""

import heapq
import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from streamcp.change import Change
from streamcp.engine import routine
from streamcp.engine.calibration import octave_of
from streamcp.engine.explain import Finding
from streamcp.engine.history import History
from streamcp.engine.loop import consume
from streamcp.engine.place import locate
from streamcp.engine.state import SHORTEST, SPLIT, Verdict
from streamcp.engine.stream import NOTHING, Stream
from streamcp.engine.verdicts import examine, tempering
from streamcp.findings import change_of
from streamcp.offline import survey
from streamcp.offline.recording import Recording
from streamcp.settings import MIN_BUDGET, Settings

ALPHA = 0.02
SIDE = 4096  # the most rows that a test takes from either side
STUDIED = 48  # stretches that calibrate a long recording
SEARCHED = 400_000  # samples; in a longer recording, streaming has had evidence enough
LOOKS = 0.25  # independent tests for each sample; set by simulation on Gaussian noise
LIBERAL = 0.6  # the share of the bar that makes a peak a candidate
ROUNDS = 3


def find_changes(recording: Recording, alpha: float | None = None) -> list[Change]:
    """`alpha` is about the chance of any change being found in a recording that has none."""
    settings, count = recording.settings, len(recording.paced)
    if alpha is None and settings.false_alarm_every is None:
        budget = min(count / ALPHA, max(settings.budget(recording.rate), 5 * count))
    else:
        budget = count / alpha if alpha else settings.budget(recording.rate)
    search = Search(recording, budget)
    search.add_streamed(replace(settings, false_alarm_every=max(int(budget * ALPHA), MIN_BUDGET)))
    for _ in range(ROUNDS):
        search.calibrate()
        search.eliminate()
        if search.count > SEARCHED:
            break
        search.calibrate()
        added = search.add_peaks()
        search.relocate()
        if not added:
            break
    search.eliminate()
    return search.describe()


class Search:
    """The splits of a recording that are still standing, as positions among its usable samples."""

    def __init__(self, recording: Recording, budget: float) -> None:
        self.recording, self.bar = recording, math.log(LOOKS * budget)
        self.times = NOTHING if recording.seconds is None else recording.seconds
        settings = replace(recording.settings, false_alarm_every=max(int(budget), MIN_BUDGET))
        history = self.history = History(settings, capacity=len(recording.paced) + 64)
        s = self.s = history.s
        # With no look ever due, the loop only follows the clock and sets wild values aside.
        s["warm_up"] = len(history.x) + 1
        consume(*history.arrays, recording.values, self.times, False, False)
        s["grid"]["target"] = s["grid"]["slot"] + (s["grid"]["members"] > 0)
        consume(*history.arrays, NOTHING, NOTHING, False, False)
        s["cursor"] = s["closed_at"] = s["count"]
        consume(*history.arrays, NOTHING, NOTHING, False, True)
        self.count = int(s["settled"])
        self.splits: list[int] = []
        self.pinned: dict[int, Finding] = {}  # what the spectral test has no say in
        self.evidence: dict[tuple[int, int, int], float] = {}

    def add_streamed(self, settings: Settings) -> None:
        stream, periods = Stream(settings), Counter[int]()

        def take(finding: Finding) -> bool:
            found[finding.position] = finding
            return True

        found: dict[int, Finding] = {}
        values = self.recording.values
        for at in range(0, len(values), step := max(len(values) // 16, 256)):
            stream.feed(values[at : at + step], self.times[at : at + step], take)
            periods[int(stream.s["cycle"])] += 1
        stream.finish(take)
        period = periods.most_common(1)[0][0]
        if not period:
            period = routine.period_between(self.history, 0, min(self.count, SIDE))
        if period:
            self.s["cycle"], self.s["span"] = period, routine.span_of(period, self.s["window"])
        self.splits = sorted(found)
        pinned = (
            ("routine", "stopped routine") if period else ("routine", "stopped routine", "jump")
        )
        self.pinned = {at: finding for at, finding in found.items() if finding.cause in pinned}

    def calibrate(self) -> None:
        s, history = self.s, self.history
        s["totals"] = s["windows"] = 0
        self.evidence.clear()
        stretches = [
            (low, min(low + SIDE, end))
            for start, end in pairwise([0, *self.splits, self.count])
            for low in range(start + history.top, end - 4 * SHORTEST, SIDE)
        ]
        for low, high in stretches[:: len(stretches) // STUDIED + 1]:
            survey.score(s, history.x, history.run, history.sums, history.whiten, low, high, True)

    def eliminate(self) -> None:
        """Drop the weakest split until it passes at the rank that the number left gives it."""
        edges = [0, *self.splits, self.count]
        before, after = dict(pairwise(edges[::-1])), dict(pairwise(edges))

        def entry(split: int) -> tuple[float, int, int, int]:
            return (
                self.weigh(before[split], split, after[split]),
                before[split],
                split,
                after[split],
            )

        standing, heap = set(self.splits), [entry(split) for split in self.splits]
        heapq.heapify(heap)
        while heap:
            evidence, start, split, end = heapq.heappop(heap)
            if split not in standing or (before[split], after[split]) != (start, end):
                continue
            if evidence > self.bar_for(len(standing)):
                break
            standing.remove(split)
            after[start], before[end] = end, start
            for neighbour in standing & {start, end}:
                heapq.heappush(heap, entry(neighbour))
        self.splits = sorted(standing)

    def bar_for(self, rank: int) -> float:
        return self.bar - math.log(rank)

    def add_peaks(self) -> bool:
        """Split each segment at its best peak while that could pass."""
        s, history = self.s, self.history
        todo, count = list(pairwise([0, *self.splits, self.count])), len(self.splits)
        while todo:
            start, end = todo.pop()
            low = start + history.top
            if end - low < 3 * SHORTEST:
                continue
            buffers = history.x, history.run, history.sums, history.whiten
            first, last = survey.score(s, *buffers, low, end, False)
            found = set(survey.peaks(s, history.sums, first, last, self.shortest()))
            evidence, split = max(
                ((self.weigh(start, at, end), at) for at in found), default=(0, 0)
            )
            if evidence > LIBERAL * self.bar_for(len(self.splits) + 1):
                self.splits.append(split)
                todo += [(start, split), (split, end)]
        self.splits.sort()
        return len(self.splits) > count

    def relocate(self) -> None:
        history, splits = self.history, self.splits
        for i, (split, end) in enumerate(pairwise([*splits, self.count])):
            low, high = self.reach(splits[i - 1] if i else 0, split, end)
            if split not in self.pinned and min(split - low, high - split) >= SHORTEST:
                temper = tempering(self.s["inflation"][octave_of(min(split - low, high - split))])
                sides = history.blank_models(2)
                place = locate(sides, history.x, history.run, low, split, high, history.top, temper)
                splits[i] = place.split

    def describe(self) -> list[Change]:
        changes: list[Change] = []
        recording = self.recording
        edges, last = [0, *self.splits, self.count], len(recording.values) - 1
        for i, (split, end) in enumerate(pairwise(edges[1:])):
            if not (finding := self.pinned.get(split)):
                low, high = self.reach(edges[i], split, end)
                self.s["start"] = self.s["earliest"] = edges[i]
                verdict = Verdict(SPLIT, low, split, high, self.weigh(edges[i], split, end))
                finding = examine(self.history, verdict)[1]
            edges[i + 1] = finding.position
            time, last_time = recording.time_at(finding.index), recording.time_at(last)
            rate = recording.usable_rate if recording.rate else None
            change = change_of(finding, recording.settings, rate, time, last, last_time)
            if change and (not changes or change.index > changes[-1].index):
                changes.append(change)
        return changes

    def shortest(self) -> int:
        return max(SHORTEST, int(self.s["span"]))

    def reach(self, start: int, split: int, end: int) -> tuple[int, int]:
        """The rows that speak for a split: its neighbours', less those whose lags cross an edge."""
        lags = min(self.history.top, (split - start) // 4) if start else self.history.top
        return min(max(start + lags, split - SIDE), split), min(end, split + SIDE)

    def weigh(self, start: int, split: int, end: int) -> float:
        if split in self.pinned:
            return self.pinned[split].evidence
        low, high = self.reach(start, split, end)
        if min(split - start, end - split) < self.shortest() or split - low < SHORTEST // 2:
            return min(split - start, end - split) / self.shortest() - 1
        if (low, split, high) not in self.evidence:
            found = survey.evidence_at(self.s, self.history.x, self.history.run, low, split, high)
            self.evidence[low, split, high] = found
        return self.evidence[low, split, high]
