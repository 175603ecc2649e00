"""The float type and the scale in which a kernel measures a block."""

import numpy as np

from ..._runtime.rounding import inverse_power_of_two
from ..._runtime.types import Array, DType
from .formulas import Formula
from .metric import RowMetric

_MAX_UNSCALED = 2.0**200  # Beyond it, or below its inverse, squares may leave float64's range.


class Scaling:
    """How to scale points, so that a formula stays in range and gives distances in ``unit``.

    ``values`` are those of the items, and ``dtype`` is the type that the caller wants.
    """

    def __init__(
        self, metric: RowMetric, formula: Formula, values: Array, unit: float, dtype: DType
    ) -> None:
        self.dtype = np.float64 if formula.needs_float64 or metric.has_curve else dtype
        """The float type in which the kernel works."""
        self.is_float32 = self.dtype == np.float32
        """If so, points should also be centred."""
        if metric.has_curve:  # The caller applies the curve, and only then the unit.
            unit = 1.0

        if self.is_float32 and formula.degree > 0:
            # With the unit in the points, distances are near 1, where float32 has room.
            scale = unit ** (-1 / formula.degree)
            factor = formula.factor
        else:
            scale = self._scale_for_range(formula, values)
            factor = formula.factor / scale**formula.degree / unit
        self.scale = scale
        """What the points are multiplied by."""
        self.formula = formula._replace(factor=float(factor))
        """The formula that gives distances in ``unit`` between scaled points."""

    def _scale_for_range(self, formula: Formula, values: Array) -> float:
        """Return 1 if that is safe, or else a power of two, which keeps differences exact."""
        if not self.is_float32 and formula.degree != 1:
            return 1.0
        largest = float(max(values.max(), -values.min()))
        is_moderate = 1 / _MAX_UNSCALED < largest < _MAX_UNSCALED
        if is_moderate and not self.is_float32 and not formula.needs_float64:
            return 1.0
        return inverse_power_of_two(largest)

    def sizes(self, sizes: Array, length: int = 0) -> Array:
        """Return the sizes of the scaled points, padded with zeros to ``length``."""
        out = np.zeros(max(length, len(sizes)), self.dtype)
        if self.formula.may_return_nan or self.formula.needs_float64:  # No other reads them.
            # The sizes of a formula of degree 0 are sums, and the others' are sums of squares.
            scale = self.scale if self.formula.degree == 0 else self.scale * self.scale
            with np.errstate(over="ignore", invalid="ignore"):
                out[: len(sizes)] = sizes * scale
        return out
