"""Sammon's error (1969), which favours near pairs."""

from .._runtime.lanes import Vector, maximum, where_positive
from .base import Loss, Separation, pair_stiffness


class Sammon(Loss):
    """Σ (w (D - d)² / D) / Σ w D."""

    name = "sammon"
    weight_power = 1

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        w = pair_stiffness(self, D, w)
        miss = d.length - D
        # An object's pair with itself has the greatest weight of all, and must not hold it.
        return w * miss * miss, w * miss * d.inverse, where_positive(D + d.square, w)

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w / maximum(D, self.floor)
