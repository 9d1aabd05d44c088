"""Numbers side by side in vector registers: the eight rows of one tick, or sixteen 32-bit floats.

LLVM unrolls a loop of eight steps instead of vectorising it, and won't reorder a sum of floats,
so the hot loops say it outright.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, registry
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamcp.engine.records import TICK, Floats
from streamcp.settings import MAX_ORDER

Lanes = Any
_processor: Any = registry.cpu_target.target_context
SCRATCH, ROOM = 640, 1040  # no more, so that a thread with a stack of 128 KiB has enough
BITS = 512  # that `unlike` compares
# Floats in one of the processor's registers.
WIDE = TICK if "+avx512f" in _processor.codegen().magic_tuple()[2] else TICK // 2
COUNTING = np.arange(1.0, TICK + 1)
_intrinsic: Callable[[Any], Any] = intrinsic
_written_out = numba.njit(inline="always")  # in its caller, whose stack it may then use
_lower: Callable[..., Any] = lower_builtin
_memmove: Callable[..., Any] = cgutils.raw_memmove
_memset: Callable[..., Any] = cgutils.memset
_allocate: Callable[..., Any] = cgutils.alloca_once
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_VECTOR, _WORDS = ir.VectorType(ir.DoubleType(), TICK), ir.VectorType(ir.IntType(64), TICK)


class _LanesType(types.Type):
    def __init__(self, number: Any, vector: Any) -> None:
        self.number, self.vector = number, vector
        super().__init__(f"{vector.count} lanes of {number}")


_LANES = _LanesType(types.float64, _VECTOR)
_REGISTER = _LanesType(types.float64, ir.VectorType(ir.DoubleType(), WIDE))
_NARROW = _LanesType(types.float32, ir.VectorType(ir.FloatType(), 2 * TICK))


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)  # type: ignore[no-untyped-call]


def _lanes_for(number: Any) -> Any:
    return _NARROW if number == types.float32 else _LANES


def _mask(picks: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _mask(picks))


def _widen(context: Any, builder: Any, value: Any, kind: Any, lanes: Any = _LANES) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(ir.Constant(lanes.vector, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * lanes.vector.count)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    start = builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])
    vector = ir.VectorType(context.get_data_type(kind.dtype), _lanes_for(kind.dtype).vector.count)
    return builder.bitcast(start, vector.as_pointer())


def _fold(builder: Any, vector: Any, join: Callable[[Any, Any], Any]) -> Any:
    width = vector.type.count
    while width := width // 2:
        halves = (list(range(start, start + width)) for start in (0, width))
        vector = join(*(_shuffle(builder, vector, half) for half in halves))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _pick(builder: Any, side: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(side, first, second), first, second)


@_intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Elements of a contiguous array of floats or bytes, from the flat position `at`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = builder.load(_address(context, builder, signature, args), align=1)
        return builder.uitofp(found, _VECTOR) if array.dtype == types.uint8 else found

    return _lanes_for(array.dtype)(array, types.int64), generate


@_intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        vector = _widen(context, builder, args[2], lanes, _lanes_for(array.dtype))
        if array.dtype == types.uint8:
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
def clear(_: Any, record: Any) -> Any:
    """Set every field of a record to 0."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        _memset(builder, args[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), generate


