"""SStress, as Naud reports it. It compares squared distances, and so favours far pairs."""

from .._runtime.lanes import Vector, absolute
from .base import Loss, Separation


class SStress(Loss):
    """Σ w (D² - d²)² / Σ w D⁴."""

    name = "sstress"

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        miss = d.square - D * D
        return w * miss * miss, 2 * w * miss, w * (4 * d.square + 2 * absolute(miss))

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        return w * D * D
