"""Short float32 vectors, whose distance is at most that of the rows that they stand for."""

from typing import TypedDict

import numpy as np

from .._riva.algorithm import bound_coordinates
from .._riva.means import group_means
from .._runtime.centre import robust_centre
from .._runtime.lanes import LANES, aligned_zeros
from .._runtime.rounding import ceil_div, inverse_power_of_two
from .._runtime.types import Array
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.dense_kernels import shifted

_RELATIVE_SLACK = 2.0**-19  # Of a row's length: float32's rounding, 32 times over.
_MIN_SLACK = 1e-17  # Its square is still above what float32 loses by underflow.
_PADDING = 2 * LANES  # The kernel reads two vectors of a float32 row at a time.


class Sketch(TypedDict):
    """A map that lengthens no distance. With neither field, a row is its own sketch."""

    directions: Array | None
    """Orthonormal rows, of shape (n_axes, n_features): principal axes, or FastMap's."""
    groups: list[Array] | None
    """Groups of columns, from RIVA."""


NO_SKETCH: Sketch = {"directions": None, "groups": None}


class Sketcher:
    """Makes float32 stand-ins for rows, centred and scaled so that the objects X are about 1."""

    def __init__(self, X: Array, p: float, sketch: Sketch) -> None:
        self._p = p
        self._directions = sketch["directions"]
        self._groups = sketch["groups"]
        self.keeps_all_columns = self._directions is None and self._groups is None
        self._origin = robust_centre(X)
        extents = np.maximum(X.max(axis=0) - self._origin, self._origin - X.min(axis=0))
        self.scale = inverse_power_of_two(extents.max())

    def sketch(self, X: Array) -> tuple[Array, Array]:
        """Return the sketches of rows, and their *slack*: how far rounding may have moved each."""
        with np.errstate(over="ignore", invalid="ignore"):  # Then the slack rules nothing out.
            Z = shifted(X, self._origin, self.scale, np.float64)
            squared_lengths = np.einsum("ij,ij->i", Z, Z)
            if self._p == 1:  # The L1 length is at most √n_features times the Euclidean one.
                lengths = np.sqrt(squared_lengths * Z.shape[1])
            else:
                lengths = np.sqrt(squared_lengths)

            if self._directions is not None:
                # What the axes leave is one more coordinate: lengths differ by no more
                # than vectors do. Its rounding, 1e-8 of the length, is within the slack.
                Z = Z @ self._directions.T
                squared_residuals = squared_lengths - np.einsum("ij,ij->i", Z, Z)
                Z = np.column_stack([Z, np.sqrt(np.maximum(squared_residuals, 0))])
            elif self._groups is not None and np.isfinite(squared_lengths).all():
                means = group_means(DenseSpace(Z), self._groups, np.float64)
                Z = bound_coordinates(means, self._groups, self._p)
            elif self._groups is not None:  # `group_means` would refuse the overflow.
                Z = np.zeros((len(Z), len(self._groups)))
                lengths = np.full(len(Z), np.inf)
            return Z.astype(np.float32), lengths * _RELATIVE_SLACK + _MIN_SLACK

    def blank_float32_rows(self, X: Array) -> Array:
        """Return zeros for `write_float32_rows`; without columns if the sketches serve."""
        width = 0 if self.keeps_all_columns else ceil_div(X.shape[1], _PADDING) * _PADDING
        return aligned_zeros((len(X), width), np.float32)

    def write_float32_rows(self, X: Array, out: Array) -> None:
        """Write whole rows, centred and scaled."""
        if not self.keeps_all_columns:
            out[:, : X.shape[1]] = shifted(X, self._origin, self.scale, np.float32)
