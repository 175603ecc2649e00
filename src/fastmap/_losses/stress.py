"""Stress: Eq. 1 of both the FastMap paper and Naud's."""

import math

from .._runtime.lanes import Vector
from .base import Loss, Separation


class Stress(Loss):
    """sqrt(Σ w (D - d)² / Σ w D²)."""

    name = "stress"

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        residual = d.length - D
        loss = w * residual * residual
        slope = w * residual * d.inverse
        return loss, slope, w

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w

    def measure(self, ratio: float) -> float:
        return math.sqrt(ratio)
