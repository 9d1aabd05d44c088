"""Compile the engine ahead of its first use."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from numba.core import event

from streamcp.cores import usable_cores
from streamcp.engine.ar.spectrum import FREQUENCIES, study_spectrum
from streamcp.engine.detect.scan import restart
from streamcp.engine.driver import (
    NOTHING,
    addresses,
    addresses_for_cases,
    compiled_consume,
    compiled_run,
)
from streamcp.engine.habits import repeats_in
from streamcp.engine.history import History
from streamcp.engine.input import grid, stride
from streamcp.engine.input.clock import rate_of
from streamcp.engine.joint.watch import Watch
from streamcp.engine.kernels import cache_folder
from streamcp.engine.locate.stretch import items
from streamcp.engine.routines import calendar
from streamcp.settings import Settings


def ensure_compiled(notify: Callable[[str], object] | None = None, groups: bool = True) -> None:
    """Load the kernels, or compile them after telling `notify` about the wait."""
    wait = "Compiling the detector for this machine: half a minute or more, once."
    with _before_compiling(lambda: notify and notify(wait)):
        with ExitStack() as helper, _before_compiling(lambda: _start_helper(helper)):
            compiled_consume()
            _call_the_small_entries()
            if groups:
                watch = Watch()
                watch.widen(1)
                watch.feed(np.zeros((1, 1)))
        _compile_what_follows_a_verdict()
        addresses()


def _start_helper(stack: ExitStack) -> None:
    """numba compiles on one core, so another process leaves half of the work in the cache.

    The stack waits for it, or stops it after an error. What it leaves undone is compiled here.
    """
    # A frozen program's executable would run that program again.
    if usable_cores() == 1 or hasattr(sys, "frozen") or not (cache_folder() and sys.executable):
        return
    command, quiet = [sys.executable, "-Pm", __name__], subprocess.DEVNULL
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with suppress(OSError):
        process = subprocess.Popen(command, env=env, stdin=quiet, stdout=quiet, stderr=quiet)
        stack.enter_context(process)
        stack.push(lambda error, *_: process.kill() if error else None)


def _before_compiling(act: Callable[[], object]) -> Any:
    """A context in which `act` is called once, if anything is missing from the cache."""

    class Listener(event.Listener):
        acted = False

        def on_start(self, _: Any) -> None:
            if not self.acted:
                self.acted = True
                act()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def _compile_what_follows_a_verdict() -> None:
    addresses_for_cases()
    compiled_run()


def _call_the_small_entries() -> None:
    history = History(Settings.of({}))
    s, x = history.s, history.x[:256]
    x[:], history.run[:] = np.sin(np.arange(len(x)) ** 2), history.top
    case, s["count"], s["settled"] = history.case.record, len(x), len(x)
    history.latest_side()
    restart(s, 0)
    items(s, history.x, case["stretch"], 0, 0, 0)
    repeats_in(s, history.x)
    stride.rates_of(s)
    stride.stride_between(s, history.samples, 0, 0)
    calendar.is_weekend(0)
    grid.advance(s["grid"], 0.0)
    rate_of(s)
    study_spectrum(NOTHING, FREQUENCIES.copy())


if __name__ == "__main__":
    _compile_what_follows_a_verdict()
