"""How the kernel is compiled, and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN keeps its meaning.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result in `cache_folder()`."""
    folder = cache_folder()
    theirs = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = folder or theirs  # type: ignore[attr-defined]
    try:
        options = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=bool(folder), nogil=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]


@cache
def cache_folder() -> str | None:
    """A writable folder named after the engine's source, or None if there is none.

    numba by itself notices edits only to a function's own file, not to those it calls.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.blake2b(source, digest_size=8).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else 0
    roots = [Path(home, "streamcp"), Path(tempfile.gettempdir(), f"streamcp-{user}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen, "streamcp"))
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is kept here gets executed, so another user's folder won't do.
            if root.stat().st_uid == user and os.access(root, os.W_OK):
                return str(root / name)
        except OSError:
            continue
    return None


def ensure_compiled(notify: Callable[[str], object] | None = None) -> None:
    """Load the kernel, or compile it after telling `notify` about the wait."""
    from numba.core import event

    from streamcp.engine.stream import exercise

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if notify and not self.told:
                self.told = True
                notify("Compiling the detector for this machine: about half a minute, once.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):  # type: ignore[no-untyped-call]
        exercise()
