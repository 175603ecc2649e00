"""Moving a map on to another one, without changing its shape."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._losses.comparison import read_layout
from .._runtime.arguments import check_switch
from .._runtime.overflow import finite_coordinates
from .._runtime.types import Array
from .._spaces.containers import read_numbers
from .._spaces.labels import labels_along

# Where the shared rows leave a turn or a mirroring open, this slight pull towards the
# identity decides it. It is far above rounding, and far below what would move a map.
_PREFERENCE_FOR_NO_TURN = 1e-13


class Motion(NamedTuple):
    """The map y -> factor * (y - source) @ rotation + target."""

    source: Array
    rotation: Array
    """An orthogonal matrix, of shape (k, k). It may mirror."""
    factor: float
    target: Array

    def apply(self, Y: Array) -> Array:
        """Return the rows of Y, of shape (n, k), after the motion."""
        return self.factor * (Y - self.source) @ self.rotation + self.target


def best_motion(Y: Array, reference: Array, scale: bool = False) -> Motion:
    """Return the motion that brings Y closest to ``reference`` in least squares.

    Both have shape (n, k). The factor is 1 unless ``scale``.
    """
    source = Y.mean(axis=0, dtype=np.float64)
    target = reference.mean(axis=0, dtype=np.float64)
    ours = Y - source
    theirs = reference - target
    our_size = np.abs(ours).max()
    their_size = np.abs(theirs).max()
    identity = np.eye(Y.shape[1])
    if our_size == 0 or their_size == 0:
        return Motion(source, identity, 1.0, target)

    ours /= our_size
    theirs /= their_size
    tie_breaker = np.sqrt(_PREFERENCE_FOR_NO_TURN * len(Y)) * identity
    rotation, _ = orthogonal_procrustes(
        np.vstack([ours, tie_breaker]), np.vstack([theirs, tie_breaker])
    )
    factor = 1.0
    if scale:
        factor = np.sum(ours @ rotation * theirs) / np.sum(ours * ours) * their_size / our_size
    return Motion(source, rotation, float(factor), target)


def _rows_by_label(Y: Any, reference: Any) -> Array | None:
    """Return the row of Y for each row of the reference, or -1; None to go by position."""
    ours = labels_along(Y, 0)
    theirs = labels_along(reference, 0)
    if ours is None or theirs is None or list(ours) == list(theirs):
        return None
    for name, labels in ("Y", ours), ("reference", theirs):
        if len(set(labels)) < len(labels):
            raise ValueError(
                f"The row labels of {name} repeat, so its rows cannot be matched. "
                "Give each row a label of its own, or pass arrays."
            )
    row_of = {label: row for row, label in enumerate(ours)}
    rows = np.array([row_of.get(label, -1) for label in theirs], np.intp)
    if (rows < 0).all():
        raise ValueError(
            f"Y and reference have no row label in common: Y has {ours[0]!r}, and reference "
            f"has {theirs[0]!r}. Give them the same labels, or pass arrays."
        )
    return rows


def _shared_rows(Y: Any, reference: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the rows of Y that the reference has a place for, and those places."""
    places = np.asarray(read_numbers(reference), np.float64)
    if places.shape[1] != shape[1]:
        raise ValueError(f"Y has {shape[1]} columns, but reference has {places.shape[1]}.")
    is_blank = np.isnan(places).all(axis=1)
    is_bad = ~is_blank & ~np.isfinite(places).all(axis=1)
    if is_bad.any():
        raise ValueError(
            f"Row {is_bad.argmax()} of reference is partly NaN, or infinite. Give all its "
            "coordinates, or make them all NaN to leave it out."
        )
    rows = _rows_by_label(Y, reference)
    if rows is None:
        if len(places) != shape[0]:
            raise ValueError(
                f"Y has {shape[0]} rows, but reference has {len(places)}. Pass two frames, "
                "which are matched by label, or give reference a row of NaN for each "
                "object that it lacks."
            )
        rows = np.arange(len(places))
    is_shared = (rows >= 0) & ~is_blank
    if not is_shared.any():
        raise ValueError("reference is NaN in every row that Y has, so there is nothing to match.")
    return rows[is_shared], places[is_shared]


def _in_container_of(original: Any, Y: Array) -> Any:
    """Return Y with the labels of the frame that it came from, or as it is."""
    if hasattr(original, "iloc"):  # pandas.
        return type(original)(Y, index=original.index, columns=original.columns)
    if hasattr(original, "dims") and hasattr(original, "coords"):  # xarray.
        return original.copy(data=Y)
    if hasattr(original, "with_columns"):  # polars.
        return type(original)(Y, schema=original.columns, orient="row")
    return Y


def align(Y: Any, reference: Any, *, scale: bool = False) -> Any:
    """Turn, mirror and move a map so that it lies on a reference.

    Distances do not say which way up a map is. This finds the rigid motion that brings
    the rows that both have closest together (orthogonal Procrustes), and applies it to
    all of Y. On k axes, it takes k + 1 rows that are not in one line or plane to settle
    the motion; with fewer, Y is turned as little as they allow.

    Parameters
    ----------
    Y : array-like or frame of shape (n_objects, n_components)
        The map to move.
    reference : array-like or frame of shape (n_rows, n_components)
        Where some or all of the objects should be. If both are frames with an index,
        rows are matched by label, and either may have rows that the other lacks.
        Otherwise they are matched by position. A row of NaN is left out. Columns are
        always taken in order.
    scale : bool, default=False
        Whether to enlarge or shrink the map as well, for a reference in other units.

    Returns
    -------
    ndarray or frame of shape (n_objects, n_components)
        The moved map. A frame keeps its labels.

    See Also
    --------
    StressMDS : Its ``fit(X, fixed=...)`` holds objects exactly at given places.

    Examples
    --------
    >>> import numpy as np
    >>> from fastmap import align
    >>> Y = [[0, 0], [0, 2], [1, 0], [1, 2]]
    >>> align(Y, [[5, 5], [7, 5], [5, 6], [np.nan, np.nan]]).round(6)
    array([[5., 5.],
           [7., 5.],
           [5., 6.],
           [7., 6.]])
    """
    check_switch("scale", scale)
    layout = read_layout(Y)
    rows, places = _shared_rows(Y, reference, layout.shape)
    if scale and not (np.ptp(layout[rows], axis=0).any() and np.ptp(places, axis=0).any()):
        raise ValueError(
            "scale=True needs two shared rows that lie apart, in both Y and reference."
        )
    moved = best_motion(layout[rows], places, scale).apply(layout)
    return _in_container_of(Y, finite_coordinates(moved, layout.dtype.type))
