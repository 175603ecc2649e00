"""Sixteen floats that a kernel handles as one value.

Numba vectorises simple loops by itself, but it keeps no block of sums in
registers and is slow to enter a short loop. A ``Lanes`` value is an LLVM vector,
which LLVM maps to whatever registers the processor has. It supports ``+ - * /``
with its like or with a scalar, which is cast to its own float type.

An index is an integer or a tuple into a C-contiguous array, and names the first
lane. It never wraps around, and ``NUMBA_BOUNDSCHECK=1`` checks it.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .types import Array

LANES = 16  # The float32 values in the widest registers, AVX-512's, and in a cache line.
CACHE_LINE = 64
LOOKAHEAD = 1024
"""Elements to `prefetch` ahead: a page of float32, where the processor's own guess stops."""
Vector: TypeAlias = Any
"""How source annotates a ``Lanes`` value, which exists only in compiled code."""
_FLAGS = ("contract", "arcp", "nsz", "afn")
_INT = ir.IntType(32)


def padded(n: int) -> int:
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


class Lanes(types.Type):
    """Numba's name for sixteen floats of one type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _repeat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, LANES)(None))


def _as_lanes(context: Any, builder: Any, sig: Any, args: Any, kind: Lanes) -> list[Any]:
    return [
        value
        if isinstance(given, Lanes)
        else _repeat(builder, context.cast(builder, value, given, kind.dtype))
        for value, given in zip(args, sig.args, strict=True)
    ]


def _call(builder: Any, name: str, value: Any) -> Any:
    bits = 32 if value.type.element == ir.FloatType() else 64
    signature = ir.FunctionType(value.type, [value.type])
    name = f"llvm.{name}.v{LANES}f{bits}"
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, [value], fastmath=_FLAGS)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            for lanes, other in ((a, b), (b, a)):
                if isinstance(lanes, Lanes):
                    fits = other == lanes or isinstance(other, types.Number)
                    return lanes if fits else None
            return None

        return result

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        a, b = _as_lanes(context, builder, sig, args, sig.return_type)
        return getattr(builder, instruction)(a, b, flags=_FLAGS)

    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *pair)(lower)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_function, _instruction)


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
                lane = ir.VectorType(_INT, LANES)(list(range(LANES)))
                ends = [_repeat(builder, builder.trunc(e, _INT)) for e in (first, last)]
                mask = builder.and_(
                    builder.icmp_signed(">=", lane, ends[0]),
                    builder.icmp_signed("<=", lane, ends[1]),
                )
                pointer = builder.bitcast(address, vector.as_pointer())
                operands = [pointer, _INT(1), mask, vector(None)]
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
def spread(_: Any, array: Any, index: Any) -> Any:
    """Read one element into every lane."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        only = [context.get_constant(types.intp, 0)]
        return _repeat(builder, builder.load(_address(context, builder, sig, args, only)))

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
        signature = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(fetch, [address, _INT(0), _INT(3), _INT(1)])  # To read, keep, data.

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
def magnitude(_: Any, value: Any) -> Any:
    """Return absolute values."""
    return value(value), lambda _, builder, __, args: _call(builder, "fabs", args[0])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger in each lane; ``b`` may be a scalar."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _larger(builder, *_as_lanes(context, builder, sig, args, a))

    return a(a, b), build


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the smaller in each lane; ``b`` may be a scalar."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first, second = _as_lanes(context, builder, sig, args, a)
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    return a(a, b), build


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Return a / b correctly rounded, where ``/`` may multiply by an inverse."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        # Numba would add its own flags to an instruction that has none.
        return builder.fdiv(*_as_lanes(context, builder, sig, args, a), flags=("nsz",))

    return a(a, b), build


@intrinsic
def where_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then`` where a < b, and ``otherwise`` elsewhere; all but a may be scalars."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first, second, *choices = _as_lanes(context, builder, sig, args, a)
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
        mask = builder.fcmp_unordered("<=", *_as_lanes(context, builder, sig, args, value))
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(value, limit), build


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = (
            builder.shuffle_vector(
                value, value, ir.VectorType(_INT, half)(list(range(at, at + half)))
            )
            for at in (0, half)
        )
        value = combine(low, high)
    return builder.extract_element(value, _INT(0))


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return value.dtype(value), build


@intrinsic
def top(_: Any, value: Any) -> Any:
    """Return the largest lane."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _larger(builder, a, b))

    return value.dtype(value), build
