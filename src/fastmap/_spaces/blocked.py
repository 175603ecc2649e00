"""Dask arrays: rows in blocks that stay on the workers."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.extras import require
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .containers import unmasked


def is_dask(X: Any) -> bool:
    """Say whether X is a Dask array, without importing Dask; refuse its data frames."""
    if "dask" not in sys.modules or getattr(X, "__dask_graph__", lambda: None)() is None:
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


class Blocks:
    """A Dask array seen as whole rows. Tasks receive a block and its first row number."""

    def __init__(self, X: Any) -> None:
        self._dask = require("dask", "dask")
        X = X.data if hasattr(X, "dims") else X  # Out of an xarray.
        if X.ndim == 0 or 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}, but at least one row is needed.")
        self.array = X
        if X.ndim > 1 and (max(X.numblocks[1:]) > 1 or np.isnan(X.shape[1:]).any()):
            self.array = self._sized().rechunk(dict.fromkeys(range(1, X.ndim), -1))

    def _sized(self) -> Any:
        if np.isnan(self.array.shape).any():
            self.array = self.array.copy().compute_chunk_sizes()
        return self.array

    @property
    def n(self) -> int:
        """Return the number of rows, computing it if Dask does not know."""
        return int(self._sized().shape[0])

    def _parts(self) -> list[tuple[Any, int, int]]:
        """Return each non-empty block with its first row and its end."""
        array = self._sized()
        edges = np.cumsum([0, *array.chunks[0]]).tolist()
        parts = zip(array.to_delayed().ravel(), edges[:-1], edges[1:], strict=True)
        return [part for part in parts if part[1] < part[2]]

    def reduce(self, work: Callable[[Any, int], Any], merge: Callable[[list[Any]], Any]) -> Any:
        """Call ``work`` on every block, and merge the results in a fixed tree."""
        task = self._dask.delayed(_on_worker)
        return self.merge([task(work, block, first) for block, first, _ in self._parts()], merge)

    def hold(self, work: Callable[..., Any], *held: list[Any]) -> list[Any]:
        """Keep ``work(block, first row, ...)`` on the workers, given earlier such results."""
        task, parts = self._dask.delayed(_on_worker), zip(self._parts(), *held, strict=True)
        return list(self._dask.persist(*(task(work, *part[:2], *more) for part, *more in parts)))

    def merge(self, level: list[Any], merge: Callable[[list[Any]], Any]) -> Any:
        """Merge one lazy result for each block."""
        task = self._dask.delayed(_on_worker)
        while len(level) > 1:
            level = [task(merge, level[i : i + 4]) for i in range(0, len(level), 4)]
        return level[0].compute()

    def row_of(self, held: list[Any], row: int) -> Any:
        """Bring one row of the arrays that `hold` keeps to this process."""
        parts = zip(held, self._parts(), strict=True)
        return next(part[row - first] for part, (_, first, end) in parts if row < end).compute()

    def gather(self, rows: Array) -> Any:
        """Bring some rows, in the order given, to this process."""
        wanted, back = np.unique(rows, return_inverse=True)
        tasks = []
        for block, first, end in self._parts():
            inside = wanted[slice(*np.searchsorted(wanted, [first, end]))]
            if len(inside):
                tasks.append(self._dask.delayed(_take_rows)(block, inside - first))
        parts = self._dask.compute(*tasks)
        if sparse.issparse(parts[0]):
            return sparse.vstack(parts, format="csr")[back]
        return np.concatenate(parts)[back]

    def map(self, work: Callable[[Any, int], Any], empty: Any) -> Any:
        """Return the lazy array of ``work`` on every block; ``empty`` is it on no rows."""
        array = self.array
        heights = array.chunks[0]
        # Where Dask does not know a block's first row, this is minus the block's number.
        firsts = np.cumsum([0, *heights[:-1]])
        firsts = np.where(np.isnan(firsts), -np.arange(len(firsts)), firsts).astype(np.int64)
        da = require("dask.array", "dask")
        # A one-element array for each block carries its first row number to it.
        source, target = "ijk"[: array.ndim], "iz"[: empty.ndim]
        return da.blockwise(
            _BlockTask(work, empty),
            target,
            array,
            source,
            da.from_array(firsts, chunks=1),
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
        self.work, self.empty = work, empty

    def __call__(self, block: Any, first: Array) -> Any:
        if block.shape[0] == 0:
            return self.empty
        try:
            result = _on_worker(self.work, block, max(int(first[0]), 0))
        except ValueError as error:
            if first[0] >= 0:
                raise
            raise ValueError(
                f"In block {-first[0]} of a Dask array with unknown chunk sizes, counting "
                f"from the block's own start: {error} For the row's number in the whole "
                "array, call X.compute_chunk_sizes() first."
            ) from error
        return result.astype(self.empty.dtype, copy=False)
