"""FastMap's axes, as a model keeps them."""

from typing import TypedDict

from .._runtime.types import Array
from .._spaces.base import Items


class Refinement(TypedDict):
    """Where objects go from their FastMap coordinates, in units of the first axis's length."""

    places: Array
    """Of the pivots."""
    scale: float
    """Pivots lie far out, which biases the size of a map that is fitted to them alone."""


class Axes(TypedDict):
    """The lines on which objects are projected."""

    items: Items
    """The pivots: a then b for each axis in turn; with no axis, any object."""
    places: Array
    """The pivots' coordinates on the earlier axes, and on their own."""
    directions: Array | None
    """For dense Euclidean rows, each axis as a unit vector."""
    refinement: Refinement | None
