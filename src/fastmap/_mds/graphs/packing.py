"""Putting the maps of a graph's components side by side."""

import numpy as np

from ..._runtime.types import Array

_WIDER = 1.15  # Than a square, since shelves waste some room.


def pack(sizes: Array, gap: float) -> Array:
    """Return a lowest corner for each box, on shelves with the tallest first."""
    boxes, corners = sizes / gap + 1, np.zeros(sizes.shape)
    if sizes.shape[1] == 1:
        corners[:, 0] = np.cumsum(boxes) - boxes[:, 0]
        return corners * gap
    width = max(boxes[:, 0].max(), _WIDER * np.sqrt(boxes[:, 0] @ boxes[:, 1]))
    x = y = shelf = 0.0
    for i in np.argsort(-boxes[:, 1].astype(np.float32), kind="stable").tolist():
        if x + boxes[i, 0] > width:
            x, y, shelf = 0.0, y + shelf, 0.0
        corners[i, :2] = x, -y - boxes[i, 1]
        x, shelf = x + boxes[i, 0], max(shelf, boxes[i, 1])
    return corners * gap
