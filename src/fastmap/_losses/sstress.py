"""SStress, as Naud reports it. It compares squared distances, and so favours far pairs."""

from .._runtime.lanes import Vector, absolute
from .base import Loss, Separation


class SStress(Loss):
    """Σ w (D² - d²)² / Σ w D⁴."""

    name = "sstress"

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        residual = d.square - D * D
        loss = w * residual * residual
        slope = 2 * w * residual
        curvature = w * (4 * d.square + 2 * absolute(residual))
        return loss, slope, curvature

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w * D * D
