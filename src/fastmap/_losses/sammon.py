"""Sammon's error (1969), which favours near pairs."""

from .._runtime.lanes import Vector, maximum, where_positive
from .base import Loss, Separation, pair_stiffness


class Sammon(Loss):
    """Σ (w (D - d)² / D) / Σ w D."""

    name = "sammon"
    nearness = 1

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        w = pair_stiffness(self, D, w)
        miss = d.length - D
        return w * miss * miss, w * miss * d.inverse, where_positive(D, w)

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w / maximum(D, self.floor)
