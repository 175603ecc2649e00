"""Products of the table of squared distances with a few vectors at a time."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from ..._runtime.jit import helper, jit, read_only
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    by_axis,
    lane_sum,
    load,
    load_part,
    prefetch,
    store,
    zeros,
)
from ..._runtime.small import is_small
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array, DType
from ..._spaces.base import Space, count_pairs, row_start

_PANEL_ROWS = 4
"""Taking so many rows at once shares each access to a vector among eight multiplications."""

_PANEL_COLUMNS = 32 * LANES
"""So many columns of those rows stay in the first cache, while all the vectors pass over them."""

_MAX_STRIPS = 32
"""The strips of rows that threads take. Each has a product of its own to clear and sum."""

_MIN_PAIRS_A_STRIP = 2**19
"""Fewer pairs would not pay for handing them to a thread."""


class _Triangle(NamedTuple):
    """The distances above the diagonal: D[i, j] / unit = scale * entries[origins[i] + j]."""

    entries: Array
    origins: Array
    """Of shape (n_objects,)."""
    scale: float


@helper
def _multiply_panel(
    panel: Array, V: Array, at: tuple[int, int], left: int, width: int, out: Array
) -> None:
    """Multiply vector c by a panel whose corner is at (i, left), and by its mirror image.

    ``at`` is (c, i). One loop for both products would run out of registers.
    """
    c, i = at
    sum0 = sum1 = sum2 = sum3 = zeros(V)
    for t in range(0, width, LANES):
        v = load(V, (c, left + t))
        sum0 += load(panel, (0, t)) * v
        sum1 += load(panel, (1, t)) * v
        sum2 += load(panel, (2, t)) * v
        sum3 += load(panel, (3, t)) * v
    out[c, i] += lane_sum(sum0)
    out[c, i + 1] += lane_sum(sum1)
    out[c, i + 2] += lane_sum(sum2)
    out[c, i + 3] += lane_sum(sum3)

    v0 = broadcast(V, (c, i))
    v1 = broadcast(V, (c, i + 1))
    v2 = broadcast(V, (c, i + 2))
    v3 = broadcast(V, (c, i + 3))
    for t in range(0, width, LANES):
        total = load(out, (c, left + t))
        total += load(panel, (0, t)) * v0
        total += load(panel, (1, t)) * v1
        total += load(panel, (2, t)) * v2
        total += load(panel, (3, t)) * v3
        store(out, (c, left + t), total)


@jit
def _multiply_strip(
    triangle: _Triangle, rows: tuple[int, int], V: Array, panel: Array, out: Array
) -> None:
    """Add V @ (S + S.T) to ``out``, where S holds the squares right of the diagonal in some rows.

    V and ``out`` have a row for each vector. ``panel`` is scratch.
    """
    entries, origins, scale = triangle
    n = len(origins)
    for i in range(rows[0], rows[1], _PANEL_ROWS):
        for left in range(i - i % LANES, n, _PANEL_COLUMNS):
            width = min(_PANEL_COLUMNS, n - left)
            for r in range(_PANEL_ROWS):
                for t in range(0, width, LANES):
                    j = left + t
                    distance = zeros(V)
                    if i + r + 1 < min(j + LANES, n):
                        at = origins[i + r] + j
                        prefetch(entries, at + _PANEL_COLUMNS)
                        distance = load_part(entries, at, i + r + 1 - j, n - j) * scale
                    store(panel, (r, t), distance * distance)

            for c in range(len(V)):
                _multiply_panel(panel, V, (c, i), left, width, out)


def _holds_whole_table(space: Space) -> bool:
    """Say whether the space's table is that of just its objects, in their order."""
    n = space.n
    if space.table is None or space.table.shape not in ((n, n), (count_pairs(n),)):
        return False
    return np.array_equal(space.items(slice(None)), np.arange(n))


def _read_triangle(space: Space, unit: float) -> _Triangle:
    """Return a table's own memory, or else the distances in a new condensed vector."""
    rows = np.arange(space.n)
    condensed_origins = row_start(rows, space.n) - rows - 1
    table = space.table if _holds_whole_table(space) else None
    # The inverse of a tiny unit may not fit the table's float type.
    if table is None or unit < float(np.finfo(table.dtype).tiny):
        return _Triangle(read_only(space.condensed(unit)), condensed_origins, 1.0)
    origins = rows * space.n if table.ndim == 2 else condensed_origins
    return _Triangle(read_only(table.ravel()), origins, 1 / unit)


def _cut_strips(n_objects: int) -> list[tuple[int, int]]:
    """Cut a triangle into an even number of strips with about equal pairs, or into one."""
    n_strips = min(_MAX_STRIPS, count_pairs(n_objects) // _MIN_PAIRS_A_STRIP)
    n_strips = max(1, n_strips - n_strips % 2)
    pairs_left = np.linspace(1, 0, n_strips, endpoint=False)
    starts = (n_objects * (1 - np.sqrt(pairs_left))).astype(int)
    starts -= starts % _PANEL_ROWS
    return list(zip(starts.tolist(), [*starts[1:].tolist(), n_objects], strict=True))


class SquaredDistances:
    """The matrix (D / unit)² of a space. A large table is read where it is, and never copied."""

    dtype: DType
    """The float type in which the products are summed."""

    def __init__(self, space: Space, unit: float) -> None:
        self._n_objects = space.n
        self._matrix = None
        if is_small(space.n):
            self._matrix = np.square(squareform(space.condensed(unit)))
            self.dtype = np.float64
        else:
            self._triangle = _read_triangle(space, unit)
            self.dtype = self._triangle.entries.dtype.type

    def multiply(self, V: Array) -> Array:
        """Return V @ (D / unit)² in float64, where V has shape (n_vectors, n_objects)."""
        if self._matrix is not None:
            return V @ self._matrix
        padded = by_axis(V.T, self.dtype)

        def multiply_strip(rows: tuple[int, int]) -> Array:
            panel = aligned_zeros((_PANEL_ROWS, _PANEL_COLUMNS), self.dtype)
            product = aligned_zeros(padded.shape, self.dtype)
            _multiply_strip(self._triangle, rows, padded, panel, product)
            return product

        total, *others = map_chunks(multiply_strip, _cut_strips(self._n_objects))
        for product in others:
            total += product
        return total[:, : self._n_objects].astype(np.float64)
