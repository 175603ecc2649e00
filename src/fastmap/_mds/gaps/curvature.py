"""Solving with the curvature of a list's loss, which turns a gradient into a step.

Where only near pairs are known, the map is like a thin sheet: it bends as a whole almost
for free. A descent that sees one object at a time needs thousands of steps for that. One
that solves with the whole sparse Gauss-Newton matrix needs a few dozen.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..._losses.pairs import TINY
from ..._runtime.types import Array
from .objective import ListLoss
from .pairs import PairList, row_norms

Solve: TypeAlias = Callable[[Array], Array]

_RIDGE = 1e-11  # Relative to the diagonal. It makes the matrix regular, as a shift costs nothing.


def separator_size(pairs: PairList) -> int:
    """Return about how many objects must go to cut the graph of the pairs in two.

    That is the most objects at one number of hops from a remote one. A sparse factor
    holds about its square, and takes about its cube in time.
    """
    graph = pairs.as_graph(np.ones(len(pairs.D)))
    remote = csgraph.breadth_first_order(graph, pairs.degrees.argmax())[0][-1]
    hops = csgraph.dijkstra(graph, indices=remote)
    return int(np.bincount(hops[np.isfinite(hops)].astype(np.intp)).max())


def block_laplacian(pairs: PairList, off_diagonal: Array, diagonal: Array) -> sparse.csr_array:
    """Return a symmetric matrix of k x k blocks, of shape (n * k, n * k).

    Block (left, right) is minus the pair's ``off_diagonal``, of shape (n_pairs, k, k).
    Block (i, i) is the object's ``diagonal``, of shape (n, k, k).
    """
    size = pairs.n * diagonal.shape[1]
    order = np.argsort(pairs.left, kind="stable")
    row_starts = np.searchsorted(pairs.left[order], np.arange(pairs.n + 1))
    upper = sparse.bsr_array((off_diagonal[order], pairs.right[order], row_starts), (size, size))
    objects = np.arange(pairs.n + 1)
    middle = sparse.bsr_array((diagonal, objects[:-1], objects), (size, size))
    return (middle - upper - upper.T).tocsr()


def factorise(matrix: sparse.csr_array) -> Solve:
    """Return a function that solves with a symmetric positive semi-definite matrix."""
    matrix = matrix + sparse.diags_array(_RIDGE * matrix.diagonal() + TINY)
    # Such a matrix needs no pivoting, so its rows can keep the order that fills least.
    factors = splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return factors.solve


def gauss_newton(objective: ListLoss, Y: Array, is_free: Array, damping: float) -> Solve:
    """Return a function from a gradient to a step, both (n, k), that moves only free objects.

    A pair resists with its curvature along its own line, and with ``damping`` times that
    across it. So a damping of 1 gives the safe step of majorisation.
    """
    pairs = objective.pairs
    k = Y.shape[1]
    gaps = pairs.gaps(Y)
    lengths = row_norms(gaps)
    directions = gaps / np.maximum(lengths, TINY)[:, None]
    blocks = (1 - damping) * directions[:, :, None] * directions[:, None, :] + damping * np.eye(k)
    blocks *= objective.curvatures(lengths)[:, None, None]
    sums = [pairs.sum_by_object(entry) for entry in blocks.reshape(-1, k * k).T]
    matrix = block_laplacian(pairs, blocks, np.column_stack(sums).reshape(-1, k, k))
    if not is_free.all():
        unknowns = np.flatnonzero(np.repeat(is_free, k))
        matrix = matrix[unknowns][:, unknowns]
    solve = factorise(matrix)

    def step(gradient: Array) -> Array:
        move = np.zeros_like(gradient)
        move[is_free] = solve(gradient[is_free].ravel()).reshape(-1, k)
        return move

    return step


def diagonal(objective: ListLoss, Y: Array, is_free: Array) -> Solve:
    """Return the same kind of function from each object's own curvature alone."""
    pairs = objective.pairs
    curvature = pairs.sum_by_object(objective.curvatures(pairs.lengths(Y)))
    inverse = np.divide(1, curvature, out=np.zeros(pairs.n), where=is_free & (curvature > 0))
    inverse = np.repeat(inverse[:, None], Y.shape[1], axis=1)
    return lambda gradient: gradient * inverse
