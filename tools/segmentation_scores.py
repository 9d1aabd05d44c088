"""Scores of found changes against labelled ones, as van den Burg and Williams define them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np


def covering(truth: Sequence[int], found: Sequence[int], length: int) -> float:
    """The mean over samples of their true segment's best Jaccard overlap with a found one."""
    ours = list(pairwise(sorted({0, *found, length})))
    covered = sum(
        (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in ours)
        for a, b in pairwise(sorted({0, *truth, length}))
    )
    return covered / length


def matches(truth: Sequence[int], found: Sequence[int], margin: int) -> int:
    """How many true changes have a found one of their own within the margin."""
    free = set(found)
    for change in sorted(truth):
        distance, nearest = min(((abs(at - change), at) for at in free), default=(np.inf, None))
        if distance <= margin:
            free.remove(nearest)
    return len(set(found)) - len(free)


def f1(annotations: Sequence[Sequence[int]], found: Sequence[int], margin: int = 5) -> float:
    """Precision against anyone's marks, and recall averaged over people. Sample 0 is a change."""
    marks, ours = [{0, *marked} for marked in annotations], {0, *found}
    precision = matches(set().union(*marks), ours, margin) / len(ours)
    recall = np.mean([matches(marked, ours, margin) / len(marked) for marked in marks])
    return float(2 * precision * recall / (precision + recall))
