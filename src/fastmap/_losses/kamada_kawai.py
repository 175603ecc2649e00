"""Kamada and Kawai's energy (1989): every pair's error counts relative to its distance."""

from .._runtime.lanes import Vector, maximum
from .sammon import Sammon, unless_zero


class KamadaKawai(Sammon):
    """Σ w ((D - d) / D)² / Σ w, which is Sammon's term under a steeper weight."""

    name = "kamada_kawai"
    weight_power = 2

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        floored = maximum(D, self.floor)
        return unless_zero(D, w / (floored * floored), w)
