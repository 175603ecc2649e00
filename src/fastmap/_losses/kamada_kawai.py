"""Kamada and Kawai's energy (1989): every pair's error counts relative to its distance."""

from .._runtime.lanes import Vector, maximum, where_positive
from .base import Loss, Separation, pair_stiffness


class KamadaKawai(Loss):
    """Σ w ((D - d) / D)² / Σ w."""

    name = "kamada_kawai"
    nearness = 2

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        w = pair_stiffness(self, D, w)
        miss = d.length - D
        # An object's pair with itself has the greatest weight of all, and must not hold it.
        return w * miss * miss, w * miss * d.inverse, where_positive(D + d.square, w)

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        held = maximum(D, self.floor)
        return w / (held * held)
