"""Compare streamcp with its peers, and rewrite the tables in docs/comparison.md.

    python -m tools.peers [--only NAME ...] [--tables TITLE ...] [--quick]
    python -m tools.peers --long [--quick]

`--only streamcp` and `--long` need none of the peers that tools/peers.txt lists.
"""

import argparse
import json
import math
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

import streamcp
from tools import comparison_page as page
from tools.paper_models import MODELS, Model, Piece, simulations
from tools.peer_detectors import BUDGET, CONTENDERS, Contender
from tools.segmentation_scores import covering, f1

BEFORE, AFTER = 2000, 500
NOISY = "†"


def ar(coefficient: float, shocks: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -coefficient], shocks)


def cycle(n: int, period: float) -> np.ndarray:
    return np.sin(np.arange(n) * math.tau / period)


def switch(before: tuple, after: tuple, noise: float = 1) -> Callable:
    return Model((), [Piece(BEFORE, before), Piece(BEFORE + AFTER, after, noise=noise)]).simulate


def step(coefficient: float, size: float) -> Callable:
    calm = switch((coefficient,), (coefficient,))
    return lambda rng: calm(rng) + np.repeat([0, size], [BEFORE, AFTER])


CALM = {
    "white": lambda n, rng: rng.normal(size=n),
    "AR(1) 0.9": lambda n, rng: ar(0.9, rng.normal(size=n)),
    "random walk": lambda n, rng: ar(1, rng.normal(size=n)),
    "t3 noise": lambda n, rng: ar(0.5, rng.standard_t(3, n)),
    "rounded": lambda n, rng: np.round(ar(0.9, rng.normal(scale=0.25, size=n))),
    "daily cycle": lambda n, rng: 5 * cycle(n, 1440) + rng.normal(size=n),
}
CHANGES = {
    "step 0.5": step(0, 0.5),
    "step 1": step(0, 1),
    "step 3": step(0, 3),
    "step 8 in AR(1) 0.9": step(0.9, 8),
    "noise x2": switch((), (), 2),
    "noise x0.5": switch((), (), 0.5),
    "AR(1) 0.4 to -0.6": switch((0.4,), (-0.6,)),
    "resonance moves": switch((1.69, -0.81), (1.32, -0.81)),
}


def run(contender: Contender, values: np.ndarray, study: int | None = None) -> list:
    known = values[:study]
    return contender.detect((values - known.mean()) / known.std(), len(known))


def places(contender: Contender, values: np.ndarray) -> list[int]:
    return [index for index, _ in run(contender, values) if 0 < index < len(values)]


def false_alarms(contender: Contender, effort: float) -> Iterator[tuple[str, str]]:
    n = int(effort * contender.stream)
    for name, signal in CALM.items():
        rate = len(run(contender, signal(n, np.random.default_rng(1)))) * BUDGET / n
        yield name, f"{rate:,.0f}" if rate >= 10 or contender.slow else f"{rate:.1f}"
    yield "samples", f"{n:,}"


def delays(contender: Contender, effort: float) -> Iterator[tuple[str, str]]:
    for name, signal in CHANGES.items() if not contender.hindsight else ():
        rng, waits, early = np.random.default_rng(2), [], []
        for _ in range(math.ceil(effort * (9 if contender.slow else 99))):
            reported = [now - BEFORE for _, now in run(contender, signal(rng), BEFORE)]
            waits.append(min((wait for wait in reported if wait >= 0), default=math.inf))
            early.append(any(wait < 0 for wait in reported))
        median = np.quantile(waits, 0.5, method="higher")
        yield name, f"{median:.0f}{NOISY * bool(np.mean(early) > 0.5)}".replace("inf", "missed")


def labelled(name: str, effort: float) -> Iterator[tuple[np.ndarray, dict]]:
    """A benchmark's series of one dimension."""
    labels = json.loads((page.DATA / name / "labels.json").read_text())
    for file in list(labels)[: math.ceil(effort * len(labels))]:
        values = np.loadtxt(page.DATA / name / file, delimiter=",", skiprows=1)
        if values.ndim == 1:
            yield values, labels[file]


def accuracy(contender: Contender, effort: float) -> Iterator[tuple[str, str]]:
    runs = math.ceil(effort * (10 if contender.slow else 100))
    scores = {
        "right count": [
            len(run(contender, values)) == len(model.changes)
            for name, model in MODELS.items()
            for values in simulations(name, runs)
        ],
        "TSSB covering": [
            covering(labels["changes"], places(contender, values), len(values))
            for values, labels in labelled("tssb", effort)
        ],
        "TCPD covering": [],
        "TCPD F1": [],
    }
    for values, labels in labelled("tcpd", effort):
        found, marks = places(contender, values), list(labels["annotators"].values())
        scores["TCPD covering"].append(np.mean([covering(m, found, len(values)) for m in marks]))
        scores["TCPD F1"].append(f1(marks, found))
    return ((name, f"{np.mean(values):.2f}") for name, values in scores.items())


