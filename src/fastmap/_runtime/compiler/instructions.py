"""The LLVM instructions behind each operation of `lanes`.

Each function here takes Numba's four arguments for emitting code: the target context, an
IR builder, the signature of the call, and the LLVM values of its arguments.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .. import lanes
from ..lanes import LANES, MANTISSA_BITS
from .lanes_type import INT32, LANE_FLAGS, Lanes, as_lanes, repeat

INT64 = ir.IntType(64)


def _implements(operation: Callable[..., Any], infer: Callable[..., Any]) -> Callable[..., Any]:
    """Return a decorator for the function that emits an operation.

    ``infer`` takes the types of the arguments. It returns the type of the result, or a whole
    signature if arguments are to be cast.
    """
    type_callable(operation)(lambda _context: infer)
    return lower_builtin(operation, types.VarArg(types.Any))


def _call_llvm(builder: Any, name: str, result: Any, operands: list[Any], **options: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    function_type = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, operands, **options)


def _type_suffix(vector_type: Any) -> str:
    """Return how LLVM's functions name a type of lanes."""
    n_bits = 32 if vector_type.element == ir.FloatType() else 64
    return f"v{LANES}f{n_bits}"


# Operations on each lane by itself.


def _call_on_lanes(builder: Any, name: str, value: Any) -> Any:
    full_name = f"llvm.{name}.{_type_suffix(value.type)}"
    return _call_llvm(builder, full_name, value.type, [value], fastmath=LANE_FLAGS)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_implements(lanes.sqrt, lambda value: value)
