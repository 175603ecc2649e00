"""Distance along the surface of a sphere."""

from typing import Any

import numpy as np

from ..._runtime.types import Array
from .formulas import Squares
from .metric import RowMetric

_NOISE = 1e-7  # The arcsine loses half of float64's digits between opposite places.
_MAX_RADIANS = np.array([np.pi / 2, 2 * np.pi])  # Of a latitude and of a longitude.


class Haversine(RowMetric):
    """The angle between places on a sphere, from the chord between their unit vectors."""

    formula = Squares(root=True)
    p = 2.0
    true_metric = True
    transforms = True
    has_curve = True
    noise = _NOISE

    def points(self, X: Array) -> Array:
        latitude, longitude = X.astype(np.float64).T
        radius = np.cos(latitude)
        x = radius * np.cos(longitude)
        y = radius * np.sin(longitude)
        return np.column_stack([x, y, np.sin(latitude)])

    def curve(self, values: Array) -> Array:
        return 2 * np.arcsin(np.minimum(values / 2, 1))

    def length(self, distances: Any) -> Any:
        return 2 * np.sin(np.minimum(distances, np.pi) / 2)

    def input_warning(self, values: Array) -> str | None:
        if (np.abs(values).max(axis=0) <= _MAX_RADIANS * (1 + _NOISE)).all():
            return None
        return (
            "metric='haversine' needs latitude and then longitude, in radians, but X has "
            "values beyond their range. For degrees, pass np.radians(X)."
        )
