"""Optimise each kernel once, inside the entry that needs it.

By itself numba optimises a function, turns it into machine code, and does both again in each
caller, and in each caller's caller. That would be half of the time to compile, and it keeps
arrays from being passed in registers.
"""

import gc
from functools import partial
from types import SimpleNamespace
from typing import Any, get_args

from llvmlite import ir
from llvmlite.binding import Linkage
from numba import extending, types
from numba.core import cgutils, codegen, compiler, pythonapi, typed_passes, untyped_passes

# LLVM would paste each function that has one caller, and is slow to compile the giant that results.
SMALL = 12  # basic blocks

# Kernels have neither closures nor whole-array arithmetic for these to find.
_IDLE = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)

_Library: Any = codegen.JITCodeLibrary
_Compiler: Any = compiler.Compiler
_Python: Any = pythonapi.PythonAPI
_helpers: Any = cgutils
_intrinsic: Any = extending.intrinsic


class _Source(_Library):  # type: ignore[misc]
    """A kernel's intermediate code, and the libraries that it calls."""

    codegen = SimpleNamespace(set_env=lambda *_: None)
    pasted = False

    def add_ir_module(self, module: Any) -> None:
        short_loop = _loop_hints(module)
        for function in module.functions:
            if function.name.startswith("_ZN8streamcp") and function.blocks:
                for block in function.blocks:
                    if isinstance(block.terminator, ir.Branch):
                        block.terminator.set_metadata("llvm.loop", short_loop)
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


def _loop_hints(module: Any) -> Any:
    """Most loops here go round a few times, and run slower unrolled for thousands."""
    hints = [module.add_metadata(["llvm.loop.unroll.runtime.disable"])]
    node = module.add_metadata(hints)
    node.operands = (node, *hints)  # LLVM knows a loop's hints by this reference to themselves
    return node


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


def at_address(entry: Any) -> Any:
    """A way for kernels to call an entry's machine code, in place of compiling it again.

    It takes what `address_of` gave, and a tuple of arguments of just the types given there.
    """
    stated = entry.py_func.__annotations__["return"]
    returns = entry.typeof_pyval(tuple(kind() for kind in get_args(stated)) or stated())

    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            way, kinds = context.call_conv, tuple(arguments)
            callee = builder.inttoptr(args[0], way.get_function_type(returns, kinds).as_pointer())
            given = _helpers.unpack_tuple(builder, args[1])
            status, found = way.call_function(builder, callee, returns, kinds, given)
            with _helpers.if_unlikely(builder, status.is_error):
                way.return_status_propagate(builder, status)
            return found

        return returns(types.intp, arguments), generate

    return _intrinsic(call)


def compiled_for(entry: Any, *arguments: Any) -> Any:
    """An entry as compiled for arguments like these, from the cache if it is there."""
    kinds = tuple(map(entry.typeof_pyval, arguments))
    entry.compile(kinds)
    return entry.overloads[kinds]


def address_of(entry: Any, *arguments: Any) -> int:
    compiled = compiled_for(entry, *arguments)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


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
