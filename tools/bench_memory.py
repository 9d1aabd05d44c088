"""The detector's rate and peak memory on a long stream, beside those on one a tenth as long."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from streamcp import Detector
from streamcp.engine.compiling import ensure_compiled

BLOCK = 100_000


def measure(samples):
    """Samples for each second of processor time, peak megabytes, saved bytes and changes."""
    ensure_compiled()
    detector, random, seconds = Detector(), np.random.default_rng(0), 0.0
    for block in range(samples // BLOCK):
        # Fresh noise throughout, as a repeat would be a routine, and a new size in each million.
        values = random.normal(size=BLOCK) * (1 + block // 10 % 2)
        began = time.process_time()
        detector.update_many(values)
        seconds += time.process_time() - began
    return samples / seconds, peak_megabytes(), len(detector.to_bytes()), detector.status.changes


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def in_a_new_process(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="1 and 10 million, not 10 and 100")
    short = 1_000_000 if parser.parse_args().quick else 10_000_000
    in_a_new_process(ensure_compiled)  # so that the compiler's memory is in neither peak
    print(f"{'samples':>12} {'samples/s':>12} {'peak MB':>8} {'saved bytes':>12} {'changes':>8}")
    results = []
    for samples in (short, 10 * short):
        rate, peak, saved, changes = in_a_new_process(measure, samples)
        print(f"{samples:12,} {rate:12,.0f} {peak:8.1f} {saved:12,} {changes:8,}")
        results.append((rate, peak))
    rate, peak = np.divide(results[1], results[0])
    print(f"Ten times the samples: {rate:.2f} times the rate, {peak:.3f} times the memory.")


if __name__ == "__main__":
    main()
