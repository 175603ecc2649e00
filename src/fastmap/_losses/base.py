"""What defines a loss. D is a pair's input distance, d its distance on the map, w its weight."""

from typing import ClassVar, NamedTuple

import numpy as np

from .._runtime.jit import kernel_method
from .._runtime.lanes import Vector
from .._runtime.types import Array


class Separation(NamedTuple):
    """Distances on the map, in three forms. The compiler drops those that a loss ignores."""

    length: Vector
    square: Vector
    inverse: Vector


def separation(lengths: Array) -> Separation:
    """Return the three forms of a NumPy array of distances. The inverse of 0 is taken as 0."""
    inverse = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    return Separation(lengths, lengths * lengths, inverse)


class _Parameters(NamedTuple):
    floor: float = 1e-150
    """The D below which a weight that grows for near pairs stops growing."""
    ratio: float = 0.0
    """The current normalised loss. Only a loss whose normaliser moves with the layout reads it."""


class Loss(_Parameters):
    """A sum over pairs, divided by its normaliser: its value with all objects in one place.

    A subclass defines `term` and `stiffness`. They are compiled into the kernels, where they
    work on lanes, and called from Python on NumPy arrays. So they may use arithmetic, and
    `maximum`, `absolute` and `where_positive` of `_runtime.lanes`. A loss is a named tuple
    so that kernels can take it.
    """

    name: ClassVar[str]
    weight_power: ClassVar[int] = 0
    """The power of 1 / D by which a pair is weighted."""

    @property
    def favours_near(self) -> bool:
        """Say whether weights grow without bound as D shrinks. A measure then leaves out D = 0."""
        return self.weight_power > 0

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        """Return a pair's loss, its slope and its curvature.

        Half the gradient at the place yi is slope · (yi - yj). The curvature is half the
        second derivative of the loss by d, or a positive bound on that.
        """
        raise NotImplementedError

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        """Return the pair's loss at d = 0, over D². The normaliser is Σ stiffness · D²."""
        raise NotImplementedError

    def measure(self, ratio: float) -> float:
        """Return the figure to report for a summed loss divided by its normaliser."""
        return float(ratio)


pair_term = kernel_method("term")
pair_stiffness = kernel_method("stiffness")
