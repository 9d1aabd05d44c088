"""The compile cache, on a toy engine that is built as the real one is."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from numba.extending import is_jitted

from streamcp.cores import usable_cores
from streamcp.engine import compiling, kernels
from streamcp.offline.published.cusum import strongest_split

TOP = """
from toy.inner.part import factor
from toy.kernels import entry

@entry
def scaled(x):
    return factor() * x
"""
PART = """
from toy.kernels import kernel

@kernel
def factor():
    return {}
"""


@pytest.fixture
def run(tmp_path):
    """Gives the toy's answer from a new process, and whether its machine code was in the cache."""
    (tmp_path / "toy" / "inner").mkdir(parents=True)
    shutil.copy(kernels.__file__, tmp_path / "toy")
    (tmp_path / "toy" / "top.py").write_text(TOP)
    (tmp_path / "toy" / "inner" / "part.py").write_text(PART.format(2))

    def answer():
        code = "from toy.top import scaled; print(scaled(10), len(scaled.stats.cache_hits))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=env)
        value, hits = map(int, printed.split())
        return value, bool(hits)

    assert answer() == (20, False)
    return answer


def test_an_edit_in_a_subfolder_is_noticed(run, tmp_path):
    assert run() == (20, True)
    (tmp_path / "toy" / "inner" / "part.py").write_text(PART.format(3))
    assert run() == (30, False)


def test_a_file_cut_short_is_compiled_and_kept_again(run, tmp_path):
    for pattern, share in (("*.nbc", 0.5), ("*.nbi", 0)):
        [path] = (tmp_path / "cache").rglob(pattern)
        os.truncate(path, int(share * path.stat().st_size))
        assert run() == (20, False)
    assert run() == (20, True)


def test_the_offline_kernel_is_kept_with_the_engines():
    assert strongest_split.stats.cache_path.startswith(kernels.cache_folder())


def test_nothing_is_left_to_compile_in_the_middle_of_a_stream():
    """A function that is loaded from the cache only then might as well have been missing."""
    code = """
import numpy as np
from numba.core.dispatcher import Dispatcher
from streamcp import Detector
from streamcp.engine.compiling import ensure_compiled

ensure_compiled(groups=False)
Dispatcher.compile = lambda self, types: print(self.py_func.__name__)
rows, detector = np.arange(6000.0), Detector(every=900, kinds=["level", "trend", "rhythm", "spike"])
values = np.random.default_rng(0).normal(size=len(rows)) * (1 + 2 * (rows > 4200))
values += 9 * (rows % 96 > 48) * (rows > 600) + 20 * (abs(rows - 3300) < 60) + (rows - 5800).clip(0)
assert len(detector.update_many(values, 1.7e9 + 900 * rows) + detector.advance(1.8e9)) > 2
detector.flush(), detector.status
"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b""


@pytest.mark.parametrize("executable", [None, "/no/such/python"])
def test_a_helper_that_cannot_start_is_done_without(monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    with ExitStack() as stack:
        compiling._start_helper(stack)
        assert not stack._exit_callbacks


@pytest.mark.skipif(usable_cores() < 2, reason="one core has no helper")
def test_an_error_stops_the_helper(monkeypatch):
    sleeper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: sleeper)
    with pytest.raises(RuntimeError), ExitStack() as stack:
        compiling._start_helper(stack)
        raise RuntimeError
    assert sleeper.returncode < 0


def test_no_lean_kernel_calls_one_that_returns_an_array():
    """It counts no references, so the array would never be freed."""
    modules = [module for name, module in sys.modules.items() if name.startswith("streamcp.engine")]
    functions = {f for module in modules for f in vars(module).values() if is_jitted(f)}
    making = {f for f in functions if "ndarray" in str(f.py_func.__annotations__.get("return"))}
    lean = [f.py_func for f in functions if f.targetoptions.get("_nrt") is False]
    calls = [(f.__name__, f.__globals__.get(name)) for f in lean for name in f.__code__.co_names]
    assert len(making) > 10 < len(lean)
    assert not [(name, called) for name, called in calls if is_jitted(called) and called in making]
