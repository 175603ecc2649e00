"""Sammon's error (1969), which favours near pairs."""

from .._runtime.lanes import Vector, maximum, where_positive
from .base import Loss, Separation, pair_stiffness


class Sammon(Loss):
    """Σ (w (D - d)² / D) / Σ w D."""

    name = "sammon"
    weight_power = 1

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        weight = pair_stiffness(self, D, w)
        residual = d.length - D
        loss = weight * residual * residual
        slope = weight * residual * d.inverse
        # An object's pair with itself has D = d = 0, and so the greatest weight of all.
        # Counted as curvature, it would shrink the object's steps to nothing.
        curvature = where_positive(D + d.square, weight)
        return loss, slope, curvature

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w / maximum(D, self.floor)
