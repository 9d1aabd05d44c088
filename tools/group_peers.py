"""Score Group beside two trained multivariate detectors, on public recordings.

    python -m tools.group_peers [DATA]

Each peer is trained on a set's normal part. It opens an incident after three rows over its
limit, and closes it after 24 under. It is scored at each of several limits, and its best on each
set is printed, which flatters it. Group runs once, with its defaults.
"""

import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import stats
from sklearn.ensemble import IsolationForest

from tools.scorecard import groups, machines
from tools.scorecard.figures import DATA, tables

CHANCES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)  # of a normal row's passing a limit
WEEK = 1008  # rows of the house

Peer = Callable[[np.ndarray, int], dict[float, np.ndarray]]  # the rows over the limit, by chance


class Record(NamedTuple):
    state: str
    detected_index: int


def pca(rows: np.ndarray, train: int) -> dict[float, np.ndarray]:
    """Hotelling's T² on components with 90% of the variance, and Q on the rest (Box's limit)."""
    spread = rows[:train].std(axis=0)
    scaled = (rows - rows[:train].mean(axis=0)) / np.where(spread > 0, spread, 1)
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(np.cov(scaled[:train].T)))
    kept = int(np.searchsorted(variances.cumsum(), 0.9 * variances.sum())) + 1
    kept = min(kept, len(variances) - 1)
    squares = (scaled @ axes) ** 2
    t2, q = (squares[:, :kept] / variances[:kept]).sum(axis=1), squares[:, kept:].sum(axis=1)
    mean, variance = q[:train].mean(), q[:train].var()
    factor = kept * (train**2 - 1) / (train * (train - kept))
    return {
        chance: (t2 > factor * stats.f.isf(chance, kept, train - kept))
        | (q > variance / (2 * mean) * stats.chi2.isf(chance, 2 * mean**2 / variance))
        for chance in CHANCES
    }


def forest(rows: np.ndarray, train: int) -> dict[float, np.ndarray]:
    """scikit-learn's isolation forest, with limits at quantiles of the training rows' scores."""
    scores = -IsolationForest(random_state=0).fit(rows[:train]).score_samples(rows)
    return {chance: scores > np.quantile(scores[:train], 1 - chance) for chance in CHANCES}


def incidents(over: np.ndarray, first: int) -> list[Record]:
    records, run, is_open = [], 0, False
    for index in range(first, len(over)):
        run = run + 1 if over[index] != is_open else 0
        if run == (24 if is_open else 3):
            is_open, run = not is_open, 0
            records.append(Record("opened" if is_open else "recovered", index))
    return records


def figures(data: Path) -> dict[str, float]:
    """Higher is better in each, so that counts and delays are negated."""
    found = {name: groups.episodes(data / name, lead)[0] for name, lead in groups.PLANTS.items()}
    pumps = [table for table in groups.tables(data / "pump").values() if table.labels["changes"]]
    best = 2 * sum(len(table.labels["changes"]) for table in pumps)
    found["pump"] = 100 * sum(map(groups.skab_points, pumps)) / best
    (house,) = groups.tables(data / "appliances").values()
    opened = groups.having("opened", groups.records(house.rows, 3 * WEEK, house.times))
    found["house, incidents a week"] = -len(opened) / (len(house.rows) / WEEK - 3)
    return found


def peer_figures(peer: Peer, data: Path) -> dict[str, float]:
    scored: dict[int, dict[float, np.ndarray]] = {}

    def records(chance: float, rows: np.ndarray, at: int, times: Any = None) -> list[Record]:
        if (key := hash(rows.tobytes())) not in scored:
            scored[key] = peer(rows, at)
        return incidents(scored[key][chance], at)

    runs = []
    for chance in CHANCES:
        with patch.object(groups, "records", partial(records, chance)):
            runs.append(figures(data))
    return {name: max(run[name] for run in runs) for name in runs[0]}


def main() -> None:
    data = Path(sys.argv[1]) if sys.argv[1:] else DATA
    with patch.object(groups, "tables", cache(tables)):
        scores = {"PCA": peer_figures(pca, data), "forest": peer_figures(forest, data)}
        scores["Group"] = figures(data)
    for name, found in scores.items():
        print(f"{name:8}", "  ".join(f"{what} {abs(x):.2f}" for what, x in found.items()))
    rows = machines.healthy(30, 50_000, np.random.default_rng(0))
    works = {"PCA": partial(pca, rows, 5000), "forest": partial(forest, rows, 5000)}
    works["Group"] = partial(groups.records, rows)
    for name, work in works.items():
        start = time.process_time()
        work()
        print(
            f"{name:8} {rows.size / (time.process_time() - start) / 1e6:.1f}M readings a CPU second"
        )


if __name__ == "__main__":
    main()
