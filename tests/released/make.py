"""Make the golden files. They record a release, so they are made once and never again.

From the root of this checkout, with the Python of an environment that has commit baa9dba:

    RELEASE/bin/python -P tests/released/make.py
"""

import json
import pickle
import shutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

import streamcp
from streamcp.drift import SpectralDrift

# Only now, so that `streamcp` is the environment's and not this checkout's.
sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.released import surface
from tests.released.cases import DETECTORS, GOLDEN, STEP, stepped
from tests.released.served import STREAMS, run_spark, serving, wait_until


def note(name, facts):
    (GOLDEN / f"{name}.json").write_text(json.dumps(facts, indent=1) + "\n")


def fed(case):
    rows, detector = np.arange(case.saved_at), streamcp.Detector(**case.settings)
    values = case.signal(rows)
    values[10:13] = np.nan
    return detector, detector.update_many(values, case.times(rows))


def detectors(folder):
    facts = {}
    for name, case in DETECTORS.items():
        detector, changes = fed(case)
        status = detector.status
        assert (status.state == "warming up") == (name == "warming-up"), name
        assert status.pending or name != "candidate"
        assert bool(status.cycle) == bool(case.period), name
        (GOLDEN / f"{name}.detector").write_bytes(detector.to_bytes())
        facts[name] = {
            "status": asdict(status),
            "settings": detector.settings.to_dict(),
            "changes": [change.index for change in changes],
        }
    note("detectors", facts)


def pickles(folder):
    case = DETECTORS["steady"]
    detector, [change] = fed(case)
    drift, rows = SpectralDrift(max_order=4, warning_strength=0.9), np.arange(2400)
    for value in stepped(rows):
        drift.update(value)
    event = streamcp.Event.of("pump/flow", change)
    segmentation = streamcp.segment(stepped(rows), times=case.times(rows))
    objects = {
        "Detector": detector,
        "Change": change,
        "Event": event,
        "Settings": fed(DETECTORS["other-settings"])[0].settings,
        "Status": fed(DETECTORS["candidate"])[0].status,
        "SpectralDrift": drift,
        "Segmentation": segmentation,
    }
    for name, value in objects.items():
        (GOLDEN / f"{name}.pickle").write_bytes(pickle.dumps(value))
    facts = {"Change": change, "Event": event, "SpectralDrift": drift.change}
    facts["Segmentation"] = segmentation.changes[0]
    note("pickles", {name: change.to_dict() for name, change in facts.items()})


def state_folders(folder):
    """The killed service has saved detectors, a journal after them, and a stream only in that."""

    def keep(name, served, stop):
        facts = {"samples": served.samples(), "changes": served.changes()}
        stop()
        served.process.wait()
        shutil.make_archive(str(GOLDEN / name), "xztar", folder / "state")
        note(name, facts)

    with serving("--state", folder / "state") as served:
        for stream in STREAMS:
            served.send(stream, 0, 2400)
        wait_until(lambda: len(served.changes()) == 2)
        keep("stopped", served, served.process.terminate)
    with serving("--state", folder / "state") as served:
        for stream in STREAMS:
            served.send(stream, 2400, 3200, -STEP / 2)
        served.send("pump/new", 0, 2400)
        wait_until(lambda: len(served.changes()) == 5)
        keep("killed", served, served.process.kill)


def checkpoint(folder):
    note("checkpoint", run_spark(folder, "1.csv", np.arange(2400)))
    shutil.make_archive(str(GOLDEN / "checkpoint"), "xztar", folder, "checkpoint")


def surfaces(folder):
    found = {name: getattr(surface, name)() for name in ("python", "spark", "flags", "service")}
    found["outputs"] = surface.outputs(folder)
    note("surface", {name: sorted(set(facts)) for name, facts in found.items()})


if __name__ == "__main__":
    assert Path(__file__).parents[2] not in Path(streamcp.__file__).parents, "run the release"
    GOLDEN.mkdir(exist_ok=True)
    for part in (detectors, pickles, state_folders, checkpoint, surfaces):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))
