"""A metric with every parameter fixed, by which a model reads new objects as it read its own."""

from typing import Any, NotRequired, TypedDict

from .._runtime.types import Array
from .labels import Labels


class MetricSpec(TypedDict):
    """How to read objects and measure them."""

    metric: Any
    params: dict[str, Any]
    allow_missing: bool
    columns: Labels
    """The labels by which the columns of new objects are matched."""
    n_fitted: NotRequired[int]
    """For a table of distances, the number of training objects."""
    graph: NotRequired[Any]
    """For shortest paths, the edges of the training nodes."""
    factors: NotRequired[Array]
    """The linear map under which ``seuclidean`` or ``mahalanobis`` is Euclidean."""
    origin: NotRequired[Array | float]
    """What is taken from the rows first, so that shifted ones keep their digits."""
    all_equal: NotRequired[bool]
    """Whether the training rows were all one, on which the metric need not be defined."""
