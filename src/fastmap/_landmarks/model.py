"""What the estimators that map a subset first have in common."""

from typing import Any

import numpy as np

from .._base.embedder import Embedder
from .._losses import LOSSES
from .._mds.estimators.base import warn_unless_converged
from .._mds.fit import Layout, fit_layout
from .._mds.placement.anchors import Anchors, remoteness
from .._mds.plan import plan_subset
from .._mds.settings import Settings
from .._runtime.arguments import check_count, check_real
from .._runtime.memory import check_fits
from .._runtime.types import Array, Seed
from .._spaces.base import Items, Space
from .._spaces.blocked import Blocks
from .._spaces.containers import unmasked
from .._spaces.factory import fit_blocks
from .._spaces.tables import TableSpace, as_table

_BYTES_A_CELL = 28  # Of the subset's square: its tables, and the distances from its pool.


class SubsetModel(Embedder):
    """An estimator that maps a few objects exactly, and adds the rest to their map."""

    max_iter: int
    tol: float
    random_state: Seed
    verbose: bool

    def _check_limits(self) -> None:
        check_count("max_iter", self.max_iter)
        check_real("tol", self.tol)

    def _check_subset(self, name: str, size: int) -> None:
        request = f"Mapping all pairs of {name}={size:,} objects"
        check_fits(_BYTES_A_CELL * size**2, request, f"Lower {name}; memory is linear in the rest.")

    def _read_rows(self, name: str, given: Any, n: int) -> Array:
        """Return a user's own choice of the subset, checked."""
        rows = np.array(unmasked(given))
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or len(rows) == 0:
            raise ValueError(
                f"{name} must be a strategy's name or a non-empty list of row numbers. "
                "For a mask, pass np.flatnonzero(mask)."
            )
        for row in rows[(rows < 0) | (rows >= n)][:1]:
            raise ValueError(f"{name} names row {row}, but X has rows 0 to {n - 1}.")
        values, counts = np.unique(rows, return_counts=True)
        for row in values[counts > 1][:1]:
            raise ValueError(f"{name} names row {row} more than once. Drop the repeat.")
        self._check_subset(name, len(rows))
        return rows.astype(np.intp)

    def _sample_blocks(self, X: Any, blocks: Blocks, rows: Array) -> Space:
        sample = fit_blocks(blocks, self._new_spec(), rows)
        self._match_features(X, sample, reset=True)
        return sample

    def _map_subset(
        self, subset: Space, items: Items, mass: Array | None, rng: np.random.Generator
    ) -> tuple[TableSpace, Layout]:
        """Lay out the subset, and keep all of it as the anchors."""
        table = as_table(subset)
        settings = Settings(
            self._n_features_out,
            LOSSES[self._loss](),
            max_iter=self.max_iter,
            tol=float(self.tol),
        )
        layout = fit_layout(table, plan_subset(table, settings), rng, mass=mass)
        mass = np.ones(table.n) if mass is None else mass
        self._anchors: Anchors = {
            **layout.anchors,
            "items": items,
            "places": layout.Y,
            "mass": mass,
            "remoteness": remoteness(table, np.arange(table.n), layout.anchors["unit"]),
        }
        self.n_iter_ = layout.n_iter
        warn_unless_converged(self, layout)
        return table, layout