def _sqrt(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call_on_lanes(builder, "sqrt", args[0])


@_implements(lanes.absolute, lambda value: value)
def _absolute(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call_on_lanes(builder, "fabs", args[0])


@_implements(lanes.maximum, lambda a, b: a)
def _maximum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    a, b = as_lanes(context, builder, signature, args)
    return _larger(builder, a, b)


@_implements(lanes.minimum, lambda a, b: a)
def _minimum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    a, b = as_lanes(context, builder, signature, args)
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_implements(lanes.divide, lambda a, b: a)
def _divide(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    a, b = as_lanes(context, builder, signature, args)
    # Numba would add its own flags to an instruction that has none.
    return builder.fdiv(a, b, flags=("nsz",))


@_implements(lanes.where_below, lambda a, b, then, otherwise: a)
def _where_below(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    a, b, then, otherwise = as_lanes(context, builder, signature, args)
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_implements(lanes.where_positive, lambda test, value: test)
def _where_positive(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    test, value = as_lanes(context, builder, signature, args)
    zero = test.type(None)
    return builder.select(builder.fcmp_ordered(">", test, zero), value, zero)


@_implements(lanes.widen, lambda value: Lanes(types.float64))
def _widen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (value,) = args
    wide_type = context.get_value_type(signature.return_type)
    return value if value.type == wide_type else builder.fpext(value, wide_type)


@_implements(lanes.narrow, lambda value: Lanes(types.float32))
def _narrow(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (value,) = args
    narrow_type = context.get_value_type(signature.return_type)
    return value if value.type == narrow_type else builder.fptrunc(value, narrow_type)


# Reading and writing memory. The first two arguments are an array and an index.


def _field(context: Any, builder: Any, array_type: Any, array: Any, name: str) -> Any:
    return context.data_model_manager[array_type].get(builder, array, name)


def _address(
    context: Any, builder: Any, signature: Any, args: Any, checked_lanes: tuple[Any, ...]
) -> Any:
    """Point at ``array[index]``. A build with bounds checking tests the given lanes."""
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C":
        raise TypeError("Lanes need a C-contiguous array.")
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        parts = [(args[1], index_type)]
    index = [context.cast(builder, part, part_type, types.intp) for part, part_type in parts]
    if len(index) != array_type.ndim:
        raise TypeError("Lanes need an index for each dimension of the array.")
    if context.enable_boundscheck:
        array = context.make_array(array_type)(context, builder, args[0])
        for lane in checked_lanes:
            probe = [*index[:-1], builder.add(index[-1], lane)]
            cgutils.get_item_pointer(context, builder, array_type, array, probe, boundscheck=True)
    # Numba's own indexing emits several times as much code, which slows compiling.
    position = index[0]
    for dimension in range(1, array_type.ndim):
        shape = _field(context, builder, array_type, args[0], "shape")
        length = builder.extract_value(shape, dimension)
        position = builder.add(builder.mul(position, length), index[dimension])
    return builder.gep(_field(context, builder, array_type, args[0], "data"), [position])


def _first_and_last_lane(context: Any) -> tuple[Any, Any]:
    return context.get_constant(types.intp, 0), context.get_constant(types.intp, LANES - 1)


def _store_whole(builder: Any, value: Any, address: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


@_implements(lanes.load, lambda array, index: Lanes(array.dtype))
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector_type = context.get_value_type(signature.return_type)
    address = _address(context, builder, signature, args, _first_and_last_lane(context))
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=1)


def _masked_load(builder: Any, vector_type: Any, address: Any, first: Any, last: Any) -> Any:
    """Emit a read of lanes ``first`` to ``last``, which does not touch the others' memory."""
    lane = ir.VectorType(INT32, LANES)(list(range(LANES)))
    from_first = builder.icmp_signed(">=", lane, repeat(builder, builder.trunc(first, INT32)))
    up_to_last = builder.icmp_signed("<=", lane, repeat(builder, builder.trunc(last, INT32)))
    mask = builder.and_(from_first, up_to_last)
    pointer = builder.bitcast(address, vector_type.as_pointer())
    alignment = INT32(1)
    zeros = vector_type(None)
    suffix = _type_suffix(vector_type)
    name = f"llvm.masked.load.{suffix}.p0{suffix}"
    return _call_llvm(builder, name, vector_type, [pointer, alignment, mask, zeros])


@_implements(
    lanes.load_part,
    lambda array, index, low, high: Lanes(array.dtype)(array, index, types.intp, types.intp),
)
def _load_part(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    low, high = args[2:]
    integer = low.type
    vector_type = context.get_value_type(signature.return_type)
    result = cgutils.alloca_once(builder, vector_type)
    from_start = builder.icmp_signed("<=", low, integer(0))
    to_end = builder.icmp_signed(">=", high, integer(LANES))
    with builder.if_else(builder.and_(from_start, to_end), likely=True) as (whole, part):
        with whole:
            builder.store(_load(context, builder, signature, args), result)
        with part:
            first = builder.select(from_start, integer(0), low)
            last = builder.sub(builder.select(to_end, integer(LANES), high), integer(1))
            address = _address(context, builder, signature, args, (first, last))
            builder.store(_masked_load(builder, vector_type, address, first, last), result)
    return builder.load(result)


@_implements(lanes.broadcast, lambda array, index: Lanes(array.dtype))
def _broadcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first_lane = context.get_constant(types.intp, 0)
    address = _address(context, builder, signature, args, (first_lane,))
    return repeat(builder, builder.load(address))


@_implements(lanes.store, lambda array, index, value: types.none(array, index, Lanes(array.dtype)))
def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    address = _address(context, builder, signature, args, _first_and_last_lane(context))
    _store_whole(builder, args[2], address)


@_implements(
    lanes.store_part,
    lambda array, index, low, high, value: types.none(
        array, index, types.intp, types.intp, Lanes(array.dtype)
    ),
)
def _store_part(context: Any, builder: Any, signature: Any, args: Any) -> None:
    low, high, value = args[2:]
    integer = low.type
    first = builder.select(builder.icmp_signed("<", low, integer(0)), integer(0), low)
    end = builder.select(builder.icmp_signed(">", high, integer(LANES)), integer(LANES), high)
    count = builder.sub(end, first)
    with builder.if_then(builder.icmp_signed(">", count, integer(0))):
        last = builder.sub(end, integer(1))
        address = _address(context, builder, signature, args, (first, last))
        with builder.if_else(builder.icmp_signed("==", count, integer(LANES))) as (whole, part):
            with whole:
                _store_whole(builder, value, address)
            with part, cgutils.for_range_slice(builder, first, end, integer(1)) as (lane, _):
                builder.store(builder.extract_element(value, lane), builder.gep(address, [lane]))


@_implements(lanes.prefetch, lambda array, position: types.none(array, types.intp))
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> None:
    array, position = args
    data = _field(context, builder, signature.args[0], array, "data")
    address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
    for_reading = INT32(0)
    into_every_cache = INT32(3)
    as_data = INT32(1)
    operands = [address, for_reading, into_every_cache, as_data]
    _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


@_implements(lanes.zeros, lambda like: Lanes(like.dtype))
def _zeros(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_value_type(signature.return_type)(None)


@_implements(lanes.is_double, lambda array: types.boolean)
def _is_double(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.boolean, signature.args[0].dtype == types.float64)


# From sixteen lanes to one number.


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Emit the code that combines the two halves of a vector until one lane is left."""
    while value.type.count > 1:
        half = value.type.count // 2
        lane_numbers = ir.VectorType(INT32, half)
        lower = builder.shuffle_vector(value, value, lane_numbers(list(range(half))))
        upper = builder.shuffle_vector(value, value, lane_numbers(list(range(half, 2 * half))))
        value = combine(lower, upper)
    return builder.extract_element(value, INT32(0))


@_implements(lanes.lane_sum, lambda value: value.dtype)
def _lane_sum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _fold(builder, args[0], builder.fadd)


@_implements(lanes.lane_max, lambda value: value.dtype)
def _lane_max(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _fold(builder, args[0], lambda a, b: _larger(builder, a, b))


@_implements(lanes.not_above, lambda value, limit: types.int64)
def _not_above(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value, limit = as_lanes(context, builder, signature, args)
    mask = builder.fcmp_unordered("<=", value, limit)
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), INT64)


# The bits of one integer.


@_implements(lanes.count_bits, lambda word: word)
def _count_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ctpop(args[0])


@_implements(lanes.lowest_bit, lambda word: word)
def _lowest_bit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    zero_is_undefined = context.get_constant(types.boolean, False)
    return builder.cttz(args[0], zero_is_undefined)


# The parts of float64 lanes.

_INT64_LANES = ir.VectorType(INT64, LANES)


def _in_every_lane(value: int) -> ir.Constant:
    return _INT64_LANES([value] * LANES)


def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@_implements(lanes.split_exponent, lambda x: types.UniTuple(x, 2))
def _split_exponent(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (x,) = args
    root_half = _bits_of(math.sqrt(0.5))
    # After this shift, the exponent steps up at √2 rather than at 2.
    shift = _in_every_lane(_bits_of(1.0) - root_half)
    bits = builder.add(builder.bitcast(x, _INT64_LANES), shift)
    fraction = builder.and_(bits, _in_every_lane(2**MANTISSA_BITS - 1))
    mantissa = builder.add(fraction, _in_every_lane(root_half))
    biased_exponent = builder.lshr(bits, _in_every_lane(MANTISSA_BITS))
    offset_exponent = builder.or_(biased_exponent, _in_every_lane(_bits_of(2.0**MANTISSA_BITS)))
    parts = [builder.bitcast(mantissa, x.type), builder.bitcast(offset_exponent, x.type)]
    return context.make_tuple(builder, signature.return_type, parts)


@_implements(lanes.power_of_two, lambda offset_exponent: offset_exponent)
def _power_of_two(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (offset_exponent,) = args
    bits = builder.bitcast(offset_exponent, _INT64_LANES)
    return builder.bitcast(builder.shl(bits, _in_every_lane(MANTISSA_BITS)), offset_exponent.type)
