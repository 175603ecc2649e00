"""Kruskal's non-metric stress (1964), in a form that the kernels can lower."""

import math

from .._runtime.lanes import Vector
from .base import Loss, Separation


class Kruskal(Loss):
    """Σ w (D - d)² - ratio · Σ w d², where D is the pair's disparity.

    Kruskal's stress squared is the first sum over the second. At its minimum this
    difference is stationary too (Dinkelbach), and needs no second pass to divide.
    """

    name = "kruskal"

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        miss = d.length - D
        return w * (miss * miss - d.square * self.ratio), w * (miss * d.inverse - self.ratio), w

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w

    def measure(self, ratio: float) -> float:
        return math.sqrt(ratio)