def speed(contender: Contender, effort: float) -> Iterator[tuple[str, str]]:
    def pace(timed: Contender) -> float:
        values = calm[: int(effort * timed.stream / 2)]
        start = time.process_time()
        timed.detect(values, len(values))
        return len(values) / (time.process_time() - start)

    if contender is not CONTENDERS["never alarms"]:
        calm = np.random.default_rng(3).normal(size=500_000)
        rounds = [(pace(contender), pace(CONTENDERS["ADWIN"])) for _ in range(3)]
        own, adwin = np.max(rounds, axis=0)
        yield "samples a second", f"{float(f'{own:.2g}'):,.0f}"
        yield "times ADWIN", np.format_float_positional(own / adwin, 2, fractional=False, trim="-")


def long_recordings(n: int) -> page.Table:
    """The time that `segment` takes beside `update_many`."""
    rng = np.random.default_rng(4)
    noise, seconds = rng.normal(size=n), np.arange(n) / 100

    def eventful(every: int) -> np.ndarray:
        regime = np.cumsum(rng.random(n) < 1 / every)
        return noise * (1 + regime % 2 * rng.uniform(1, 2, regime[-1] + 1)[regime])

    cases = {
        "white noise": (noise, None),
        "a change in 20,000 samples": (eventful(20_000), None),
        "a change in 2,000 samples": (eventful(2000), None),
        "white noise, times at 100 Hz": (noise, seconds),
        "the same, a gap in 50,000 samples": (noise, seconds + np.arange(n) // 50_000),
    }
    table = {}
    for name, (values, times) in cases.items():
        rounds = []
        for _ in range(3):
            start = time.process_time()
            streamcp.Detector().update_many(values, times)
            middle = time.process_time()
            streamcp.segment(values, times=times)
            rounds.append((middle - start, time.process_time() - middle))
        stream, hindsight = np.min(rounds, axis=0)
        table[name] = {
            "`update_many`": f"{stream:.2f} s",
            "`segment`": f"{hindsight:.2f} s",
            "ratio": f"{hindsight / stream:.1f}",
        }
    return table


# Each table's measure, the columns that aren't contests, and whether more is better.
TABLES = {
    "false alarms": (false_alarms, ["samples"], False),
    "delay": (delays, [], False),
    "accuracy": (accuracy, [], True),
    "speed": (speed, ["samples a second"], True),
}


def losses(table: page.Table, skipped: list[str], more_is_better: bool) -> str:
    """Name the columns in which a peer beats the streaming detector."""

    def merit(cell: str) -> float:
        number = math.inf if "missed" in cell or NOISY in cell else float(cell.replace(",", ""))
        return number if more_is_better else -number

    peers = {name: cells for name, cells in table.items() if not name.startswith("streamcp")}
    if not more_is_better:
        peers.pop("never alarms", None)
    lost = []
    for column, ours in table.get("streamcp", {}).items():
        better = [name for name, cells in peers.items() if merit(cells[column]) > merit(ours)]
        if better and column not in skipped:
            lost.append(f"- {column}: {'; '.join(better)}")
    return "\n\nAhead of streamcp:\n\n" + "\n".join(lost) if lost else ""


def record(title: str, fresh: page.Table) -> None:
    """Put rows in a table. A row's name is its detector's, then perhaps a setting in brackets."""
    every_row = [*page.read_table(title).items(), *fresh.items()]
    rows = {row.split(" (")[0]: (row, cells) for row, cells in every_row}
    table = dict(rows[name] for name in CONTENDERS if name in rows)
    text = page.markdown("Detector", table) + losses(table, *TABLES[title][1:])
    absent = [
        name
        for name, contender in CONTENDERS.items()
        if name not in (*rows, "never alarms") and not (title == "delay" and contender.hindsight)
    ]
    page.write(title, text + (f"\n\nNot measured: {'; '.join(absent)}." if absent else ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", metavar="NAME", help="names, or their beginnings")
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--quick", action="store_true", help="do a twentieth, and write nothing")
    parser.add_argument("--long", action="store_true", help="only time 10 million samples")
    args = parser.parse_args()
    if args.long:
        print(text := page.markdown("Signal", long_recordings(500_000 if args.quick else 10**7)))
        if not args.quick:
            page.write("long recordings", text)
        return
    chosen = [name for name in CONTENDERS if name.startswith(tuple(args.only or [""]))]
    if not chosen:
        parser.error(f"--only takes {'; '.join(CONTENDERS)}")
    if not page.DATA.is_dir():
        parser.error(f"the TSSB and TCPD recordings are expected in {page.DATA}")

    for name in chosen:
        contender = CONTENDERS[name].tuned() if CONTENDERS[name].ladder else CONTENDERS[name]
        row = f"{name} ({contender.setting})" if contender.setting else name
        for title in args.tables:
            cells = dict(TABLES[title][0](contender, 0.05 if args.quick else 1))
            print(row, title, cells, sep=": ", file=sys.stderr, flush=True)
            if cells and not args.quick:
                record(title, {row: cells})


if __name__ == "__main__":
    main()
