"""Repeat Table 1 of Ma, Grant and Sofronov, and their plots of the estimated places.

    python -m tools.table1 [--only METHOD ...] [--quick]

`--only streamcp` is short for `--only auto streaming`. The table is in docs/comparison.md.
"""

import argparse
import sys

import numpy as np
from matplotlib.figure import Figure

import streamcp
from tools import comparison_page as page
from tools.paper_models import MODELS, PUBLISHED, simulations

OWN = ("auto", "streaming")
RUNS = 200
PLOTTED = ("B", "C", "D", "G", "H", "I")
RESTARTED = ("B", "E", "F")

Found = dict[str, dict[str, list[list[int]]]]  # method -> model -> run -> changes


def find(method: str, values: np.ndarray) -> list[int]:
    if method == "streaming":
        detector = streamcp.Detector()
        return [change.index for change in detector.update_many(values) + detector.flush()]
    return [change.index for change in streamcp.segment(values, method).changes]


def tabulate(found: Found) -> page.Table:
    table: page.Table = {}
    for method, models in found.items():
        shares = {
            name: np.mean([len(run) == len(MODELS[name].changes) for run in runs])
            for name, runs in models.items()
        }
        printed = {}
        if method in PUBLISHED:
            printed = {name: MODELS[name].published[PUBLISHED.index(method)] for name in models}
            printed["Mean"] = np.mean(list(printed.values()))
        if len(models) == len(MODELS):
            shares["Mean"] = np.mean(list(shares.values()))
        for name, share in shares.items():
            cell = f"{share:.2f}"
            if printed:
                far = "**" * bool(abs(share - printed[name]) > 0.15 + 1e-9)
                cell = f"{far}{cell}{far} ({printed[name]:.2f})"
            table.setdefault(name, {})[method] = cell
    return table


def plot_places(found: Found) -> Figure:
    """One line for each run with the right count, with a dot at each estimated place."""
    figure = Figure(figsize=(1.5 + 2.3 * len(found), 8), layout="constrained")
    grid = figure.subplots(len(PLOTTED), len(found), sharex="row", sharey=True, squeeze=False)
    for name, row in zip(PLOTTED, grid, strict=True):
        model = MODELS[name]
        row[0].set_ylabel(f"Model {name}\nrun")
        for (method, models), axes in zip(found.items(), row, strict=True):
            right = [run for run in models[name] if len(run) == len(model.changes)]
            for change in model.changes:
                axes.axvline(change, color="black", linestyle="--", linewidth=0.6)
            for places in np.transpose(right):
                axes.plot(places, range(len(right)), ".", markersize=2)
            axes.set(xlim=(0, model.pieces[-1].stop), title=method * (name == PLOTTED[0]))
    figure.supxlabel("estimated index")
    return figure


def measure(methods: list[str], names: tuple[str, ...], runs: int, restart: bool = False) -> Found:
    series = {name: simulations(name, runs, restart=restart) for name in names}
    found: Found = {}
    for method in methods:
        print(method, "...", file=sys.stderr)
        found[method] = {name: [find(method, x) for x in series[name]] for name in names}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=[*PUBLISHED, *OWN, "streamcp"])
    parser.add_argument("--quick", action="store_true", help="do a twentieth, and write nothing")
    args = parser.parse_args()
    asked = {*(args.only or PUBLISHED + OWN), *OWN * ("streamcp" in (args.only or ()))}
    runs = RUNS // 20 if args.quick else RUNS

    found = measure([m for m in PUBLISHED + OWN if m in asked], tuple(MODELS), runs)
    restarted = measure([m for m in PUBLISHED if m in asked], RESTARTED, runs, restart=True)
    for part, results in (("table 1", found), ("table 1 restarted", restarted)):
        print(page.markdown("Model", tabulate(results)) if results else "", end="\n\n")
        if not args.quick:
            table = page.merged(page.read_table(part), tabulate(results))
            page.write(part, page.markdown("Model", table))
    for file, methods in (("places-published.png", PUBLISHED), ("places-streamcp.png", OWN)):
        if asked >= set(methods) and not args.quick:
            page.save(plot_places({method: found[method] for method in methods}), file)


if __name__ == "__main__":
    main()