def _on_stack(context: Any, builder: Any, kind: Any, most: int, shape: list[Any]) -> Any:
    made, size = context.make_array(kind)(context, builder), context.get_constant(types.intp, 8)
    data = _allocate(builder, ir.DoubleType(), size=most)
    data.align = 8 * TICK
    strides = [*(builder.mul(size, length) for length in shape[1:]), size]
    context.populate_array(
        made, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return made


def _stack_of(count: int) -> Any:
    def floats(_: Any) -> Any:
        kind = types.float64[::1]

        def generate(context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
            length = context.get_constant(types.intp, count)
            return _on_stack(context, builder, kind, count, [length])._getvalue()

        return kind(), generate

    return _intrinsic(floats)


# Floats on the stack, which last only until the calling kernel returns.
scratch, _long_scratch = _stack_of(SCRATCH), _stack_of(ROOM)


@_written_out
def room(count: int) -> Floats:
    """As `np.empty`, but on the stack if they fit. A kernel must not return them."""
    return _long_scratch()[:count] if count <= ROOM else np.empty(count)


@_intrinsic
def square(_: Any, size: Any) -> Any:
    """Zeros on the stack, with a row and a column for each term of an autoregression."""
    kind = types.float64[:, ::1]

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        made = _on_stack(context, builder, kind, (MAX_ORDER + 2) ** 2, [args[0]] * 2)
        _memset(builder, made.data, builder.mul(made.nitems, made.itemsize), 0)
        return made._getvalue()

    return kind(types.int64), generate


@_intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], number, _lanes_for(number))

    return _lanes_for(number)(number), generate


