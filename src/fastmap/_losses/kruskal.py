"""Kruskal's non-metric stress (1964), in a form that the kernels can lower."""

import math

from .._runtime.lanes import Vector
from .base import Loss, Separation


class Kruskal(Loss):
    """Σ w (D - d)² - ratio · Σ w d², where D is the pair's disparity.

    Kruskal's stress squared is the first sum divided by the second, and ``ratio`` is its
    current value. Where that quotient is least, this difference is stationary too
    (Dinkelbach's method), and its gradient takes one pass over the pairs instead of two.
    """

    name = "kruskal"

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        residual = d.length - D
        loss = w * (residual * residual - d.square * self.ratio)
        slope = w * (residual * d.inverse - self.ratio)
        return loss, slope, w

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w

    def measure(self, ratio: float) -> float:
        return math.sqrt(ratio)
