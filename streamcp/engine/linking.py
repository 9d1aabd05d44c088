"""Optimise each kernel once, inside the entry that needs it.

By itself numba optimises a function, turns it into machine code, and does both again in each
caller, and in each caller's caller. That would be half of the time to compile, and it keeps
arrays from being passed in registers.
"""

import gc
from functools import partial
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core import codegen, compiler, pythonapi, typed_passes, untyped_passes

# LLVM would paste each function that has one caller, and is slow to compile the giant that results.
SMALL = 12  # basic blocks

# Kernels have neither closures nor whole-array arithmetic for these to find.
_IDLE = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)

_Library: Any = codegen.JITCodeLibrary
_Compiler: Any = compiler.Compiler
_Python: Any = pythonapi.PythonAPI


class _Source(_Library):  # type: ignore[misc]
    """A kernel's intermediate code, and the libraries that it calls."""

    codegen = SimpleNamespace(set_env=lambda *_: None)
    pasted = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN8streamcp") and function.blocks:
                if self.pasted:
                    function.attributes.add("alwaysinline")
                elif len(function.blocks) > SMALL:
                    function.attributes.add("noinline")
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        below = library._linking_libraries if type(library) is _Source else []
        for needed in (library, *below):
            if needed not in self._linking_libraries:
                super().add_linking_library(needed)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def finalize(self) -> None:
        self._finalized = True


class _Program(_Source):
    """An entry with all that it calls, of which only the entry can be seen from outside."""

    codegen = _Library.codegen
    _get_module_for_linking = _Library._get_module_for_linking

    def finalize(self) -> None:
        self._own = {f.name for f in self._final_module.functions if not f.is_declaration}
        # One of numba's own gives only those functions that have been asked for by then.
        self._linking_libraries.sort(key=lambda library: type(library) is not _Source)
        _Library.finalize(self)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            name = function.name
            if name.startswith("_ZN") and not function.is_declaration and name not in self._own:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _Arguments(_Python):  # type: ignore[misc]
    def extract_record_data(self, record: Any, view: Any) -> Any:
        """numba also asks for the record's format, and numpy takes 0.1 ms to spell a stream's."""
        flags = ir.IntType(32)(0)
        kind = ir.FunctionType(flags.type, [self.pyobj, view.type, flags.type])
        self.builder.call(self._get_function(kind, "PyObject_GetBuffer"), [record, view, flags])
        return self.builder.load(self.builder.bitcast(view, self.voidptr.as_pointer()))


class Compiler(_Compiler):  # type: ignore[misc]
    pasted = False

    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] not in _IDLE]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        state, collecting = self.state, gc.isenabled()
        kind = _Source if state.flags.no_cpython_wrapper else _Program
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.pasted = self.pasted
        state.library.enable_object_caching()
        state.targetctx.get_python_api = partial(_Arguments, state.targetctx)
        gc.disable()  # it would spend seconds on the compiler's many small objects
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class PastingCompiler(Compiler):
    """As numba's `forceinline`, which would have it compile `min`, `max` and the like once more."""

    pasted = True
