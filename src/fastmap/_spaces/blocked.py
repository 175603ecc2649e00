"""Dask arrays: rows in blocks that stay on the workers."""

import sys
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.extras import require
from .._runtime.threads import chunk_slices, using_threads
from .._runtime.types import Array
from .containers import unmasked

_MERGE_WIDTH = 4
"""The results that one task merges: the tree is shallow, and no worker holds many at once."""


def is_dask(X: Any) -> bool:
    """Say whether X is a Dask array, without importing Dask. Its data frames are refused."""
    if "dask" not in sys.modules or not hasattr(X, "__dask_graph__"):
        return False
    if X.__dask_graph__() is None:  # An xarray that is in memory.
        return False
    if not hasattr(X, "chunks"):
        raise TypeError(
            "Of Dask's collections only arrays are supported. For a data frame pass "
            "X.to_dask_array(lengths=True)."
        )
    return True


def _on_worker(work: Callable[..., Any], *args: Any) -> Any:
    with using_threads(1):  # Dask decides how many tasks share a machine.
        return work(*args)


def _take_rows(block: Any, rows: Array) -> Any:
    return block.tocsr()[rows] if sparse.issparse(block) else unmasked(block[rows])


class _Block(NamedTuple):
    """One block of whole rows."""

    data: Any
    """The block, as a ``dask.delayed`` value."""
    start: int
    stop: int


class Blocks:
    """A Dask array cut into blocks of whole rows.

    Each ``work`` function receives a block and the number of the block's first row.
    """

    def __init__(self, X: Any) -> None:
        self._dask = require("dask", "dask")
        if hasattr(X, "dims"):  # An xarray around a Dask array.
            X = X.data
        if X.ndim == 0 or 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}, but at least one row is needed.")
        self.array = X
        if X.ndim > 1 and (max(X.numblocks[1:]) > 1 or np.isnan(X.shape[1:]).any()):
            whole_rows = dict.fromkeys(range(1, X.ndim), -1)
            self.array = self._with_known_sizes().rechunk(whole_rows)

    def _with_known_sizes(self) -> Any:
        if np.isnan(self.array.shape).any():
            self.array = self.array.copy().compute_chunk_sizes()
        return self.array

    @property
    def n(self) -> int:
        """Return the number of rows, computing it if Dask does not know."""
        return int(self._with_known_sizes().shape[0])

    def _blocks(self) -> list[_Block]:
        """Return the blocks that have any rows."""
        array = self._with_known_sizes()
        bounds = pairwise(np.cumsum([0, *array.chunks[0]]).tolist())
        return [
            _Block(data, start, stop)
            for data, (start, stop) in zip(array.to_delayed().ravel(), bounds, strict=True)
            if start < stop
        ]

    def reduce(self, work: Callable[[Any, int], Any], merge: Callable[[list[Any]], Any]) -> Any:
        """Call ``work`` on every block, and return the results merged in their order."""
        task = self._dask.delayed(_on_worker)
        results = [task(work, block.data, block.start) for block in self._blocks()]
        return self.merge(results, merge)

    def hold(self, work: Callable[..., Any], *held: list[Any]) -> list[Any]:
        """Call ``work`` on every block, and keep the results on the workers.

        Each of ``held`` is what an earlier call returned. A block's part of each is passed to
        ``work`` as a further argument.
        """
        task = self._dask.delayed(_on_worker)
        results = [
            task(work, block.data, block.start, *earlier)
            for block, *earlier in zip(self._blocks(), *held, strict=True)
        ]
        return list(self._dask.persist(*results))

    def merge(self, results: list[Any], merge: Callable[[list[Any]], Any]) -> Any:
        """Merge one lazy result for each block, in a tree that does not depend on the workers."""
        task = self._dask.delayed(_on_worker)
        while len(results) > 1:
            groups = chunk_slices(len(results), _MERGE_WIDTH)
            results = [task(merge, results[group]) for group in groups]
        return results[0].compute()

    def row_of(self, held: list[Any], row: int) -> Any:
        """Bring one row of the arrays that `hold` keeps to this process."""
        for part, block in zip(held, self._blocks(), strict=True):
            if row < block.stop:
                return part[row - block.start].compute()
        raise IndexError(row)

    def gather(self, rows: Array) -> Any:
        """Bring some rows, in the order given, to this process."""
        distinct, inverse = np.unique(rows, return_inverse=True)
        tasks = []
        for block in self._blocks():
            first, stop = np.searchsorted(distinct, [block.start, block.stop])
            if first < stop:
                rows_in_block = distinct[first:stop] - block.start
                tasks.append(self._dask.delayed(_take_rows)(block.data, rows_in_block))
        parts = self._dask.compute(*tasks)
        if sparse.issparse(parts[0]):
            return sparse.vstack(parts, format="csr")[inverse]
        return np.concatenate(parts)[inverse]

    def map(self, work: Callable[[Any, int], Any], empty: Any) -> Any:
        """Return the lazy array of ``work`` on every block. ``empty`` is its result on no rows."""
        da = require("dask.array", "dask")
        heights = self.array.chunks[0]
        # If Dask does not know a block's first row, minus the block's number takes its place.
        starts = np.cumsum([0, *heights[:-1]])
        starts = np.where(np.isnan(starts), -np.arange(len(starts)), starts).astype(np.int64)
        input_axes = "ijk"[: self.array.ndim]
        output_axes = "iz"[: empty.ndim]
        return da.blockwise(
            _BlockTask(work, empty),
            output_axes,
            self.array,
            input_axes,
            da.from_array(starts, chunks=1),  # Each block receives its own entry.
            "i",
            new_axes={"z": empty.shape[1]} if empty.ndim > 1 else None,
            adjust_chunks={"i": heights},
            align_arrays=False,
            concatenate=True,
            meta=empty,
            token="fastmap",
        )


class _BlockTask:
    """One block's share of `Blocks.map`."""

    def __init__(self, work: Callable[[Any, int], Any], empty: Any) -> None:
        self.work = work
        self.empty = empty

    def __call__(self, block: Any, start: Array) -> Any:
        if block.shape[0] == 0:
            return self.empty
        first_row = int(start[0])
        try:
            result = _on_worker(self.work, block, max(first_row, 0))
        except ValueError as error:
            if first_row >= 0:
                raise
            raise ValueError(
                f"In block {-first_row} of a Dask array with unknown chunk sizes, counting "
                f"from the block's own start: {error} For the row's number in the whole "
                "array, call X.compute_chunk_sizes() first."
            ) from error
        return result.astype(self.empty.dtype, copy=False)
