"""Teaching Numba the type behind `lanes`, and its operators."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ..lanes import LANES

LANE_FLAGS = ("contract", "arcp", "nsz", "afn")
"""LLVM's liberties with arithmetic on lanes. The order of a sum is not among them."""
INT32 = ir.IntType(32)


class Lanes(types.Type):
    """Numba's name for sixteen numbers of one type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Lanes) -> None:
        element = manager.lookup(lanes_type.dtype).get_value_type()
        super().__init__(manager, lanes_type, ir.VectorType(element, LANES))


def repeat(builder: Any, scalar: Any) -> Any:
    """Emit the code that puts a scalar in every lane."""
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    in_first_lane = builder.insert_element(blank, scalar, INT32(0))
    always_the_first = ir.VectorType(INT32, LANES)(None)
    return builder.shuffle_vector(in_first_lane, blank, always_the_first)


def as_lanes(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Emit the code that turns the scalars among some arguments into lanes like the others."""
    dtype = next(given.dtype for given in signature.args if isinstance(given, Lanes))
    converted = []
    for value, given in zip(args, signature.args, strict=True):
        if not isinstance(given, Lanes):
            value = repeat(builder, context.cast(builder, value, given, dtype))
        converted.append(value)
    return converted


def _define_operator(function: Callable[..., Any], instruction: str, element: type) -> None:
    """Give lanes of floats, or of integers, an operator with their like and with scalars."""
    flags = LANE_FLAGS if element is types.Float else ()

    def infer(a: Any, b: Any) -> Lanes | None:
        for lanes, other in ((a, b), (b, a)):
            if isinstance(lanes, Lanes) and isinstance(lanes.dtype, element):
                return lanes if other == lanes or isinstance(other, types.Number) else None
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = as_lanes(context, builder, signature, args)
        return getattr(builder, instruction)(a, b, flags=flags)

    type_callable(function)(lambda _context: infer)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(emit)


_OPERATORS = [
    # Python's operator, its form that assigns, LLVM's instruction, and the type of a lane.
    (operator.add, operator.iadd, "fadd", types.Float),
    (operator.sub, operator.isub, "fsub", types.Float),
    (operator.mul, operator.imul, "fmul", types.Float),
    (operator.truediv, operator.itruediv, "fdiv", types.Float),
    (operator.and_, operator.iand, "and_", types.Integer),
    (operator.or_, operator.ior, "or_", types.Integer),
    (operator.xor, operator.ixor, "xor", types.Integer),
]
for _plain, _assigning, _instruction, _element in _OPERATORS:
    _define_operator(_plain, _instruction, _element)
    _define_operator(_assigning, _instruction, _element)
