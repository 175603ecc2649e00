"""Sixteen floats that a kernel handles as one value.

Numba vectorises simple loops by itself, but it keeps no block of sums in
registers and is slow to enter a short loop. A ``Lanes`` value is an LLVM vector,
which LLVM maps to whatever registers the processor has. It supports ``+ - * /``
with its like or with a scalar, which is cast to its own float type.

An index is an integer or a tuple into a C-contiguous array, and names the first
lane. It never wraps around, and ``NUMBA_BOUNDSCHECK=1`` checks it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes_type import FLAGS, INT, LANES, Lanes, as_lanes, repeat
from .types import Array, DType

CACHE_LINE = 64
LOOKAHEAD = 1024
"""Elements to `prefetch` ahead: a page of float32, where the processor's own guess stops."""
Vector: TypeAlias = Any
"""How source annotates a ``Lanes`` value, which exists only in compiled code."""


def round_up_to_lanes(n: int) -> int:
    """Round up to a whole number of lanes."""
    return -(-n // LANES) * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that no load straddles two."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def by_axis(Y: Array, dtype: DType) -> Array:
    """Return coordinates one axis a row, padded with zeros to whole lanes."""
    out = aligned_zeros((Y.shape[1], round_up_to_lanes(len(Y))), dtype)
    out[:, : len(Y)] = Y.T
    return out


def _call(builder: Any, name: str, value: Any) -> Any:
    bits = 32 if value.type.element == ir.FloatType() else 64
    signature = ir.FunctionType(value.type, [value.type])
    name = f"llvm.{name}.v{LANES}f{bits}"
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, [value], fastmath=FLAGS)


