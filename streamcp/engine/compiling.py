"""How the kernel is compiled, and where the machine code is kept."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would let the last digits depend on the order in which kernels were loaded.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        config: Any = numba.config
        folder, theirs = cache_folder(), config.CACHE_DIR
        config.CACHE_DIR = folder or theirs
        try:
            cached = bool(folder) and not options.get("no_cpython_wrapper")
            return cast(Function, numba.njit(cache=cached, **_OPTIONS, **options)(function))
        finally:
            config.CACHE_DIR = theirs

    return compile_lazily


# Python may call an `entry`, whose machine code is kept in `cache_folder()`. Only compiled code
# may call a `kernel`, which compiles faster for it. A `lean` one makes no arrays, and so runs
# without counting references to them. A `hot` one is lean and runs at every tick, where a call
# would cost as much as its work. A `part` is pasted into its caller, which spares compiling
# everything below it once more.
entry = _compiler(_nrt=True)
kernel = _compiler(_nrt=True, no_cpython_wrapper=True)
lean = _compiler(_nrt=False, no_cpython_wrapper=True)
hot = _compiler(_nrt=False, no_cpython_wrapper=True, forceinline=True)
lean_entry = _compiler(_nrt=False)
part = _compiler(inline="always", no_cpython_wrapper=True)


@cache
def cache_folder() -> str | None:
    """A writable folder named after the engine's source, or None if there is none.

    numba by itself notices edits only to a function's own file, not to those it calls.
    """
    files = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    source = b"".join(
        text for text in files if re.search(rb"^@(entry|lean|kernel|hot)|numba", text, re.M)
    )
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

    with event.install_listener("numba:compile", Announcer()):
        exercise()
