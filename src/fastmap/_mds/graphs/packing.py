"""Putting the maps of a graph's components side by side."""

import numpy as np

from ..._runtime.types import Array

_SHELF_WIDTH = 1.15
"""In sides of a square that has the area of all the boxes. Shelves waste some room."""


def pack(sizes: Array, gap: float) -> Array:
    """Return the lowest corner of each box, on shelves with the tallest boxes first.

    ``sizes`` and the result have shape (n_boxes, n_axes). The boxes end up ``gap`` apart.
    """
    corners = np.zeros(sizes.shape)
    widths = sizes[:, 0] / gap + 1
    if sizes.shape[1] == 1:
        corners[:, 0] = np.cumsum(widths) - widths
        return corners * gap

    heights = sizes[:, 1] / gap + 1
    shelf_width = max(widths.max(), _SHELF_WIDTH * np.sqrt(widths @ heights))
    # In float32, heights that differ only by rounding keep their order.
    tallest_first = np.argsort(-heights.astype(np.float32), kind="stable")
    left = 0.0
    shelf_top = 0.0
    shelf_height = 0.0
    for box in tallest_first.tolist():
        if left + widths[box] > shelf_width:
            left = 0.0
            shelf_top -= shelf_height
            shelf_height = 0.0
        corners[box, 0] = left
        corners[box, 1] = shelf_top - heights[box]
        left += widths[box]
        shelf_height = max(shelf_height, heights[box])
    return corners * gap
