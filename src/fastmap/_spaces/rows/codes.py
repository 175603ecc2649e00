"""Bit codes under Carlotto's distance, C_max - C + epsilon."""

from typing import Any

import numpy as np
from numba.extending import intrinsic
from scipy import sparse

from ..._runtime.arguments import check_positive, check_real
from ..._runtime.jit import frozen, jit
from ..._runtime.types import Array, Rows
from ..base import BLOCK, Items, numbers
from ..containers import coordinate_type
from ..objects import ListedSpace

_FULLEST = 4096  # Codes searched for C_max, which keeps the search linear in size.


@intrinsic
def _count_bits(_: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, args: builder.ctpop(args[0])


@jit(allocates=True)
def _common_bits(A: Array, left: Array, B: Array, right: Array) -> tuple[Array, Array]:
    """Return C = |a AND b| for each pair, and whether the two codes differ."""
    common, differ = np.empty(len(left)), np.empty(len(left), np.bool_)
    for t in range(len(left)):
        i, j = left[t], right[t]
        count = other = np.uint64(0)
        for word in range(A.shape[1]):
            count += _count_bits(A[i, word] & B[j, word])
            other |= A[i, word] ^ B[j, word]
        common[t], differ[t] = count, other != 0
    return common, differ


def _pack(bits: Any, first_row: int) -> Array:
    """Return rows of zeros and ones as 64-bit words."""
    n, width = bits.shape
    packed = np.zeros((n, -(-width // 64) * 8), np.uint8)
    step = max(1, BLOCK // width)
    for start in range(0, n, step):
        part = bits[start : start + step]
        part = part.toarray() if sparse.issparse(part) else part
        bad = (part != 0) & (part != 1)
        if bad.any():
            i, j = np.argwhere(bad)[0]
            raise ValueError(
                f"metric='surrogate' needs codes of zeros and ones, but row "
                f"{first_row + start + i}, column {j} is {part[i, j]}. "
                "Make codes with fastmap.text.SurrogateCoder."
            )
        packed[start : start + step, : -(-width // 8)] = np.packbits(part != 0, axis=1)
    return packed.view(np.uint64)


class CodeSpace(ListedSpace):
    """Codes at distance max(C_max - C, 0) + epsilon, or 0 if they are equal."""

    threaded = True
    cheap = True

    def __init__(self, bits: Any, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(_pack(bits, first_row))
        self.n_features, self.dtype = bits.shape[1], coordinate_type(bits.dtype)
        self.params = {"epsilon": 1.0, **params}
        check_positive("metric_params['epsilon']", self.params["epsilon"])
        if self.params.get("c_max") is None:
            self.params["c_max"] = self._most_in_common()
        check_real("metric_params['c_max']", self.params["c_max"])

    def learn(self) -> dict[str, Any]:
        return self.params

    def as_input(self) -> Array:
        return np.unpackbits(self.objects.view(np.uint8), axis=1, count=self.n_features)

    def _most_in_common(self) -> float:
        codes, each = frozen(self.objects), np.arange(self.n)
        sizes = _common_bits(codes, each, codes, each)[0]
        order = np.argsort(-sizes, kind="stable")[:_FULLEST]
        most = 0.0
        for rank, i in enumerate(order[1:], 1):
            if sizes[i] <= most:
                break
            common = _common_bits(codes, np.full(rank, i), codes, order[:rank])[0]
            most = max(most, float(common.max()))
        return most

    def _measure(self, left: Array, others: Array, right: Array) -> Array:
        left, right = (np.ascontiguousarray(side, np.int64) for side in (left, right))
        common, differ = _common_bits(frozen(self.objects), left, frozen(others), right)
        short = np.maximum(self.params["c_max"] - common, 0)
        return (short + self.params["epsilon"]) * differ

    def between(self, rows: Rows, items: Items) -> Array:
        rows, m = numbers(rows, self.n), len(items)
        right = np.tile(np.arange(m), len(rows))
        return self._measure(np.repeat(rows, m), items, right).reshape(-1, m)

    def paired(self, left: Array, right: Array) -> Array:
        return self._measure(left, self.objects, right)
