"""What a report costs: its weight, its memory, and its time beside the detector's own."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from streamcp import Block, Detector
from streamcp.engine.compiling import ensure_compiled
from streamcp.views.report import write_report
from streamcp.views.run import Run
from streamcp.views.sketch import Sketch

BLOCK = 100_000
START = np.datetime64("2026-01-01", "ns")


def blocks(samples):
    """Timed noise whose size changes nine times."""
    random = np.random.default_rng(0)
    for start in range(0, samples, BLOCK):
        indices = np.arange(start, start + BLOCK)
        values = random.normal(size=BLOCK) * (1 + indices * 10 // samples % 2)
        yield Block("noise", values, START + indices * np.timedelta64(1, "ms"))


def measure(samples, path):
    detector, sketch, found = Detector(), Sketch("noise"), []
    detecting = drawing = 0.0
    for block in blocks(samples):
        began = time.process_time()
        found.append(detector.update_block(block))
        between = time.process_time()
        sketch.add(block, found[-1])
        detecting += between - began
        drawing += time.process_time() - between
    began = time.process_time()
    write_report(path, Run([sketch]))
    drawing += time.process_time() - began
    return len(sketch.changes), drawing / detecting, memory_kept(samples, found)


def memory_kept(samples, found):
    tracemalloc.start()
    sketch = Sketch("noise")
    for block, changes in zip(blocks(samples), found, strict=True):
        sketch.add(block, changes)
    del block
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return kept


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at a million samples")
    sizes = [10**6] if parser.parse_args().quick else [10**6, 10**7]
    ensure_compiled(print)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        write_report(path, Run([]))
        bare = path.stat().st_size
        print(f"A report with no data is {bare / 1e3:.0f} kB.")
        print("   samples  changes  data in the file  memory kept  time / detector's")
        for samples in sizes:
            changes, ratio, kept = measure(samples, path)
            weight = path.stat().st_size - bare
            sizes_in_kb = f"{weight / 1e3:>15.0f} kB{kept / 1e3:>10.0f} kB"
            print(f"{samples:>10,}{changes:>9}{sizes_in_kb}{ratio:>19.2f}")


if __name__ == "__main__":
    main()
