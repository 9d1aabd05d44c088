"""Eight numbers side by side in vector registers: the rows of one tick.

LLVM unrolls a loop of eight steps instead of vectorising it, and won't reorder a sum of floats,
so the hot loops say it outright.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamcp.engine.records import TICK

Lanes = Any
COUNTING = np.arange(1.0, TICK + 1)
_intrinsic: Callable[[Any], Any] = intrinsic
_lower: Callable[..., Any] = lower_builtin
_memmove: Callable[..., Any] = cgutils.raw_memmove
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_VECTOR = ir.VectorType(ir.DoubleType(), TICK)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(vector, vector, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * TICK)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    start = builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])
    return builder.bitcast(
        start, ir.VectorType(context.get_data_type(kind.dtype), TICK).as_pointer()
    )


@_intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Eight elements of a contiguous array of floats or bytes, from the flat position `at`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = builder.load(_address(context, builder, signature, args), align=1)
        return found if array.dtype == types.float64 else builder.uitofp(found, _VECTOR)

    return _LANES(array, types.int64), generate


@_intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        vector = _widen(context, builder, args[2], lanes)
        if array.dtype != types.float64:
            vector = builder.fptoui(vector, address.type.pointee)
        builder.store(vector, address, align=1)

    return types.void(array, types.int64, lanes), generate


@_intrinsic
def move_down(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Copy `count` elements from the flat position `at` to the start of a contiguous array."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        made = context.make_array(array)(context, builder, args[0])
        source = builder.gep(made.data, [args[1]])
        _memmove(builder, made.data, source, args[2], made.itemsize)

    return types.void(array, types.int64, types.int64), generate


@_intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], number)

    return _LANES(number), generate


@_intrinsic
def lane(_: Any, lanes: Any, at: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(lanes, types.int64), generate


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector, width = args[0], TICK
        while width := width // 2:
            halves = (list(range(start, start + width)) for start in (0, width))
            vector = builder.fadd(*(_shuffle(builder, vector, half) for half in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(lanes), generate


@_intrinsic
def clip(_: Any, lanes: Any, limit: Any) -> Any:
    """Each lane brought within `limit` of zero."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector, high = args[0], _widen(context, builder, args[1], limit)
        for side, bound in (("<", high), (">", builder.fneg(high))):
            vector = builder.select(builder.fcmp_ordered(side, vector, bound), vector, bound)
        return vector

    return _LANES(lanes, limit), generate


@_intrinsic
def add_product(_: Any, lanes: Any, a: Any, b: Any) -> Any:
    """`lanes + a * b`, in one step where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        last, *factors = (
            _widen(context, builder, *pair) for pair in zip(args, signature.args, strict=True)
        )
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(
            _declare(builder.module, kind, f"llvm.fmuladd.v{TICK}f64"), [*factors, last]
        )

    return _LANES(lanes, a, b), generate


@_intrinsic
def lesser(_: Any, lanes: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        high = _widen(context, builder, args[1], limit)
        return builder.select(builder.fcmp_ordered("<", args[0], high), args[0], high)

    return _LANES(lanes, limit), generate


@_intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(64), TICK))
        return builder.bitcast(builder.and_(bits, bits.type([2**63 - 1] * TICK)), _VECTOR)

    return _LANES(lanes), generate


@_intrinsic
def at_most(_: Any, lanes: Any, limit: Any) -> Any:
    """Whether no lane is above `limit`, or NaN."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<=", args[0], _widen(context, builder, args[1], limit))
        mask = builder.bitcast(below, ir.IntType(TICK))
        return builder.icmp_unsigned("==", mask, mask.type(-1))

    return types.boolean(lanes, limit), generate


def _lanewise(name: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    """Make an operator work between lanes, or between lanes and a number."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_widen(context, builder, *pair) for pair in pairs))

    type_callable(name)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    _lower(name, _LanesType, types.Any)(lower)
    _lower(name, types.Number, _LanesType)(lower)


_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_lanewise(
    operator.ge, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _VECTOR)
)
