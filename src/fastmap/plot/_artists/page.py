"""Positions on the page, in points of 1/72 inch, which do not depend on the resolution."""

from typing import Any

import numpy as np
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d.proj3d import proj_transform

from ..._runtime.types import Array

_POINTS_PER_INCH = 72


def points_per_pixel(ax: Any) -> float:
    """Return the size of a pixel of the figure."""
    return _POINTS_PER_INCH / ax.figure.dpi


def flatten(ax: Any, places: Array) -> Array:
    """Return places in the plane of ``ax.transData``: 3-D ones as they are seen, others as is."""
    if places.shape[1] == 2:
        return places
    x, y, _ = proj_transform(*places.T, ax.get_proj())
    return np.column_stack([x, y])


def on_page(ax: Any, places: Array) -> Array:
    """Return where places of shape (n, 2) or (n, 3) are drawn, of shape (n, 2)."""
    return ax.transData.transform(flatten(ax, places)) * points_per_pixel(ax)


def box_on_page(ax: Any, box: Bbox) -> Array:
    """Return the left, bottom, right and top of a box that is given in pixels."""
    return np.array(box.extents) * points_per_pixel(ax)
