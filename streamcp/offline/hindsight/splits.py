"""The splits of a recording that are still standing, and the moves that improve them."""

import heapq
import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamcp.engine.api import (
    SHIFTED,
    SHORTEST,
    SPLIT,
    STEPPED,
    TICK,
    Finding,
    Floats,
    History,
    Place,
    Verdict,
    examine,
    forget_model,
    locate,
    octave_of,
    tempering,
)
from streamcp.offline.hindsight import survey
from streamcp.settings import MAX_ORDER

SIDE = 4096  # the most rows that a test takes from either side
NEAR = 128  # rows on either side, where regimes may be short
STUDIED = 48  # stretches that calibrate a long recording
LOOKS = 0.075  # turns the budget into a p-value; set by simulation on Gaussian noise
# Level and noise wander more than a spectrum does, so each starts with this much inflation.
WANDERING = (0.4, 0.25, 0.0)
SURE = 2.0  # bars of evidence, below which a brief finding must pass the spectral test too
APART = 4.5  # standard deviations between two levels, at which it need not either
CLEAR_STEP = 2.0  # the same, where each side is plain noise
PLAIN_MEMORY = 0.3  # the most that neighbours in plain noise are correlated
LIBERAL = 0.6  # the share of the bar that makes a peak a candidate


class Splits:
    """Positions among the usable samples. Pinned ones came from tests other than the spectral."""

    def __init__(self, history: History, found: list[Finding], budget: float) -> None:
        self.history, self.s, self.count = history, history.s, int(history.s["settled"])
        self.bar = math.log(LOOKS * budget)
        self.splits = sorted({finding.position for finding in found})
        self.pinned = {f.position: f for f in found if self.stands_alone(f)}
        by_place, edges = {f.position: f for f in found}, [0, *self.splits, self.count]
        for start, split, end in zip(edges, edges[1:], edges[2:], strict=False):
            if split not in self.pinned and self.lies_apart(start, split, end):
                self.pinned[split] = by_place[split]._replace(cause="course")
        self.evidence: dict[tuple[int, int, int], float] = {}

    def stands_alone(self, finding: Finding) -> bool:
        """Whether another test found it so surely that the spectral test need not agree."""
        still = finding.before.std < 3 * finding.before.rough
        slow = still and (finding.rows > NEAR or finding.lead == "trend")
        sure = slow or finding.evidence > SURE * self.bar
        return finding.cause not in ("test", "shape") and sure

    def lies_apart(self, start: int, split: int, end: int) -> bool:
        """An autoregression follows a slide from one level to another, which the eye does not."""
        x, room = self.history.x, min(split - start, end - split, 2 * NEAR)
        if room < SHORTEST // 2:
            return False
        way = room // 3  # it may still be on its way
        sides = np.stack([x[split - room : split - way], x[split + way : split + room]]) - x[split]
        sides /= np.abs(sides).max() or 1.0
        return bool(np.ptp(sides.mean(axis=1)) > APART * sides.std(axis=1).max())

    def unpin(self) -> None:
        """What the spectral test sees better than the test that found it is left to that."""
        edges = [0, *self.splits, self.count]
        for start, split, end in zip(edges, edges[1:], edges[2:], strict=False):
            finding = self.pinned.get(split)
            if finding and _is_shift(finding) and not self.lies_apart(start, split, end):
                shift = self.pinned.pop(split)
                if self.weigh(start, split, end) < shift.evidence:
                    self.pinned[split] = shift

    def assume_calm(self) -> None:
        """Forget the calibration, and allow only for the wandering that most recordings have."""
        s = self.s
        s["totals"] = s["windows"] = 0
        s["unrest"], s["unrest_at"] = WANDERING, self.count
        s["inflation"] = 1 + s["unrest"]
        self.evidence.clear()

    def calibrate(self) -> None:
        s, history = self.s, self.history
        self.assume_calm()
        stretches = [
            (low, min(low + SIDE, end))
            for start, end in pairwise([0, *self.splits, self.count])
            for low in range(start + history.top, end - 4 * SHORTEST, SIDE)
        ]
        for low, high in stretches[:: len(stretches) // STUDIED + 1]:
            at = max(low // TICK * TICK - MAX_ORDER, 0)  # so that only the first sums are touched
            buffers = history.x[at:], history.run[at:], history.sums, history.whiten
            survey.score(s, *buffers, low - at, high - at, True)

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

    def add_peaks(self, near: bool = False) -> bool:
        """Split each segment at its best peak while that could pass.

        With `near`, a peak may also make its case close by, clear of the changes further off.
        """
        sides = (NEAR, self.count) if near else (self.count,)
        todo, count = list(pairwise([0, *self.splits, self.count])), len(self.splits)
        while todo:
            start, end = todo.pop()
            if end - start < self.history.top + 3 * self.shortest():
                continue
            weighed = (
                (self.weigh(max(start, at - side), at, min(end, at + side)), at)
                for at in self.peaks(start, end)
                for side in sides
            )
            evidence, split = max(weighed, default=(0, 0))
            if evidence > LIBERAL * self.bar_for(len(self.splits) + 1):
                self.splits.append(split)
                todo += [(start, split), (split, end)]
        self.splits.sort()
        return len(self.splits) > count

    def peaks(self, start: int, end: int) -> set[int]:
        history = self.history
        buffers = history.x, history.run, history.sums, history.whiten
        first, last = survey.score(self.s, *buffers, start + history.top, end, False)
        found = survey.peaks(self.s, history.sums, first, last, self.shortest())
        # A model fitted across a step takes it for wandering, and its scores then don't show it.
        return {*found, survey.level_split(history.x, start, end, self.shortest())}

    def relocate(self) -> None:
        splits = self.splits
        for i, (split, end) in enumerate(pairwise([*splits, self.count])):
            low, high = self.reach(splits[i - 1] if i else 0, split, end)
            if split not in self.pinned and min(split - low, high - split) >= SHORTEST:
                splits[i] = self.place(low, split, high).split

    def place(self, low: int, split: int, high: int) -> Place:
        history = self.history
        temper = tempering(self.s["inflation"][octave_of(min(split - low, high - split))])
        sides = history.case.record["old"], history.case.record["new"]
        for model in sides:
            forget_model(self.s, model)
        return Place(*locate(*sides, history.x, history.run, low, split, high, history.top, temper))

    def findings(self) -> Iterator[Finding]:
        start = 0
        for split, end in pairwise([*self.splits, self.count]):
            low, high = self.reach(start, split, end)
            self.s["start"] = self.s["earliest"] = self.s["since"] = start
            if finding := self.pinned.get(split):
                if (_is_shift(finding) or finding.lead == "trend") and min(
                    split - low, high - split
                ) >= TICK // 2:
                    kind = STEPPED if finding.cause == "step" else SHIFTED
                    verdict = Verdict(kind, low, split, end, finding.evidence)
                    again = examine(self.history, verdict)
                    near = abs(again.position - split) <= max(finding.rows, NEAR)
                    finding = again if near else finding
                yield finding
            elif split - low >= SHORTEST // 2:
                finding = self.examine(
                    Verdict(SPLIT, low, split, high, self.weigh(start, split, end))
                )
                yield finding
            start = finding.position if finding else start

    def examine(self, verdict: Verdict) -> Finding:
        return examine(self.history, verdict)

    def shortest(self) -> int:
        return max(SHORTEST, int(self.s["span"]))

    def reach(self, start: int, split: int, end: int) -> tuple[int, int]:
        """The rows that speak for a split: its neighbours', less those whose lags cross an edge."""
        lags = min(self.history.top, (split - start) // 4) if start else self.history.top
        return min(max(start + lags, split - SIDE), split), min(end, split + SIDE)

    def weigh(self, start: int, split: int, end: int) -> float:
        pinned = self.pinned.get(split)
        if pinned and not _is_shift(pinned):
            return pinned.evidence
        return max(self.by_spectrum(start, split, end), pinned.evidence if pinned else -math.inf)

    def by_spectrum(self, start: int, split: int, end: int) -> float:
        low, high = self.reach(start, split, end)
        if min(split - start, end - split) < self.shortest() or split - low < SHORTEST // 2:
            return min(split - start, end - split) / self.shortest() - 1
        if (low, split, high) not in self.evidence:
            self.evidence[low, split, high] = self.test(low, split, high)
        return self.evidence[low, split, high]

    def test(self, low: int, split: int, high: int) -> float:
        x, run = self.history.x, self.history.run
        spectral = survey.evidence_at(self.s, x, run, low, split, high)
        return max(spectral, _plain_step(x[low:high], split - low))


def _plain_step(x: Floats, split: int) -> float:
    """The evidence for two levels far apart in plain noise, against a straight line.

    The spectral test's one model of both sides can follow such a step with its lags.
    """
    y = (x - x[split]) / (np.abs(x - x[split]).max() or 1.0)
    sides = y[:split], y[split:]
    spreads = [float(side.std()) for side in sides]
    shift = abs(sides[1].mean() - sides[0].mean())
    if min(map(len, sides)) < 2 * SHORTEST or not shift > CLEAR_STEP * max(spreads) > 0:
        return 0.0
    for side, spread in zip(sides, spreads, strict=True):
        if np.mean(np.diff(side) ** 2) < 2 * (1 - PLAIN_MEMORY) * spread**2:
            return 0.0
    by_step = np.average(np.square(spreads), weights=[*map(len, sides)])
    by_line = y.var() * (1 - np.corrcoef(np.arange(len(y)), y)[0, 1] ** 2)
    return min(map(len, sides)) * math.log(max(by_line / by_step, 1.0))


def _is_shift(finding: Finding) -> bool:
    return finding.cause in ("step", "course") and not finding.lead
