"""Splits between two levels, where the signal took a few samples to get from one to the other.

An autoregression follows such a move with a root near one, and the spectral test then sees little.
So the move is also measured in block means, against how those vary on either side.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcp.block import Floats
from streamcp.engine.api import (
    DESCRIBED,
    SHIFTED,
    SPLIT,
    Finding,
    History,
    Place,
    Verdict,
    examine,
    moving_mean,
    near_long_gap,
    surprise,
)
from streamcp.offline.hindsight.splits import Splits

WIDTHS = (16, 32, 64)  # samples in a block
LASTING = 0.6  # the share of the move that the next blocks outward must still show
COST = 2.0  # evidence given up for trying this test too, at each width
AMPLE = 3.0  # bars of spectral evidence, beyond which a second opinion is not worth its time
STICKY = 0.8  # the share of repeated values at which a move of one step may be only rounding


class Move(NamedTuple):
    evidence: float
    width: int


class PlateauSplits(Splits):
    def __init__(self, history: History, found: list[Finding], budget: float) -> None:
        super().__init__(history, found, budget)
        self.spectral: dict[tuple[int, int, int], float] = {}

    def assume_calm(self) -> None:
        self.spectral.clear()
        super().assume_calm()

    def peaks(self, start: int, end: int) -> set[int]:
        found, y = super().peaks(start, end), _scaled(self.history.x[start:end])
        for width in WIDTHS:
            if len(y) >= 6 * width:
                moves = _moves(y, width)
                split = start + 3 * width // 2 + int(np.abs(moves - moves.mean()).argmax())
                if self._move(start, split, end).evidence > 0:
                    found.add(split)
        return found

    def test(self, low: int, split: int, high: int) -> float:
        move = self._better_move(low, split, high)
        return move.evidence if move else self._by_spectrum(low, split, high)

    def place(self, low: int, split: int, high: int) -> Place:
        move = self._better_move(low, split, high)
        if not move:
            return super().place(low, split, high)
        reach = 3 * move.width // 2
        y = _scaled(self.history.x[split - reach : split + reach])
        left = np.arange(1, len(y))
        explained = np.cumsum(y - y.mean())[:-1] ** 2 / (left * (len(y) - left))
        best = split - reach + 1 + int(explained.argmax())
        return Place(best - move.width // 2, best, best + move.width // 2)

    def examine(self, verdict: Verdict) -> Finding:
        kind, low, split, high, evidence = verdict
        if kind != SPLIT or not self._better_move(low, split, high):
            return super().examine(verdict)
        place = self.place(low, split, high)
        low, high = max(low, split - DESCRIBED), min(high, split + DESCRIBED)
        return examine(self.history, Verdict(SHIFTED, low, place.split, high, evidence), place)[1]

    def _by_spectrum(self, low: int, split: int, high: int) -> float:
        if (low, split, high) not in self.spectral:
            self.spectral[low, split, high] = super().test(low, split, high)
        return self.spectral[low, split, high]

    def _better_move(self, low: int, split: int, high: int) -> Move | None:
        """The move at a split, if it says more than the spectral test does."""
        evidence = self._by_spectrum(low, split, high)
        if evidence > AMPLE * self.bar:
            return None
        move = self._move(low, split, high)
        return move if move.evidence > evidence else None

    def _move(self, low: int, split: int, high: int) -> Move:
        best, x = Move(0.0, 0), self.history.x
        for width in WIDTHS:
            if min(split - low, high - split) < 3 * width:
                break
            first, last = max(low, split - 32 * width), min(high, split + 32 * width)
            evidence = _weigh_move(_scaled(x[first:last]), split - first, width) - COST
            span = Place(split - 2 * width, split, split + 2 * width)
            if evidence > best.evidence and not near_long_gap(self.history, span):
                best = Move(evidence, width)
        return best


def _scaled(x: Floats) -> Floats:
    y: Floats = x - x[len(x) // 2]
    return y / (float(np.abs(y).max()) or 1.0)


def _moves(y: Floats, width: int) -> Floats:
    """From each block's mean to that of the next but one, which leaves a block for the journey."""
    means = moving_mean(np.append(0.0, y), width)
    return means[2 * width :] - means[: -2 * width]


def _weigh_move(y: Floats, split: int, width: int) -> float:
    """Minus the logarithm of Student's p-value for the move across a split, among those beside."""
    moves, across = _moves(y, width), split - 3 * width // 2
    beside = np.concatenate((moves[: max(across - 2 * width, 0)], moves[across + 2 * width :]))
    freedom = len(beside) / width / 1.5  # overlapping moves share their blocks
    if freedom < 4:
        return 0.0
    trend = float(beside.mean())
    move = float(moves[across]) - trend
    outer = float(moves[across - width] + moves[across + width]) - 2 * trend
    if move * outer <= LASTING * move**2:
        return 0.0
    steps = np.abs(np.diff(y))
    ties = steps <= 0.01 * steps.max()
    if ties.mean() > STICKY and abs(move) < 1.5 * np.median(steps[~ties]):
        return 0.0
    ratio = move**2 / (float(beside.var()) + 1e-12)
    return surprise((freedom - 0.5) * math.log1p(ratio / freedom), 1.0)
