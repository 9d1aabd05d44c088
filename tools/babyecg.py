"""Repeat the paper's BabyECG example, and score each method against the sleep states.

    python -m tools.babyecg [--quick]

The table and the picture are in docs/comparison.md. It takes a few seconds.
"""

import argparse
import json

import numpy as np
from matplotlib.figure import Figure

import streamcp
from tools import comparison_page as page
from tools.segmentation_scores import covering, matches

WINDOW = 50
MARGIN = 25
STATES = ("quiet", "between", "active", "awake")


def find(values: np.ndarray) -> dict[str, list[int]]:
    detector = streamcp.Detector()
    found = {
        method: streamcp.segment(values, method, window=WINDOW).changes
        for method in ("mcp2-bh", "mcp2-wright", "lrsm")
    }
    found |= {method: streamcp.segment(values, method).changes for method in ("wbs", "auto")}
    found["streaming"] = detector.update_many(values) + detector.flush()
    return {method: [change.index for change in changes] for method, changes in found.items()}


def plot(values: np.ndarray, labels: dict, found: dict[str, list[int]]) -> Figure:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    heart, sleep, methods = figure.subplots(3, sharex=True, height_ratios=[3, 1.3, 2])
    heart.plot(values, linewidth=0.5)
    heart.set(ylabel="beats a minute", xlim=(0, len(values)))
    sleep.stairs(labels["states"], [0, *labels["changes"], len(values)], baseline=None)
    sleep.set_yticks(range(1, len(STATES) + 1), STATES)
    methods.eventplot(list(found.values()), linelengths=0.7, color="tab:red")
    methods.set_yticks(range(len(found)), list(found))
    methods.set(xlabel="sample (16 s each)", ylim=(len(found) - 0.5, -0.5))
    for change in labels["changes"]:
        methods.axvline(change, color="0.8", linewidth=0.6, zorder=0)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="write nothing")
    args = parser.parse_args()
    folder = page.DATA / "babyecg"
    if not folder.is_dir():
        parser.error(f"the recording is expected in {folder}")
    values = np.loadtxt(folder / "BabyECG.csv", skiprows=1)
    labels = json.loads((folder / "labels.json").read_text())["BabyECG.csv"]

    found = find(values)
    table = {
        method: {
            "changes": str(len(places)),
            "at a change of state": str(matches(labels["changes"], places, MARGIN)),
            "covering": f"{covering(labels['changes'], places, len(values)):.2f}",
        }
        for method, places in found.items()
    }
    print(text := page.markdown("Method", table))
    if not args.quick:
        page.write("babyecg", text)
        page.save(plot(values, labels, found), "babyecg.png")


if __name__ == "__main__":
    main()
