"""A stretch of the past: its samples while the buffer holds them, or else the finest blocks."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.engine.detect.breaks import best_break
from streamcp.engine.findings import Finding, Side, side_of
from streamcp.engine.history import History
from streamcp.engine.records import (
    INDEX,
    KEPT,
    MEAN,
    RUNGS,
    TICK,
    TIME,
    Floats,
    Place,
)


class Stretch(NamedTuple):
    """Positions are the buffer's, and so are below 0 for what has left it."""

    history: History
    low: int
    high: int
    width: int = 1
    blocks: Floats | None = None

    def course(self, first: int, last: int) -> tuple[Place, bool]:
        """Where between two positions the level broke, and whether by a bend."""
        x = self.history.x
        y = (x[self.low : self.high] if self.blocks is None else self.blocks[MEAN]).copy()
        last = min(max(self._item(last), 1), len(y) - 2)
        first, t = min(max(self._item(first), 2), last), np.arange(len(y), dtype=float)
        item, bent, _, _, doubt = best_break(t, y, first, last, 0.0, 0.0, -math.inf)
        split = self.low + item * self.width
        return self.around(split, int(min(doubt, len(y)) * self.width) + self.width // 2), bent

    def rescaling(self, near: int, reach: int, of_steps: bool) -> Place:
        """Where within `reach` of a position the spread changed, or that of the steps."""
        x = self.history.x[self.low : self.high]
        y = np.diff(x, prepend=x[0]) if of_steps else x - x[0] - (x - x[0]).mean()
        squares = np.cumsum((y / (np.abs(y).max() or 1.0)) ** 2 + 1e-12)
        left = np.arange(near - reach - self.low, near + reach - self.low).clip(2, len(x) - 2)
        right, before = len(x) - left, squares[left - 1]
        loss = left * np.log(before / left) + right * np.log((squares[-1] - before) / right)
        likely = self.low + left[loss < loss.min() + 8]
        return Place(int(likely[0]), self.low + int(left[loss.argmin()]), int(likely[-1]))

    def around(self, split: int, reach: int) -> Place:
        split = self.low + min(max(self._item(split), 1), self._item(self.high) - 1) * self.width
        highest = min(split + reach, self.high - self.width)
        return Place(min(max(split - reach, self.low + 1), split), split, highest)

    def index_at(self, position: int) -> int:
        if self.blocks is None:
            return int(self.history.index[position])
        return int(self.blocks[INDEX, self._item(position)])

    def time_at(self, position: int) -> float:
        if self.blocks is None:
            return self.history.time_at(position)
        return float(self.blocks[TIME, self._item(position)])

    def side(self, low: int, high: int, lags: bool = True) -> Side:
        """Blocks keep no spectrum, so theirs is that of the latest samples."""
        history = self.history
        if self.blocks is None:
            model = history.fit(min(low + history.top * lags, (low + high) // 2), high, lags)
            return side_of(model, history.x[low:high])
        mean, spread, rough, wild = self.blocks[:4, self._item(low) : self._item(high)]
        shift = mean - mean[0]
        unit = float(np.abs(shift).max() + spread.max()) or 1.0
        std = unit * math.sqrt(np.var(shift / unit) + np.mean((spread / unit) ** 2))
        t = np.arange(len(mean)) - (len(mean) - 1) / 2
        slope = float(t @ shift / (t @ t or 1.0)) / self.width
        newest = self.history.latest_side()
        noise = float(rough.mean()) * (newest.noise / newest.rough if newest.rough else 1.0)
        return Side(
            float(mean[0] + shift.mean()),
            std,
            noise or newest.noise,
            newest.ar,
            slope,
            float(rough.mean()),
            float(wild.mean()) / TICK,
        )

    def rails(self, low: int, high: int) -> tuple[float, float]:
        """Nearly the lowest and the highest that the signal goes."""
        if self.blocks is None:
            values = self.history.x[low:high]
        else:
            mean, spread = self.blocks[:2, self._item(low) : self._item(high)]
            values = np.append(mean - spread, mean + spread)
        lowest, highest = np.quantile(values, (0.03, 0.97)).tolist()
        return lowest, highest

    def _item(self, position: int) -> int:
        return (position - self.low) // self.width


def stretch_of(history: History, low: int, split: int, high: int, rung: int = 0) -> Stretch:
    """As much from `low` on as fits with the split well in view. `rung` is the finest allowed."""
    needed = max(low, split - max(high - split, 2))
    if needed >= 0 and not rung:
        return Stretch(history, max(low, 0), high)
    ladder = history.s["ladder"]
    base = int(ladder["base"] - history.s["origin"])
    for chosen in range(max(rung, 1), RUNGS):
        width, closed = TICK << 2 * chosen, int(ladder["closed"][chosen])
        if base + (closed - KEPT) * width <= needed:
            break
    first = max(min((low - base) // width, closed - 4), closed - KEPT, 0)
    blocks = ladder["blocks"][chosen][:, np.arange(first, closed) % KEPT]
    return Stretch(history, base + first * width, base + closed * width, width, blocks)


def finding_in(
    stretch: Stretch, place: Place, evidence: float, parts: list[float], before: Side, after: Side
) -> Finding:
    lowest, split, highest = place
    first = min(stretch.index_at(lowest - 1) + 1, stretch.index_at(lowest))
    return Finding(
        position=int(stretch.history.s["origin"]) + split,
        index=stretch.index_at(split),
        interval=(first, stretch.index_at(highest)),
        time=stretch.time_at(split),
        evidence=evidence,
        parts=parts,
        before=before,
        after=after,
        rows=stretch.high - split,
    )
