"""Splits in a recording that repeats itself, where the cycle's shape says most."""

from functools import cached_property

from streamcp.engine.api import (
    NOVEL,
    RESHAPED,
    UNTRIED,
    Finding,
    Floats,
    Place,
    Verdict,
    examine,
    shape,
    standardised,
    windows,
)
from streamcp.offline.hindsight.splits import SIDE, Splits

QUERIES = 1024


class CyclicSplits(Splits):
    def peaks(self, start: int, end: int) -> set[int]:
        found, margin = super().peaks(start, end), self.shortest()
        for low in range(start, max(end - SIDE, start + 1), SIDE):
            high = min(low + 2 * SIDE, end)
            found.add(
                low + shape.best_split(self._profile(low, high), margin, high - low - margin)[0]
            )
        return found

    def test(self, low: int, split: int, high: int) -> float:
        return max(self._by_shape(low, split, high), self._by_spectrum(low, split, high))

    def place(self, low: int, split: int, high: int) -> Place:
        if self._by_shape(low, split, high) < self._by_spectrum(low, split, high):
            return super().place(low, split, high)
        shapes, margin, at = self._profile(low, high), self.shortest(), split - low
        best, _ = shape.best_split(
            shapes,
            min(max(at - margin, margin), at),
            max(min(at + margin, high - low - margin), at + 1),
        )
        lowest, highest = shape.splits_around(shapes, best)
        return Place(low + max(lowest, 1), low + best, min(low + highest, high - 1))

    def examine(self, verdict: Verdict) -> Finding:
        _, low, split, high, evidence = verdict[:5]
        if self._by_shape(low, split, high) < evidence:
            return super().examine(verdict)
        place = self.place(low, split, high)
        return examine(self.history, verdict._replace(kind=RESHAPED, split=place.split), place)

    def _by_shape(self, low: int, split: int, high: int) -> float:
        at = split - low
        return shape.best_split(
            self._profile(low, high), max(at - shape.WIDTH, 0), at + shape.WIDTH
        )[1]

    def _by_spectrum(self, low: int, split: int, high: int) -> float:
        """As in a stream, it counts in full only if the level or the activity is new too."""
        y, at = self._standardised(low, high), split - low
        width = min(at // 3, high - split, 4 * self.shortest())
        novel = width >= self.shortest() // 2 and windows.novelty(y[: at + width], at) > NOVEL
        return super().test(low, split, high) / (1 if novel else UNTRIED)

    def _profile(self, low: int, high: int) -> Floats:
        if (low, high) not in self.profiles:
            y = self._standardised(low, high)
            self.profiles[low, high] = shape.profile(y, int(self.s["cycle"]), QUERIES, 1)
        return self.profiles[low, high]

    def _standardised(self, low: int, high: int) -> Floats:
        return standardised(self.history.fit(low, min(high, low + 256)), self.history.x[low:high])

    @cached_property
    def profiles(self) -> dict[tuple[int, int], Floats]:
        return {}
