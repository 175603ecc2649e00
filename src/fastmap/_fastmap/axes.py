"""FastMap's axes, as a model keeps them. There are k of them, and 2k pivots."""

from typing import TypedDict

from .._runtime.types import Array
from .._spaces.base import Items


class Refinement(TypedDict):
    """Where objects go from their FastMap coordinates, in units of the first axis's length."""

    places: Array
    """The pivots' coordinates of least stress, of shape (2k, k)."""
    scale: float
    """Corrects the size of the map. Pivots lie far out, which biases a fit to them alone."""


class Axes(TypedDict):
    """The lines on which objects are projected."""

    items: Items
    """The pivots: a then b for each axis in turn. With no axis, it is any one object."""
    places: Array
    """The pivots' coordinates, of shape (2k, k). On its own axis, a is at 0 and b at its length."""
    directions: Array | None
    """For dense Euclidean rows, each axis as a unit vector, of shape (k, n_features)."""
    refinement: Refinement | None


def make_axes(items: Items, places: Array, directions: Array | None = None) -> Axes:
    """Return axes that have no refinement."""
    return {"items": items, "places": places, "directions": directions, "refinement": None}
