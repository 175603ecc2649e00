"""The list of the pairs that are not missing and have a weight above zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._losses.samples import stored_pairs
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import Space, count_pairs, row_start
from ..._spaces.cost import BLOCK


@dataclass(frozen=True)
class PairList:
    """Known pairs among ``n`` objects, each once. The arrays have shape (n_pairs,)."""

    n: int
    left: Array
    right: Array
    D: Array
    W: Array

    @cached_property
    def numbers(self) -> sparse.csr_array:
        """Return a symmetric (n, n) array of each pair's position in the list, plus one."""
        numbers = np.arange(1, len(self.D) + 1)
        # The searches of older SciPy versions need int32 indices.
        ends = (self.left.astype(np.int32), self.right.astype(np.int32))
        one_way = sparse.csr_array((numbers, ends), (self.n, self.n))
        return one_way + one_way.T

    @cached_property
    def degrees(self) -> Array:
        """Return the number of each object's pairs."""
        return np.diff(self.numbers.indptr)

    def as_graph(self, values: Array) -> sparse.csr_array:
        """Return a symmetric (n, n) array that stores a value for each pair, zeros included."""
        numbers = self.numbers
        entries = values[numbers.data - 1]
        return sparse.csr_array((entries, numbers.indices, numbers.indptr), numbers.shape)

    def sum_by_object(self, values: Array) -> Array:
        """Return, for each object, the sum of the values of its pairs."""
        return np.bincount(self.left, values, self.n) + np.bincount(self.right, values, self.n)

    def gaps(self, Y: Array) -> Array:
        """Return the vector from each pair's right object to its left, of shape (n_pairs, k)."""
        return Y.take(self.left, axis=0) - Y.take(self.right, axis=0)

    def lengths(self, Y: Array) -> Array:
        """Return each pair's distance in the layout Y."""
        return row_norms(self.gaps(Y))

    def components(self) -> Array:
        """Return a number for each object, which those linked by a chain of pairs share."""
        return csgraph.connected_components(self.numbers, connection="strong")[1]

    def select(self, is_kept: Array) -> "PairList":
        """Return some of the pairs, among the same objects."""
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        return PairList(self.n, self.left[kept], self.right[kept], self.D[kept], self.W[kept])

    def take(self, objects: Array) -> "PairList":
        """Return the pairs among some objects, which are numbered in the order given."""
        among = sparse.triu(self.numbers[objects][:, objects], format="coo")
        kept = among.data - 1
        left = among.row.astype(np.intp)
        right = among.col.astype(np.intp)
        return PairList(len(objects), left, right, self.D[kept], self.W[kept])


def row_norms(vectors: Array) -> Array:
    """Return the Euclidean lengths along the last axis."""
    return np.sqrt(np.einsum("...k,...k->...", vectors, vectors))


def _strips(n: int) -> list[slice]:
    return chunk_slices(n - 1, BLOCK // n)


def _known_in_strips(space: Space, weights: Space | None) -> Iterator[Array]:
    """Yield whether each pair is known, in condensed order, a few rows at a time."""
    n = space.n
    fill_distances = space.triangle()[1]
    for rows in _strips(n):
        values = np.empty(row_start(rows.stop, n) - row_start(rows.start, n))
        is_known = np.ones(len(values), bool)
        if space.has_missing and space.table is not None:
            fill_distances(rows, values)
            is_known = ~np.isnan(values)
        if weights is not None:
            weights.triangle()[1](rows, values)
            is_known &= values > 0
        yield is_known


def _candidates(space: Space, weights: Space | None) -> tuple[Array, Array]:
    """Return the two ends of the pairs that no stored table rules out."""
    stored = stored_pairs(space, weights)
    if stored is not None:
        return stored
    n = space.n
    strips = zip(_strips(n), _known_in_strips(space, weights), strict=True)
    found = [row_start(rows.start, n) + np.flatnonzero(is_known) for rows, is_known in strips]
    positions = np.concatenate([np.empty(0, np.intp), *found])
    starts = row_start(np.arange(n + 1), n)
    left = np.repeat(np.arange(n), np.diff(np.searchsorted(positions, starts)))
    return left, positions - starts[left] + left + 1


def list_known_pairs(space: Space, weights: Space | None) -> PairList:
    """Return the known pairs, with their distances and weights as the user gave them."""
    left, right = _candidates(space, weights)
    W = np.ones(len(left)) if weights is None else weights.paired(left, right)
    D = np.empty(len(left))

    def measure(chunk: slice) -> None:
        D[chunk] = space.paired(left[chunk], right[chunk])

    map_chunks(measure, chunk_slices(len(left), space.cost.block), space.threaded)
    return PairList(space.n, left, right, D, W).select((W > 0) & ~np.isnan(D))


def count_known_pairs(space: Space, weights: Space | None) -> int:
    """Return how many pairs are known. No distance is computed: only stored tables are read."""
    is_stored = space.table is not None or space.known_pairs() is not None
    if weights is None and not (space.has_missing and is_stored):
        return count_pairs(space.n)
    stored = stored_pairs(space, weights)
    if stored is None:
        return sum(int(np.count_nonzero(known)) for known in _known_in_strips(space, weights))
    is_known = np.ones(len(stored[0]), bool)
    if weights is not None:
        is_known &= weights.paired(*stored) > 0
        if is_stored:
            is_known &= ~np.isnan(space.paired(*stored))
    return int(np.count_nonzero(is_known))


def check_connected(components: Array, is_fixed: Array | None = None) -> None:
    """Raise ValueError unless known pairs link all objects, or each to one that is fixed.

    ``components`` holds a number for each object, which linked objects share.
    """
    if is_fixed is None:
        is_adrift = components != components[0]
    else:
        is_adrift = ~np.isin(components, components[is_fixed])
    if not is_adrift.any():
        return
    is_alone = np.bincount(components)[components] == 1
    if is_fixed is not None:
        is_alone &= ~is_fixed
    if is_alone.any():
        raise ValueError(
            f"Object {is_alone.argmax()} has no known pair: all its distances are "
            "missing or have weight 0, so it cannot be placed. Drop it or add a pair."
        )
    if is_fixed is not None:
        raise ValueError(
            f"No chain of known pairs connects object {is_adrift.argmax()} to a fixed object, "
            "so its group could lie anywhere. Fix one of the group, or add pairs."
        )
    raise ValueError(
        f"The known pairs fall into {len(np.unique(components))} separate groups: no "
        f"chain of them connects objects 0 and {is_adrift.argmax()}. Fit the "
        "groups one by one, or add pairs between them."
    )
