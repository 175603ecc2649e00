"""Sammon's error (1969), which favours near pairs."""

from .._runtime.jit import helper
from .._runtime.lanes import Vector, maximum, where_below, where_positive
from .base import Loss, Separation, pair_stiffness


@helper
def unless_zero(D: Vector, weight: Vector, plain_weight: Vector) -> Vector:
    """Return ``weight`` where D is above zero, and ``plain_weight`` where it is zero.

    Unlike objects can be at distance zero, as rows with gaps are. The measure leaves such pairs
    out, and with the greatest weight of all, chains of them would crush the map.
    """
    return where_below(0 - D, 0, weight, plain_weight)


class Sammon(Loss):
    """Σ (w (D - d)² / D) / Σ w D."""

    name = "sammon"
    weight_power = 1

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        weight = pair_stiffness(self, D, w)
        residual = d.length - D
        loss = weight * residual * residual
        slope = weight * residual * d.inverse
        # An object's pair with itself has D = d = 0, and does not hold it in place.
        curvature = where_positive(D + d.square, weight)
        return loss, slope, curvature

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return unless_zero(D, w / maximum(D, self.floor), w)
