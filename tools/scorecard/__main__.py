"""Measure streamcp, with default settings, through its public interface.

    python -m tools.scorecard [SECTION ...] [--seed N]

The public recordings are read from ../shared/data.
"""

import argparse
import sys

import numpy as np

import streamcp
from tools.scorecard.faults import numenta, plain, regimes, slow, truth
from tools.scorecard.groups import machine, plants
from tools.scorecard.stream import calm, catch, cycles, offline, paper, real, speed

ONE_STREAM = (paper, offline, calm, catch, real, cycles, plain, truth, slow, regimes, numenta)
SECTIONS = {section.__name__: section for section in (*ONE_STREAM, machine, plants, speed)}


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tools.scorecard", description=__doc__.split("\n")[0]
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    status = 0
    for name in args.sections or SECTIONS:
        print(name)
        try:
            for figure in SECTIONS[name](np.random.default_rng(args.seed)):
                print(f"    {figure.name:<58}{figure.value:10.3f}", flush=True)
        except (FileNotFoundError, AttributeError, streamcp.UsageError) as error:
            # The recordings are absent, or the installed version lacks what the section calls.
            print(f"{name} stopped: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
