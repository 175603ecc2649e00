"""Lines round groups of points."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._runtime.types import Array
from .._spaces.base import positions_by_value
from ._classes import MISSING
from ._matplotlib import matplotlib

_ELLIPSE_COVERAGE = 0.95
"""The share that an ellipse holds of a normal distribution with its group's covariance."""
_ELLIPSE_CORNERS = 100
"""So many make a polygon look smooth."""
_FILL_OPACITY = 0.12
"""Faint enough that points show through several groups."""


def _hull(points: Array, counts: Array) -> Array:
    """Return the corners of the points' convex hull, of shape (n_corners, 2)."""
    spans = np.ptp(points, axis=0)
    if not spans.any():
        return points[:1]
    try:
        # Qhull's tolerances are made for coordinates of about 1.
        return points[ConvexHull((points - points.mean(axis=0)) / spans.max()).vertices]
    except QhullError:  # The points are on one line, whose ends are then the hull.
        along = points[:, spans.argmax()]
        return points[[along.argmin(), along.argmax()]]


def _ellipse(points: Array, counts: Array) -> Array:
    """Return the corners of the ellipse of points that stand for ``counts`` objects each."""
    covariance = np.cov(points.T, fweights=counts.astype(np.intp))
    variances, directions = np.linalg.eigh(covariance)
    chi_squared = -2 * np.log(1 - _ELLIPSE_COVERAGE)  # Its quantile, for two degrees of freedom.
    radii = np.sqrt(chi_squared * np.maximum(variances, 0))
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.average(points, axis=0, weights=counts) + (circle * radii) @ directions.T


OUTLINES = {"hull": _hull, "ellipse": _ellipse}


def draw_outlines(
    ax: Any, kind: str, points: Array, counts: Array, codes: Array, colours: Array
) -> None:
    """Draw an outline round each class of more than one point. Unlabelled points get none."""
    for rows in positions_by_value(codes):
        code = codes[rows[0]]
        if code == MISSING or len(rows) == 1:
            continue
        polygon = matplotlib("patches").Polygon(
            OUTLINES[kind](points[rows], counts[rows]),
            facecolor=(*colours[code, :3], _FILL_OPACITY),
            edgecolor=colours[code],
            linewidth=1,
            zorder=0.5,  # Behind the points.
        )
        ax.add_patch(polygon)
