"""How the kernel is compiled, and where the machine code is kept."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.types import unliteral

from streamcp.engine.linking import Compiler, PastingCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: the running sums rely on exact rounding. `vectors.add_up` frees one sum at a time.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True}


class _Cache(FunctionCache):
    """numba's cache, but a file that a crash cut short is compiled again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except (EOFError, pickle.UnpicklingError):
            self.flush()  # type: ignore[no-untyped-call]
            return None


def _kernel(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        dispatcher: Any = numba.njit(**_OPTIONS | options | _INNER)(function)
        # numba would compile a function once more for each constant that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
        return cast(Function, dispatcher)

    return compile_lazily


def _entry(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
        inner: Any = _kernel(_nrt=options["_nrt"])(function)  # what compiled callers get
        dispatcher.get_call_template = inner.get_call_template
        dispatcher.get_overload = inner.get_overload
        if folder := cache_folder():
            config: Any = numba.config
            theirs, config.CACHE_DIR = config.CACHE_DIR, folder
            try:
                dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
            finally:
                config.CACHE_DIR = theirs
        return cast(Function, dispatcher)

    return compile_lazily


# Python may call an `entry`, whose machine code is kept in `cache_folder()`. A `long` one lets
# other threads run meanwhile; for a short one, taking turns would cost more than its work.
entry = _entry(_nrt=True)
long_entry = _entry(_nrt=True, nogil=True)
lean_entry = _entry(_nrt=False)
long_lean_entry = _entry(_nrt=False, nogil=True)
# Only compiled code may call a `kernel`. A `lean` one makes no arrays, and so runs without counting
# references to them. A `hot` one is lean and runs at every tick, where a call would cost as much as
# its work.
kernel = _kernel(_nrt=True)
lean = _kernel(_nrt=False)
hot = _kernel(_nrt=False, pipeline_class=PastingCompiler)


@cache
def cache_folder() -> str | None:
    """A writable folder named after the engine's source, or None if there is none.

    numba by itself notices edits only to a function's own file, not to those it calls.
    """
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    source = b"".join(
        text
        for path, text in zip(paths, map(Path.read_bytes, paths), strict=True)
        if path.stem in ("tuning", "records") or b"numba" in text or b".kernels import" in text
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