def _address(context: Any, builder: Any, sig: Any, args: Any, lanes: Any = None) -> Any:
    """Point at ``args[0][args[1]]``, checking the given lanes in a checked build."""
    kind, index_kind = sig.args[:2]
    if kind.layout != "C":
        raise TypeError("Lanes need a C-contiguous array.")
    array = context.make_array(kind)(context, builder, args[0])
    if isinstance(index_kind, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True)
    else:
        given = zip([args[1]], [index_kind], strict=True)
    index = [context.cast(builder, value, of, types.intp) for value, of in given]
    if context.enable_boundscheck:
        for lane in lanes or (index[-1].type(0), index[-1].type(LANES - 1)):
            probe = [*index[:-1], builder.add(index[-1], lane)]
            cgutils.get_item_pointer(context, builder, kind, array, probe, boundscheck=True)
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _read(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    vector = context.get_value_type(sig.return_type)
    pointer = builder.bitcast(_address(context, builder, sig, args), vector.as_pointer())
    return builder.load(pointer, align=1)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read sixteen neighbours."""
    return Lanes(array.dtype)(array, index), _read


@intrinsic
def load_part(_: Any, array: Any, index: Any, low: Any, high: Any) -> Any:
    """Read the lanes in ``range(low, high)``, which holds at least one; zero the rest."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        vector, size = context.get_value_type(sig.return_type), args[2].type
        result = cgutils.alloca_once(builder, vector)
        from_start = builder.icmp_signed("<=", args[2], size(0))
        to_end = builder.icmp_signed(">=", args[3], size(LANES))
        with builder.if_else(builder.and_(from_start, to_end), True) as (whole, part):
            with whole:
                builder.store(_read(context, builder, sig, args), result)
            with part:
                first = builder.select(from_start, size(0), args[2])
                last = builder.sub(builder.select(to_end, size(LANES), args[3]), size(1))
                address = _address(context, builder, sig, args, (first, last))
                lane = ir.VectorType(INT, LANES)(list(range(LANES)))
                ends = [repeat(builder, builder.trunc(e, INT)) for e in (first, last)]
                mask = builder.and_(
                    builder.icmp_signed(">=", lane, ends[0]),
                    builder.icmp_signed("<=", lane, ends[1]),
                )
                pointer = builder.bitcast(address, vector.as_pointer())
                operands = [pointer, INT(1), mask, vector(None)]
                name = f"v{LANES}f{array.dtype.bitwidth}"
                function = cgutils.get_or_insert_function(
                    builder.module,
                    ir.FunctionType(vector, [value.type for value in operands]),
                    f"llvm.masked.load.{name}.p0{name}",
                )
                builder.store(builder.call(function, operands), result)
        return builder.load(result)

    return Lanes(array.dtype)(array, index, types.intp, types.intp), build


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """Read one element into every lane."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        only = [context.get_constant(types.intp, 0)]
        return repeat(builder, builder.load(_address(context, builder, sig, args, only)))

    return Lanes(array.dtype)(array, index), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write sixteen neighbours."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        address = _address(context, builder, sig, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), 1)

    return types.none(array, index, Lanes(array.dtype)), build


@intrinsic
def store_part(_: Any, array: Any, index: Any, low: Any, high: Any, value: Any) -> Any:
    """Write the lanes in ``range(low, high)``, which may be empty."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        low, high, value = args[2:]
        size = low.type
        first = builder.select(builder.icmp_signed("<", low, size(0)), size(0), low)
        end = builder.select(builder.icmp_signed(">", high, size(LANES)), size(LANES), high)
        count = builder.sub(end, first)
        with builder.if_then(builder.icmp_signed(">", count, size(0))):
            address = _address(context, builder, sig, args, (first, builder.sub(end, size(1))))
            with builder.if_else(builder.icmp_signed("==", count, size(LANES))) as (whole, part):
                with whole:
                    builder.store(value, builder.bitcast(address, value.type.as_pointer()), 1)
                with part, cgutils.for_range_slice(builder, first, end, size(1)) as (lane, _):
                    one = builder.extract_element(value, lane)
                    builder.store(one, builder.gep(address, [lane]))

    return types.none(array, index, types.intp, types.intp, Lanes(array.dtype)), build


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start fetching an element, counted through the whole array; it need not exist."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, INT, INT, INT])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(fetch, [address, INT(0), INT(3), INT(1)])  # To read, keep, data.

    return types.none(array, types.intp), build


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Return zeros of the float type of an array."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.get_value_type(sig.return_type)(None)

    return Lanes(like.dtype)(like), build


@intrinsic
def is_double(_: Any, array: Any) -> Any:
    """Say, at compile time, whether an array holds float64."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.get_constant(types.boolean, array.dtype == types.float64)

    return types.boolean(array), build


@intrinsic
def widen(_: Any, value: Any) -> Any:
    """Convert to float64."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        wide = context.get_value_type(sig.return_type)
        return args[0] if args[0].type == wide else builder.fpext(args[0], wide)

    return Lanes(types.float64)(value), build


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Return square roots."""
    return value(value), lambda _, builder, __, args: _call(builder, "sqrt", args[0])


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    """Return absolute values."""
    return value(value), lambda _, builder, __, args: _call(builder, "fabs", args[0])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger in each lane; ``b`` may be a scalar."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _larger(builder, *as_lanes(context, builder, sig, args, a))

    return a(a, b), build


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the smaller in each lane; ``b`` may be a scalar."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first, second = as_lanes(context, builder, sig, args, a)
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    return a(a, b), build


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Return a / b correctly rounded, where ``/`` may multiply by an inverse."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        # Numba would add its own flags to an instruction that has none.
        return builder.fdiv(*as_lanes(context, builder, sig, args, a), flags=("nsz",))

    return a(a, b), build


@intrinsic
def where_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then`` where a < b, and ``otherwise`` elsewhere; all but a may be scalars."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first, second, *choices = as_lanes(context, builder, sig, args, a)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    return a(a, b, then, otherwise), build


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """Return ``value`` where ``test`` is above zero, and zero elsewhere."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        zero = args[0].type(None)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[1], zero)

    return test(test, test), build


@intrinsic
def not_above(_: Any, value: Any, limit: Any) -> Any:
    """Return an integer whose bit j is set unless lane j is above ``limit``."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        mask = builder.fcmp_unordered("<=", *as_lanes(context, builder, sig, args, value))
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(value, limit), build


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = (
            builder.shuffle_vector(
                value, value, ir.VectorType(INT, half)(list(range(at, at + half)))
            )
            for at in (0, half)
        )
        value = combine(low, high)
    return builder.extract_element(value, INT(0))


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return value.dtype(value), build


@intrinsic
def lane_max(_: Any, value: Any) -> Any:
    """Return the largest lane."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _larger(builder, a, b))

    return value.dtype(value), build
