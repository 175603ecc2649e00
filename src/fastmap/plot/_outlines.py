"""Lines round groups of points."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._runtime.types import Array
from .._spaces.base import positions_by_value
from ._common import matplotlib

_COVERED = 0.95  # Of a normal distribution with the group's mean and covariance.
_CORNERS = 100  # Of the polygon that draws an ellipse.
_FILL = 0.12  # Faint enough that points show through several groups.


def _hull(points: Array) -> Array:
    centred = points - points.mean(axis=0)
    try:
        return points[ConvexHull(centred / (np.abs(centred).max() or 1.0)).vertices]
    except QhullError:  # The points are on one line, whose ends are then the hull.
        along = points[:, np.ptp(points, axis=0).argmax()]
        return points[[along.argmin(), along.argmax()]]


def _ellipse(points: Array) -> Array:
    variances, axes = np.linalg.eigh(np.cov(points.T))
    radii = np.sqrt(-2 * np.log(1 - _COVERED) * np.maximum(variances, 0))
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    return points.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) * radii @ axes.T


OUTLINES = {"hull": _hull, "ellipse": _ellipse}


def draw_outlines(ax: Any, kind: str, Y: Array, codes: Array, colours: Array) -> None:
    """Draw an outline round each class that has more than one point."""
    for group in positions_by_value(codes):
        if len(group) > 1:
            colour, corners = colours[codes[group[0]]], OUTLINES[kind](Y[group])
            polygon = matplotlib("patches").Polygon
            ax.add_patch(polygon(corners, fc=(*colour, _FILL), ec=colour, lw=1, zorder=0.5))
    ax.autoscale_view()
