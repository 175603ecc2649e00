"""Teaching Numba the type behind `lanes`, and its four operators."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16  # The float32 values in the widest registers, AVX-512's, and in a cache line.
FLAGS = ("contract", "arcp", "nsz", "afn")
INT = ir.IntType(32)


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


def repeat(builder: Any, value: Any) -> Any:
    """Emit the code that puts a scalar in every lane."""
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(INT, LANES)(None))


def as_lanes(context: Any, builder: Any, sig: Any, args: Any, kind: Lanes) -> list[Any]:
    """Emit the code that turns each argument into lanes of one kind."""
    return [
        value
        if isinstance(given, Lanes)
        else repeat(builder, context.cast(builder, value, given, kind.dtype))
        for value, given in zip(args, sig.args, strict=True)
    ]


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
        a, b = as_lanes(context, builder, sig, args, sig.return_type)
        return getattr(builder, instruction)(a, b, flags=FLAGS)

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
