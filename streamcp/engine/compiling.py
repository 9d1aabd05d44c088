"""Compile the engine ahead of its first use."""

from collections.abc import Callable
from typing import Any

from numba.core import event

from streamcp.engine.driver import exercise


def ensure_compiled(notify: Callable[[str], object] | None = None) -> None:
    """Load the kernel, or compile it after telling `notify` about the wait."""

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
