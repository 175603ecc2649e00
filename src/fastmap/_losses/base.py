"""What defines a loss. D is a pair's input distance, d its distance on the map, w its weight."""

from typing import ClassVar, NamedTuple

from .._runtime.jit import kernel_method
from .._runtime.lanes import Vector


class Separation(NamedTuple):
    """Distances on the map, in three forms. The compiler drops those that a loss ignores."""

    length: Vector
    square: Vector
    inverse: Vector


class _Parameters(NamedTuple):
    floor: float = 1e-150
    """The D below which a weight that grows for near pairs stops growing."""
    ratio: float = 0.0
    """Where the normaliser depends on the layout, the loss over it so far."""


class Loss(_Parameters):
    """A sum over pairs, divided by its value with all objects in one place.

    A subclass defines `term` and `stiffness`, which are compiled into the kernels and
    work on lanes. It is a named tuple so that kernels can take it.
    """

    name: ClassVar[str]
    weight_power: ClassVar[int] = 0
    """The power of 1 / D by which a pair is weighted."""

    @property
    def favours_near(self) -> bool:
        """Say whether weights grow without bound as D shrinks. A measure then leaves out D = 0."""
        return self.weight_power > 0

    def term(self, D: Vector, d: Separation, w: Vector) -> tuple[Vector, Vector, Vector]:
        """Return a pair's loss, half its gradient per unit of yi - yj, and half its curvature."""
        raise NotImplementedError

    def stiffness(self, D: Vector, w: Vector) -> Vector:
        """Return the pair's loss at d = 0, over D². The normaliser is Σ stiffness · D²."""
        raise NotImplementedError

    def measure(self, ratio: float) -> float:
        """Return the figure to report for a loss over its normaliser."""
        return float(ratio)


pair_term = kernel_method("term")
pair_stiffness = kernel_method("stiffness")
