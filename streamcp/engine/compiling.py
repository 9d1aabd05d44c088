"""Compile the engine ahead of its first use."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from streamcp.engine.driver import exercise
from streamcp.engine.joint.watch import Watch


def ensure_compiled(notify: Callable[[str], object] | None = None, groups: bool = True) -> None:
    """Load the kernels, or compile them after telling `notify` about the wait."""

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if notify and not self.told:
                self.told = True
                notify("Compiling the detector for this machine: about a minute, once.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        exercise()
        if groups:
            watch = Watch()
            watch.widen(1)
            watch.feed(np.zeros((1, 1)))
