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
        return w * miss * miss, w * miss * d.inverse, where_positive(D, w)

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        held = maximum(D, self.floor)
        return w / (held * held)
