"""What the estimators that map a subset first have in common."""

from typing import Any

import numpy as np

from .._base.embedder import Embedder
from .._losses import LOSSES
from .._mds.estimators.base import warn_unless_converged
from .._mds.fit import Layout, fit_layout
from .._mds.placement.anchors import Anchors, remoteness
from .._mds.placement.identity import record_witnesses
from .._mds.plan import plan_subset
from .._mds.settings import Settings
from .._runtime.arguments import check_count, check_real
from .._runtime.memory import check_fits
from .._runtime.small import is_small
from .._runtime.types import Array, Seed
from .._spaces.base import Items, Space
from .._spaces.blocked import Blocks
from .._spaces.containers import unmasked
from .._spaces.factory import fit_blocks
from .._spaces.tables import TableSpace, as_table

_BYTES_PER_CELL = 28  # For each cell of the subset's square: its tables, and its pool's distances.


class SubsetModel(Embedder):
    """An estimator that maps a few objects exactly, and adds the rest to their map."""

    max_iter: int
    tol: float
    random_state: Seed
    verbose: bool

    def _check_stopping_params(self) -> None:
        check_count("max_iter", self.max_iter)
        check_real("tol", self.tol)

    def _check_subset_size(self, name: str, size: int) -> None:
        """Refuse a subset whose pairs do not fit in memory. ``name`` is its parameter."""
        request = f"Mapping all pairs of {name}={size:,} objects"
        remedy = f"Lower {name}; memory is linear in the rest."
        check_fits(_BYTES_PER_CELL * size**2, request, remedy)

    def _read_rows(self, name: str, given: Any, n_objects: int) -> Array:
        """Return a user's own choice of the subset, checked."""
        rows = np.array(unmasked(given))
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or len(rows) == 0:
            raise ValueError(
                f"{name} must be a strategy's name or a non-empty list of row numbers. "
                "For a mask, pass np.flatnonzero(mask)."
            )
        outside = rows[(rows < 0) | (rows >= n_objects)]
        if len(outside):
            raise ValueError(f"{name} names row {outside[0]}, but X has rows 0 to {n_objects - 1}.")
        distinct, counts = np.unique(rows, return_counts=True)
        repeated = distinct[counts > 1]
        if len(repeated):
            raise ValueError(f"{name} names row {repeated[0]} more than once. Drop the repeat.")
        self._check_subset_size(name, len(rows))
        return rows.astype(np.intp)

    def _fit_space(self, X: Any, check: bool = True, weighted: bool = False) -> Space:
        space = super()._fit_space(X, check, weighted)
        return space.uncompiled() if is_small(space.n) else space

    def _sample_blocks(self, X: Any, blocks: Blocks, rows: Array) -> Space:
        """Check the Dask array X, and return the space of some of its rows."""
        sample = fit_blocks(blocks, self._new_spec(), rows)
        self._match_features(X, sample, reset=True)
        return sample

    def _map_subset(
        self, subset: Space, items: Items, mass: Array | None, rng: np.random.Generator
    ) -> tuple[TableSpace, Layout]:
        """Lay out the subset, and keep all of it as the anchors; return its distances and map.

        ``items`` are its objects, and ``mass`` says how many objects each stands for.
        """
        table = as_table(subset)
        if is_small(table.n):
            table = table.uncompiled()
        settings = Settings(
            self._n_features_out,
            LOSSES[self._loss](),
            max_iter=self.max_iter,
            tol=float(self.tol),
        )
        layout = fit_layout(table, plan_subset(table, settings), rng, mass=mass)
        rows = np.arange(table.n)
        unit = layout.anchors["unit"]
        self._anchors: Anchors = {
            **layout.anchors,
            "items": items,
            "places": layout.Y,
            "mass": np.ones(table.n) if mass is None else mass,
            "remoteness": remoteness(table, rows, unit),
            "witnesses": record_witnesses(table, rows, layout.Y, unit),
        }
        self.n_iter_ = layout.n_iter
        warn_unless_converged(self, layout)
        return table, layout
