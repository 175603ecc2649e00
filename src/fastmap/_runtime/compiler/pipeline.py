"""Numba's compiler, less the steps that do nothing for our kernels but take a fifth of the time.

It only overrides and leaves out. If Numba renames a method or a pass, that step runs again.
"""

from contextlib import suppress
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels are loops over scalars and lanes: they have no closures and no array expressions.
_NEEDLESS_PASSES = {"inline_closure_likes", "nopython_rewrites"}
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
            _use_quick_library(self.state)
            for pipeline in pipelines:
                _drop_needless_passes(pipeline)
        return pipelines
