"""Numba's compiler, less the work that does nothing for our kernels but takes a third of the time.

It only overrides and leaves out. If Numba renames a method or a pass, that step runs again.
"""

import operator
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .lanes_type import Lanes

# Kernels are loops over scalars and lanes: they have no closures and no array expressions.
_NEEDLESS_PASSES = {"inline_closure_likes", "nopython_rewrites"}
_OPERATORS = [getattr(operator, name) for name in operator.__all__]
_SIMPLE_TYPES = (types.Number, types.Boolean, Lanes)
_PYTHON_ENTRY_PREFIX = "_ZN7cpython"  # Of the function that unpacks a kernel's arguments.


class _Library(JITCodeLibrary):
    """The machine code of a function that counts no references."""

    def add_ir_module(self, ir_module: Any) -> None:
        # The entry from Python is long, but runs once a call: optimising it gains nothing.
        for function in ir_module.functions:
            if function.name.startswith(_PYTHON_ENTRY_PREFIX) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        """Leave it to the passes over the whole module, which would repeat the work.

        Numba runs these first so that it can remove reference counts in between.
        """


class _RememberingTypingContext:
    """Numba's typing context, which here works out the type of ``a + b`` once for each a and b.

    Numba tries dozens of templates for every operator, in every round of its inference.
    Other calls are not remembered: typing them also picks a compiled variant.
    """

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, *more: Any, **named: Any) -> Any:
        resolve = partial(self._context.resolve_function_type, function, args, *more, **named)
        is_operator = getattr(function, "typing_key", None) in _OPERATORS
        if not is_operator or not all(isinstance(arg, _SIMPLE_TYPES) for arg in args):
            return resolve()
        key = (function, *args)
        if key not in self._signatures:
            self._signatures[key] = resolve()
        return self._signatures[key]


def _use_quick_library(state: Any) -> None:
    if state.library is None and not state.flags.nrt:
        library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        library.enable_object_caching()
        state.library = library


def _drop_needless_passes(pipeline: Any) -> None:
    pipeline.passes = [
        (step, description)
        for step, description in pipeline.passes
        if step.name() not in _NEEDLESS_PASSES
    ]
    pipeline.finalize()


class QuickCompiler(Compiler):
    """What kernels pass to Numba as their ``pipeline_class``."""

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        with suppress(AttributeError, TypeError):
            self.state.typingctx = _RememberingTypingContext(self.state.typingctx)
            _use_quick_library(self.state)
            for pipeline in pipelines:
                _drop_needless_passes(pipeline)
        return pipelines
