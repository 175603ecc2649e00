"""The shorter pipeline is in use, and compiles what Numba's own does."""

import numba
import numpy as np

from fastmap._runtime.compiler import dispatch, pipeline
from fastmap._runtime.jit import CompileOptions


def mixed_arithmetic(x, n):
    total = 0
    for i in range(len(x)):
        total += x[i] * 2 + (i << 1) // n - (x[i] > 0)
    return total, x[0] * x[1], n / 2


def test_each_short_cut_is_taken_and_changes_no_type_or_result():
    quick = numba.njit(mixed_arithmetic, **dispatch._numba_options(CompileOptions(strict=True)))
    plain = numba.njit(mixed_arithmetic)
    for dtype in (np.float32, np.int32):
        x = np.linspace(-9, 7, 11).astype(dtype)
        assert quick(x, 3) == plain(x, 3)
    assert quick.nopython_signatures == plain.nopython_signatures

    def passes(dispatcher):
        times = dispatcher.get_metadata(dispatcher.signatures[0])["pipeline_times"]["nopython"]
        return {name.partition("_")[2] for name in times}

    assert passes(plain) - passes(quick) == pipeline._NEEDLESS_PASSES
    assert "optnone" in quick.inspect_llvm(quick.signatures[0])
    assert pipeline._RememberingTypingContext._signatures