@_intrinsic
def lane(_: Any, lanes: Any, at: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(lanes, types.int64), generate


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return lanes.number(lanes), generate


@_intrinsic
def totals(_: Any, several: Any) -> Any:
    """The total of each of up to eight sets of lanes, side by side: cheaper than one by one."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vectors = {at: builder.extract_value(args[0], at) for at in range(len(several))}
        # Where lanes span two registers, adding the halves first leaves half as much to shuffle.
        for width in (1, 2, 4) if WIDE == TICK else (4, 2, 1):
            lower = [at & ~width | TICK * bool(at & width) for at in range(TICK)]
            masks = [_mask(lower), _mask([at | width for at in lower])]
            for at in [at for at in vectors if not at & width]:
                pair = vectors[at], vectors.pop(at | width, _VECTOR([-0.0] * TICK))
                vectors[at] = builder.fadd(*(builder.shuffle_vector(*pair, m) for m in masks))
        return vectors[0]

    return _LANES(several), generate


@_intrinsic
def largest(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], partial(_pick, builder, ">"))

    return lanes.number(lanes), generate


@_intrinsic
def add_up(_: Any, so_far: Any, term: Any) -> Any:
    """`so_far + term`, in a loop whose terms may be added in any order, and so side by side."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=["reassoc"])

    return types.float64(types.float64, types.float64), generate


@_intrinsic
def load_wide(_: Any, array: Any, at: Any) -> Any:
    """WIDE floats, for a loop with more sums than narrow registers could hold as whole lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _REGISTER.vector.as_pointer()), align=1)

    return _REGISTER(array, types.int64), generate


@_intrinsic
def sums_from(_: Any, lanes: Any) -> Any:
    """Each lane plus all that follow it."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        found = args[0]
        for width in (1, 2, 4):
            picks = [TICK if at & width else at & -width | width for at in range(TICK)]
            found = builder.fadd(found, builder.shuffle_vector(found, _VECTOR(None), _mask(picks)))
        return found

    return _LANES(lanes), generate


@_intrinsic
def signs(_: Any, lanes: Any) -> Any:
    """A bit for each lane that is above 0, with the last lane's lowest."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        backward = _shuffle(builder, args[0], list(range(TICK))[::-1])
        return builder.bitcast(builder.fcmp_ordered(">", backward, _VECTOR(None)), ir.IntType(TICK))

    return types.uint8(lanes), generate


@_intrinsic
def unlike(_: Any, array: Any, first: Any, second: Any) -> Any:
    """How many of the BITS bits differ that begin at two flat positions of an array of bytes."""
    words = ir.VectorType(ir.IntType(64), BITS // 64)

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        starts = (builder.bitcast(builder.gep(data, [at]), words.as_pointer()) for at in args[1:])
        differing = builder.xor(*(builder.load(start, align=1) for start in starts))
        kind = ir.FunctionType(words, [words])
        ones = _declare(builder.module, kind, f"llvm.ctpop.v{words.count}i64")
        return _fold(builder, builder.call(ones, [differing]), builder.add)

    return types.int64(array, types.int64, types.int64), generate


@_intrinsic
def binary_parts(_: Any, lanes: Any) -> Any:
    """Positive numbers as fractions within a factor of √2 of 1, and the powers of 2 left over."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, least = (builder.bitcast(x, _WORDS) for x in (args[0], _VECTOR([0.5**0.5] * TICK)))
        twos = builder.ashr(builder.sub(bits, least), _WORDS([52] * TICK))
        fraction = builder.bitcast(
            builder.sub(bits, builder.shl(twos, _WORDS([52] * TICK))), _VECTOR
        )
        exponent = builder.sitofp(builder.trunc(twos, _mask([0] * TICK).type), _VECTOR)
        return context.make_tuple(builder, signature.return_type, [fraction, exponent])

    return types.UniTuple(_LANES, 2)(lanes), generate  # type: ignore[no-untyped-call]


@_intrinsic
def power_of_two(_: Any, lanes: Any) -> Any:
    """For whole numbers from -1022 to 1023."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        biased = builder.bitcast(builder.fadd(args[0], _VECTOR([2.0**52 + 1023] * TICK)), _WORDS)
        return builder.bitcast(builder.shl(biased, _WORDS([52] * TICK)), _VECTOR)

    return _LANES(lanes), generate


@_intrinsic
def clip(_: Any, lanes: Any, limit: Any) -> Any:
    """Each lane brought within `limit` of zero."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        high = _widen(context, builder, args[1], limit)
        return _pick(builder, ">", _pick(builder, "<", args[0], high), builder.fneg(high))

    return _LANES(lanes, limit), generate


@_intrinsic
def add_product(_: Any, lanes: Any, a: Any, b: Any) -> Any:
    """`lanes + a * b`, in one step where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        last, *factors = (_widen(context, builder, *pair, lanes) for pair in pairs)
        name = f"llvm.fmuladd.v{lanes.vector.count}f{lanes.number.bitwidth}"
        kind = ir.FunctionType(lanes.vector, [lanes.vector] * 3)
        return builder.call(_declare(builder.module, kind, name), [*factors, last])

    return lanes(lanes, a, b), generate


def _choosing(side: str) -> Any:
    def choose(_: Any, lanes: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return _pick(builder, side, args[0], _widen(context, builder, args[1], other, lanes))

        return lanes(lanes, other), generate

    return _intrinsic(choose)


@_intrinsic
def where(_: Any, chosen: Any, lanes: Any, others: Any) -> Any:
    """`lanes` where `chosen` is above 0, and `others` elsewhere."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], _VECTOR(None)), *args[1:])

    return _LANES(chosen, lanes, others), generate


lesser, greater = _choosing("<"), _choosing(">")


@_intrinsic
def root(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(_declare(builder.module, kind, f"llvm.sqrt.v{TICK}f64"), args)

    return _LANES(lanes), generate


@_intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _WORDS)
        return builder.bitcast(builder.and_(bits, bits.type([2**63 - 1] * TICK)), _VECTOR)

    return _LANES(lanes), generate


@_intrinsic
def at_most(_: Any, lanes: Any, limit: Any) -> Any:
    """Whether no lane is above `limit`, or NaN."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        high = _widen(context, builder, args[1], limit, lanes)
        below = builder.fcmp_ordered("<=", args[0], high)
        mask = builder.bitcast(below, ir.IntType(lanes.vector.count))
        return builder.icmp_unsigned("==", mask, mask.type(-1))

    return types.boolean(lanes, limit), generate


def _lanewise(name: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    """Make an operator work between lanes, or between lanes and a number."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs, lanes = zip(args, signature.args, strict=True), signature.return_type
        return build(builder, *(_widen(context, builder, *pair, lanes) for pair in pairs))

    def result(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _LanesType)), None)

    type_callable(name)(lambda _: result)
    _lower(name, _LanesType, types.Any)(lower)
    _lower(name, types.Number, _LanesType)(lower)


_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))


def _at_least(builder: Any, a: Any, b: Any) -> Any:
    ones = a.type([1.0] * a.type.count)
    return builder.select(builder.fcmp_ordered(">=", a, b), ones, a.type(None))


_lanewise(operator.ge, _at_least)
